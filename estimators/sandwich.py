"""Which rows' errors may be correlated, and the covariance of a sum of their scores.

That is the sum over pairs of K_ij s_i s_j'. K is the identity (White), 1 within a cluster, or
Bartlett's weight of the distance (Conley). It is never formed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.spatial import cKDTree

from .._messages import count, listing, require_choice, warn
from ..numerics.chunks import CACHED_ENTRIES, chunks
from ..specs.places import require_a_plane
from ..specs.spec import Spec
from ..terms.factors import Factor
from ..terms.smooth import indicators
from ..weights.points import as_frame, column, coordinate_names, read_coordinates
from ..weights.projections import are_degrees, warn_of_mixed_systems

KINDS = ("classical", "robust", "cluster", "conley")
_FEW_CLUSTERS = 20  # below which intervals are too short, even with Student's quantiles
_MOST_PLACES = 100  # of a fixed effect whose pairs of rows are weighed; larger ones are few
_PAIRS_AT_ONCE = 2_000_000
_NEGATIVE = 0.01  # of the largest eigenvalue of a correlation matrix; a smaller one is harmless


@dataclass(frozen=True, eq=False)
class Kernel:
    kind: str
    words: str
    groups: np.ndarray | None = None
    """Each row's cluster, or its place."""
    places: np.ndarray | None = None
    radius: float = 0.0

    @cached_property
    def size(self) -> int:
        """The number of groups."""
        return 0 if self.groups is None else int(self.groups.max()) + 1

    def meat(self, scores: np.ndarray, errors: np.ndarray | None = None) -> np.ndarray:
        """Of the scores, each row times its error if those are given."""
        if errors is not None and self.groups is None:  # in blocks, which spares a tall copy
            blocks = chunks(*scores.shape, entries=CACHED_ENTRIES)
            return np.sum([self.meat(scores[x] * errors[x, None]) for x in blocks], axis=0)
        if errors is not None:
            scores = scores * errors[:, None]
        if self.groups is None:
            return scores.T @ scores
        sums = indicators(self.groups, self.size).T @ scores
        if self.places is None:
            return sums.T @ sums
        tree, total = cKDTree(self.places), np.zeros((scores.shape[1],) * 2)
        for block in self._blocks:
            pairs = cKDTree(self.places[block]).sparse_distance_matrix(
                tree, self.radius, output_type="ndarray"
            )
            entries = (1 - pairs["v"] / self.radius, (pairs["i"], pairs["j"]))
            total += sums[block].T @ (sparse.coo_array(entries, (len(block), self.size)) @ sums)
        return (total + total.T) / 2

    @cached_property
    def _blocks(self) -> list[np.ndarray]:
        """Of places that lie together, and have few enough pairs to hold."""
        tree = cKDTree(self.places)
        pairs = tree.query_ball_point(tree.data[tree.indices], self.radius, return_length=True)
        block = np.cumsum(pairs) // _PAIRS_AT_ONCE
        return np.split(tree.indices, np.flatnonzero(np.diff(block)) + 1)

    def quadratic_factor(self, links: sparse.csr_array) -> float:
        """For the scores e_i (S e)_i of a quadratic form, with S symmetric and like `links`.

        Both rows of a link hold the same product. The meat counts it 2 (1 + K_ij) times, and the
        variance 4 times.
        """
        both = sparse.coo_array(links + links.T)
        weights = both.row == both.col
        if self.groups is not None:
            first, second = self.groups[both.row], self.groups[both.col]
            weights = first == second
            if self.places is not None:
                distances = np.linalg.norm(self.places[first] - self.places[second], axis=1)
                weights = np.maximum(1 - distances / self.radius, 0)
        return float(np.sqrt(2 / (1 + np.average(weights, weights=both.data**2))))

    def factor(self, spec: Spec, coefficients: int, *, small_sample: bool) -> float:
        """On the covariance. Clusters always have Stata's, and fixed effects always count."""
        rows, absorbed = spec.response.row_count, self._absorbed(spec)
        if self.kind == "cluster":
            return self.size / (self.size - 1) * (rows - 1) / (rows - coefficients - absorbed)
        return rows / (rows - absorbed - (coefficients if small_sample else 0))

    def _absorbed(self, spec: Spec) -> float:
        """Effects that lie within the groups cost nothing but the intercept that they hold."""
        absorption = spec.predictors["mu"].absorption
        if absorption is None or self.groups is None:
            return spec.predictors["mu"].absorbed
        members = indicators(self.groups, self.size)
        costs = [self._costs(sparse.csr_array(x.T @ members)) for x in absorption.dummies.blocks]
        crossing = sum(each.mean() > 0.5 for each in costs)
        return float(sum(each.sum() for each in costs)) + (crossing < len(absorption.terms))

    def _costs(self, counts: sparse.csr_array) -> np.ndarray:
        """Of each level, from its rows in each group: 1 if K parts them all, 0 if it joins them."""
        rows, joined = counts.sum(axis=1), (counts**2).sum(axis=1).astype(float)
        if self.places is not None:
            cells = counts[np.diff(counts.indptr) <= _MOST_PLACES].tocoo()
            levels = np.flatnonzero(np.diff(counts.indptr) <= _MOST_PLACES)[cells.row]
            for gap in range(1, np.bincount(cells.row, minlength=1).max()):
                first = np.flatnonzero(levels[gap:] == levels[:-gap])
                offsets = self.places[cells.col[first]] - self.places[cells.col[first + gap]]
                weights = np.maximum(1 - np.linalg.norm(offsets, axis=1) / self.radius, 0)
                pairs = 2 * weights * cells.data[first] * cells.data[first + gap]
                joined += np.bincount(levels[first], pairs, len(rows))
        return (rows - joined / rows) / np.maximum(rows - 1, 1)

    def joint_test(self, statistic: float, restrictions: int, left: float) -> tuple[float, float]:
        """An F and its p-value. Clusters are so few that it is Hotelling's."""
        if self.kind == "cluster":
            left = self.size - restrictions
            statistic *= left / (self.size - 1)
        return float(statistic), float(stats.f.sf(statistic, restrictions, left))

    def freedom(self, otherwise: float) -> float:
        """Of Student's intervals."""
        return self.size - 1 if self.kind == "cluster" else otherwise

    @cached_property
    def effective_size(self) -> float:
        """The number of equal and independent groups that would say as much about a mean."""
        assert self.groups is not None
        rows = len(self.groups)
        return rows**2 / self.meat(np.ones((rows, 1))).item()

    @property
    def clusters(self) -> float | None:
        """Their effective number, if the errors are clustered."""
        return self.effective_size if self.kind == "cluster" else None

    def warn_if_few(self, coefficients: int) -> None:
        if self.groups is None:
            return
        effective = self.effective_size
        if self.kind == "conley" and effective < _FEW_CLUSTERS:
            warn(
                f"radius={self.radius:g} leaves the data as few as {effective:.0f} independent "
                "areas, so Conley's errors are noisy and too small. Use a smaller radius."
            )
        elif effective < _FEW_CLUSTERS:
            unequal = (
                f", as unequal as {effective:.0f} equal ones" if effective < self.size - 1 else ""
            )
            warn(
                f"With only {self.size:,} clusters{unequal}, clustered errors are noisy and too "
                f"small; they need {_FEW_CLUSTERS} or more. Use smaller clusters, or cov='robust'."
            )
        elif self.kind == "cluster" and coefficients >= self.size:
            warn(
                f"{self.size:,} clusters cannot give the covariance of {coefficients:,} "
                "coefficients, and the errors of dummies for the clusters are far too small. "
                "Write fe(g) for such dummies, or use smaller clusters."
            )


