"""Half the mean squared difference between the residuals of two rows, by their distance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ..numerics.kriging import matern
from ..specs.effects.by_region import ByRegion
from ..specs.effects.effect import Site
from ..specs.effects.sds import typical_value
from ..specs.places import require_a_plane
from ..specs.spec import Spec
from ..specs.variables import Draws, posterior_mean
from ..terms.factors import Factor
from ..terms.places import Places
from ..terms.table import read_table

_MOST_ROWS = 30_000  # of which a random sample stands for more
_MOST_PAIRS = 5_000_000  # within reach, likewise
_PILOT_ROWS = 1_000
_LENGTHSCALES = 4  # in the default reach


@dataclass(frozen=True, eq=False)
class Variogram:
    table: pd.DataFrame
    """By bin: `distance`, `pairs` and `semivariance`."""
    reach: float
    nugget: float
    field: tuple[float, float, float] | None
    """Its sd, lengthscale and nu."""

    def fitted(self, distances: np.ndarray) -> np.ndarray:
        if self.field is None:
            return np.full(len(distances), self.nugget)
        sd, lengthscale, nu = self.field
        return self.nugget + sd**2 * (1 - matern(distances, lengthscale, nu))


def variogram_of(
    spec: Spec, draws: Draws, coords: Sequence[str] | None, bins: int, reach: float | None
) -> Variogram:
    """The residuals are on the scale of mu's predictor, and have its field added back."""
    rng, centre, frame = np.random.default_rng(0), posterior_mean(draws), spec.table.frame
    information = spec.response.information_root(spec.predictors, centre, "mu").diagonal()
    rows = rng.permutation(np.flatnonzero(information > 0))[:_MOST_ROWS]
    noise = 1 / information[rows]
    values, field = spec.residuals(centre, rng)[rows] * noise, None
    places, effect = _places(spec, coords)
    usual = places.extent / 3
    if effect is not None:
        values += spec.predictors["mu"].at(Site(frame, only={effect.name}), centre)(rows)[0]
        sd, lengthscale = (typical_value(draws, each).item() for each in effect.hyperparameters)
        field = (sd, lengthscale, effect.term.request.options["nu"])
        usual = min(usual, max(_LENGTHSCALES * lengthscale, bins * places.spacing / 2))
    edges = np.linspace(0, reach or usual, bins + 1)
    points = _points(spec, places, coords)[rows]
    enough = _enough_rows(points, edges[-1])
    tree, values = KDTree(points[:enough]), values[:enough]

    def sums(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Over the pairs of different rows in each bin."""
        within = tree.count_neighbors(tree, edges[1:], weights=(left, right))
        return np.diff(within, prepend=left @ right)

    ones = np.ones(len(values))
    pairs, squares = sums(ones, ones), sums(values**2, ones) - sums(values, values)
    table = pd.DataFrame({"distance": (edges[1:] + edges[:-1]) / 2, "pairs": pairs / 2})
    table["semivariance"] = squares / np.maximum(pairs, 1)
    return Variogram(table[pairs > 0.5], edges[-1], float(np.mean(noise**2)), field)


def _enough_rows(points: np.ndarray, reach: float) -> int:
    """Of points in random order. The first few tell what share of all pairs is within reach."""
    pilot = KDTree(points[:_PILOT_ROWS])
    share = pilot.count_neighbors(pilot, reach) / pilot.n**2
    return int(np.sqrt(2 * _MOST_PAIRS / share))


def _places(spec: Spec, coords: Sequence[str] | None) -> tuple[Places, ByRegion | None]:
    mu = spec.predictors["mu"]
    for effect in (each for each in mu.by_region if each not in mu.scalings.values()):
        term = effect.term
        is_meant = coords is None or list(coords) == [axis.text for axis in term.regions.factors]
        if term.kriging is not None and term.request.by is None and is_meant:
            return term.kriging.places, effect
    if coords is None or isinstance(coords, str):
        raise ValueError("Without gp() in the mean, name the rows' places, as coords=('x', 'y').")
    axes, frame = tuple(map(Factor.of_column, coords)), _columns(spec, coords)
    require_a_plane(spec.arguments["data"], frame, axes, "A variogram")
    return Places.of(axes, frame, dim="", owner="A variogram"), None


def _points(spec: Spec, places: Places, coords: Sequence[str] | None) -> np.ndarray:
    has_columns = all(name in spec.table.frame for x in places.factors for name in x.columns)
    return places.points_of(spec.table.frame if has_columns else _columns(spec, coords or ()))


def _columns(spec: Spec, coords: Sequence[str]) -> pd.DataFrame:
    return read_table(spec.arguments["data"][spec.table.kept], list(coords), dropna=None).frame
