"""The part of a predictor that each row has to itself, given all that the other rows have.

A row pins such an effect down, so importance sampling cannot leave the row out unless the effect is
integrated out first. See Vehtari, Mononen, Tolvanen, Sivula and Winther, Bayesian leave-one-out
cross-validation approximations for Gaussian latent variable models.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from ..terms.grouped import Grouped
from ..terms.kinds.gaussian_process import GaussianProcess
from ..terms.kinds.product import Product
from ..terms.kinds.random_walk import RandomWalk
from ..terms.kriging import interpolation
from .effects.by_region import ByRegion
from .effects.fixed import FixedLevels
from .effects.scaling import Scaling
from .effects.sds import fitted_variables
from .predictor import Predictor
from .variables import Draws

_LEAST_SHARE = 0.5  # of the rows; with fewer alone in their groups, importance sampling does
_LARGE_SUM = 20  # values; one of these barely moves their sum, and the intercept takes that up


@dataclass(frozen=True, eq=False)
class Conditional:
    """By draw and row: how far a value lies above its conditional prior's mean, and its variance."""

    gap: np.ndarray
    variance: np.ndarray

    def __add__(self, other: "Conditional") -> "Conditional":
        return Conditional(self.gap + other.gap, self.variance + other.variance)

    def times(self, factors: np.ndarray) -> "Conditional":
        return Conditional(self.gap * factors, self.variance * factors**2)

    def redrawn(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The predictor `eta`, with a new value from the conditional prior in place of its own."""
        return eta - self.gap + np.sqrt(self.variance) * rng.standard_normal(eta.shape)


type OfRows = Callable[[slice], Conditional]
type _OfValues = Callable[[np.ndarray], Conditional]


def own_effects(predictor: Predictor, frame: pd.DataFrame, draws: Draws) -> OfRows | None:
    """None if few rows have any. A row without one has the variance 0."""
    random = (x for x in predictor.by_region if not isinstance(x, Scaling | FixedLevels))
    effects = [effect for effect in random if effect.sd.size == 1]
    found = [_of_effect(effect, effects, frame, draws) for effect in effects]
    if not (parts := [each for each in found if each is not None]):
        return None
    return lambda rows: sum((part(rows) for part in parts[1:]), parts[0](rows))


def _of_effect(
    effect: ByRegion, effects: list[ByRegion], frame: pd.DataFrame, draws: Draws
) -> OfRows | None:
    basis = effect.term.basis(frame)
    positions = basis.indices
    is_alone = np.bincount(positions)[positions] == 1
    if is_alone.mean() < _LEAST_SHARE:
        return None
    if isinstance(effect.term, Product):
        of_rows = _of_product(effect, effect.term, effects, frame, draws)
        return None if of_rows is None else lambda rows: of_rows(rows).times(is_alone[rows])
    of_values, factors = _given_the_others(effect, draws), is_alone * basis.data
    return lambda rows: of_values(positions[rows]).times(factors[rows])


def _given_the_others(effect: ByRegion, draws: Draws) -> _OfValues:
    """Of a term with one dim. A value in a small sum to zero cannot move alone, and is held."""
    term, sd = effect.field(draws)
    shapes = effect.field_shapes(draws)
    if isinstance(term, GaussianProcess):
        return _of_kriged(term, draws[effect.name], sd, shapes[0])
    of_field = _markov(term.matrices(), term.weights(shapes), draws[term.name], sd)
    sizes = term.sums.totals(np.ones(term.size))
    is_free = (sizes == 0) | (sizes >= _LARGE_SUM) | (sizes == term.size)

    def conditional(positions: np.ndarray) -> Conditional:
        found = of_field(positions).times(is_free[positions])
        if effect.level_sd is not None:  # an island has its level to itself too
            variance = draws[effect.level_sd.name][:, None] ** 2 * (sizes[positions] == 0)
            found += Conditional(np.zeros(1), variance)
        if (independent := effect.independent_part(draws, positions)) is not None:
            found += Conditional(*independent)
        return found

    return conditional


def _of_kriged(
    term: GaussianProcess, values: np.ndarray, sd: np.ndarray, lengthscales: np.ndarray
) -> _OfValues:
    """Its regressions are interpolated, as they change more gently than its precision."""
    few, shares = interpolation(lengthscales)
    precisions = [term.precision([each]) for each in few]
    diagonals = np.array([each.diagonal() for each in precisions])
    slopes = [sparse.diags_array(1 / each.diagonal(), format="csr") @ each for each in precisions]
    of_slopes = _markov(slopes, list(shares.T), values, sd)

    def conditional(positions: np.ndarray) -> Conditional:
        variance = sd[:, None] ** 2 * np.exp(-shares @ np.log(diagonals[:, positions]))
        return Conditional(of_slopes(positions).gap, variance)

    return conditional


def _markov(
    matrices: list[sparse.csr_array], weights: list[np.ndarray], values: np.ndarray, sd: np.ndarray
) -> _OfValues:
    """Under the precision that is the weighted sum of the matrices, over the square of the sd."""
    by_draw = [np.broadcast_to(weight, len(sd))[:, None] for weight in weights]
    diagonals = [matrix.diagonal() for matrix in matrices]

    def conditional(positions: np.ndarray) -> Conditional:
        pulls, precision = np.zeros((2, len(sd), len(positions)))
        for matrix, diagonal, weight in zip(matrices, diagonals, by_draw, strict=True):
            rows = matrix[positions]
            touched = np.unique(rows.indices)
            pulls += weight * (rows[:, touched] @ values[:, touched].T).T
            precision += weight * diagonal[positions]
        return Conditional(pulls / precision, sd[:, None] ** 2 / precision)

    return conditional


def _of_product(
    effect: ByRegion, term: Product, effects: list[ByRegion], frame: pd.DataFrame, draws: Draws
) -> OfRows | None:
    """A cell moves alone only if a main effect takes up what a short side's sum to zero forbids."""
    sides, cells = [side.term for side in term.sides], term.basis(frame).indices
    fitted = fitted_variables(draws, term.name, [effect.sd, *effect.shapes])
    matrices = [
        sparse.kron(a, b, format="csr") for a in sides[0].matrices() for b in sides[1].matrices()
    ]
    weights = term.weights(list(fitted.shapes.T))
    of_cells = _markov(matrices, weights, fitted.values, fitted.sds[:, 0])
    mains: list[tuple[float, list[OfRows]]] = []
    is_free = np.ones(len(frame), bool)
    for side, other in (sides, sides[::-1]):
        sizes = side.sums.totals(np.ones(side.size))[side.regions.positions(frame)]
        is_short = (sizes > 0) & (sizes < _LARGE_SUM)
        # A main effect moves all the side's components, and so cannot serve one alone.
        is_free &= ~is_short | (sizes == side.size)
        if isinstance(side, RandomWalk) and side.order == 2:
            return None
        if side.size in sizes[is_short]:
            if not (main_effects := _main_effects(other, effects, frame, draws)):
                return None
            mains.append((1 / side.size, main_effects))

    def conditional(rows: slice) -> Conditional:
        own = of_cells(cells[rows])
        pull, precision = own.gap / own.variance, 1 / own.variance
        for share, (first, *others) in mains:
            main = sum((each(rows) for each in others), first(rows))
            main_precision = 1 / np.maximum(main.variance, 1e-150)
            pull += share * main.gap * main_precision
            precision += share**2 * main_precision
        return Conditional(pull / precision, 1 / precision).times(is_free[rows])

    return conditional


def _main_effects(
    side: Grouped, effects: list[ByRegion], frame: pd.DataFrame, draws: Draws
) -> list[OfRows]:
    def at_rows(effect: ByRegion) -> OfRows:
        of_values = _given_the_others(effect, draws)
        positions = effect.term.regions.positions(frame)
        return lambda rows: of_values(positions[rows])

    plain = (each for each in effects if each.term.request.by is None)
    return [at_rows(each) for each in plain if list(each.term.coords) == [side.regions.dim]]