def read_kernel(
    spec: Spec, cov: str, clusters: str | None, coords: Sequence[str] | None, radius: float | None
) -> Kernel:
    require_choice("cov", cov, KINDS)
    if clusters is not None and cov != "cluster":
        raise ValueError("clusters= applies only with cov='cluster'. Add that, or leave it out.")
    if (coords is not None or radius is not None) and cov != "conley":
        raise ValueError("coords= and radius= apply only with cov='conley'. Add that.")
    if cov == "cluster":
        return _clustered(fitted_rows(spec), clusters)
    if cov == "conley":
        return _by_distance(fitted_rows(spec), coords, radius)
    return Kernel(cov, "robust to heteroskedasticity" if cov == "robust" else cov)


def fitted_rows(spec: Spec) -> pd.DataFrame:
    """With all the columns of the data."""
    return as_frame(spec.arguments["data"]).iloc[np.flatnonzero(spec.table.kept)]


def _clustered(data: pd.DataFrame, name: str | None) -> Kernel:
    if not isinstance(name, str):
        raise ValueError("cov='cluster' needs the name of one column, as in clusters='state'.")
    in_index = name not in data.columns and name in data.index.names
    groups, levels = pd.factorize(
        data.index.get_level_values(name) if in_index else column(data, name)
    )
    if (missing := groups < 0).any():
        raise ValueError(
            f"clusters: {name!r} is missing in {count(int(missing.sum()), 'row')}, with id "
            f"{listing(data.index[missing])}. Fill the values in, or leave those rows out."
        )
    if len(levels) < 2:
        raise ValueError(f"clusters: {name!r} has one value, and clustered errors need many.")
    return Kernel("cluster", f"clustered by {name} ({len(levels):,} clusters)", groups)


def _by_distance(data: pd.DataFrame, coords: Sequence[str] | None, radius: float | None) -> Kernel:
    if isinstance(radius, bool) or not isinstance(radius, Real) or not 0 < radius < np.inf:
        raise ValueError(
            "cov='conley' needs radius=, a positive distance in the unit of the coordinates, "
            f"beyond which errors are uncorrelated. It is {radius!r}."
        )
    names = coordinate_names(coords, data)
    points = read_coordinates(data, names)
    plane = pd.DataFrame(dict(zip(names, points.T, strict=True)))
    if are_degrees(data, names, points):
        raise ValueError(
            f"cov='conley' needs distances on a plane, but {names[0]} and {names[1]} are longitude "
            "and latitude. Project them, as with data.to_crs(data.estimate_utm_crs()), and give "
            "the radius in metres."
        )
    require_a_plane(data, plane, map(Factor.of_column, names), "cov='conley'")
    warn_of_mixed_systems(points, data.index)
    places, groups = np.unique(points, axis=0, return_inverse=True)
    if len(places) < 2:
        raise ValueError(f"coords: all rows have the same {names[0]} and {names[1]}.")
    if cKDTree(places).query(places, k=2)[0][:, 1].min() >= radius:
        warn(
            f"No two places are within radius={radius:g}, so the errors allow for no correlation "
            "between places. The radius is in the unit of the coordinates."
        )
    words = f"Conley, Bartlett weights to a distance of {radius:g}"
    return Kernel("conley", words, groups.ravel(), places, float(radius))


def square_root(covariance: np.ndarray) -> np.ndarray:
    """R with R R' the covariance. Weights by distance can make some of its eigenvalues negative."""
    scales = np.sqrt(np.abs(covariance.diagonal()))
    scales[scales == 0] = 1
    eigenvalues, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
    if eigenvalues[0] < -_NEGATIVE * eigenvalues[-1]:
        warn(
            "Conley's covariance has a negative variance, which is set to zero. Do not rely on "
            "these errors: use a smaller radius, or cov='cluster'."
        )
    return scales[:, None] * vectors * np.sqrt(np.maximum(eigenvalues, 0))
