"""log|I - rho W| as a Chebyshev series, computed once for a graph.

The function has logarithmic poles at the ends of rho's interval, so it is smooth in the logit of
rho, and linear far out. The nodes are spread by a sinh, which puts most of them near the middle.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebder
from scipy import sparse

from .._messages import require_choice
from ..numerics import chebyshev
from ..numerics.elimination import SparseLogDeterminant
from .lag import LARGEST_DENSE, Lag, one_period
from .region import Region, stable_region
from .series import SeriesFan

METHODS = ("auto", "eigen", "sparse", "series")
_SERIES_FROM = {1: 50_000, 2: 2_500}  # units, by the number of matrices
_REACH = {1: 16.0, 2: 11.0}
_LARGEST_DENSE_PAIR = 150
_TABLES_KEPT = 16
_COSTLY_ABOVE = 2_000  # units, above which each node's factorisation counts
_LARGE_GRAPH = 5_000  # units, above which only tiny components are worth their eigenvalues
_EIGEN_UP_TO = {"symmetric": 1_000, "asymmetric": 300, "large graph": 32}  # units of a component
_USUAL_LINKS = 6  # of a unit, for which those limits hold
_FEW_LINKS = 20  # of a unit; with more, the limits rise
_MOST_FILL = 10  # in a large graph, the entries of the dense components over their links
_DENSE_BATCHES = 65  # so that the matrices of all nodes are not in memory at once
_MARGIN_IN_SDS = 6  # around an estimate, that a pair's series must cover

# Numbers of nodes along an axis. Each of a list halves the gaps of the one before, whose values it
# reuses, until the series has converged. The more a node costs, the fewer there are.
_NODES = {
    "eigen": [129, 257, 513],
    "series": [129],
    "series pair": [65],
    "dense pair": [65],
    "sparse": [129, 257],
    "sparse, large": [85],
    "sparse, large core": [65],
    "sparse pair": [33],
}
# A remainder below these is rounding, which more nodes would not reduce.
_RELATIVE_REMAINDER = 1e-12
_ABSOLUTE_REMAINDER = 1e-10

type _Values = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class LogDeterminant:
    """Takes `rho` with a row for each point, and a column for each weight matrix."""

    region: Region
    series: np.ndarray
    method: str
    reach: float
    """The largest logit with a node."""
    wall: float = 0.0
    """For two matrices, how steeply the function falls beyond that."""

    @property
    def stretch(self) -> float:
        """The series' variable is arcsinh(logit / 2) / stretch."""
        return float(np.arcsinh(self.reach / 2))

    @cached_property
    def tail_slopes(self) -> np.ndarray:
        """The slopes in the logit beyond the first and last node."""
        if self.region.axes == 2:
            return np.array([self.wall, -self.wall])
        ends = chebyshev.evaluate(chebder(self.series), np.array([[-1.0], [1.0]]))
        return ends / (self.stretch * np.hypot(2, self.reach))

    @cached_property
    def _derivatives(self) -> list[np.ndarray]:
        return [chebder(self.series, axis=axis) for axis in range(self.region.axes)]

    def times(self, periods: int) -> "LogDeterminant":
        """That of so many copies of the weights."""
        if periods == 1:
            return self
        return replace(self, series=periods * self.series, wall=periods * self.wall)

    def __call__(self, rho: np.ndarray) -> np.ndarray:
        logit = self.region.to_logit(rho)
        inner = np.clip(logit, -self.reach, self.reach)
        beyond = logit - inner
        values = chebyshev.evaluate(self.series, np.arcsinh(inner / 2) / self.stretch)
        return values + (beyond * np.where(beyond < 0, *self.tail_slopes)).sum(axis=1)

    def gradient(self, rho: np.ndarray) -> np.ndarray:
        """The derivatives in each rho_j, which are -tr(inv(I - rho W) W_j)."""
        region = self.region
        inner = np.clip(region.to_logit(rho), -self.reach, self.reach)
        x = np.arcsinh(inner / 2) / self.stretch
        slopes = np.column_stack([chebyshev.evaluate(series, x) for series in self._derivatives])
        slopes *= region.logit_slopes(rho) / (self.stretch * np.hypot(2, inner))
        return slopes @ region.mixing.T

    def interpolation_error(self, rho: np.ndarray, sd: np.ndarray) -> float:
        """How far the interpolation could move an estimate `rho`, in units of its `sd`."""
        stretches = self.stretch * np.hypot(2, self.region.to_logit(rho))
        wiggles = len(self.series) * np.max(self.region.logit_sd(rho, sd) / stretches)
        return chebyshev.remainder(self.series, self.region.axes) * min(float(wiggles), 2.0)


_RECENT: dict[tuple[bytes, str, bool, object], LogDeterminant] = {}
"""Exact tables by the weights that gave them, as one graph usually serves several formulas."""


def forget_tables() -> None:
    _RECENT.clear()


def _fingerprint(lags: Sequence[Lag]) -> bytes:
    digest = hashlib.blake2b()
    for lag in lags:
        for array in (lag.matrix.indptr, lag.matrix.indices, lag.matrix.data):
            digest.update(np.ascontiguousarray(array).data)
        digest.update(repr((lag.standardized, lag.size)).encode())
    return digest.digest()


class Tabulation:
    """The work of computing a log-determinant, which for the series depends on where rho is."""

    def __init__(
        self,
        lags: Sequence[Lag],
        method: str = "auto",
        *,
        wide: bool = False,
        region: Region | None = None,
    ) -> None:
        """`wide` extends the interval down to one over the smallest eigenvalue. `region` is a
        pair's, if it is not the usual one."""
        require_choice("logdet", method, METHODS)
        lags, self._periods = one_period(lags)
        self._region = region or stable_region(lags)
        if wide:
            if method == "series":
                raise ValueError(
                    f"The series diverges below rho = {self._region.lower:.6g}. Use "
                    "logdet='sparse', or a prior on rho that stays above that."
                )
            self._region = Region(lags[0].lowest_rho, self._region.upper)
        self._fan: SeriesFan | None = None
        key = (_fingerprint(lags), method, wide, self._region.sides)
        table = _RECENT.get(key) or self._begin(lags, method, wide)
        self.table = table.times(self._periods)
        if self._fan is None:
            _RECENT[key] = table
            for old in list(_RECENT)[:-_TABLES_KEPT]:
                _RECENT.pop(old, None)

    def _begin(self, lags: Sequence[Lag], method: str, wide: bool) -> LogDeterminant:
        self._eigenvalues, rest = _split(lags, method)
        self._size = size = rest[0].shape[0]
        self._reach = _REACH[len(lags)]
        self._wall = 0
        self._rest: _Values = lambda rho: np.zeros(len(rho))
        if size == 0:
            self._method = "eigen"
            counts = _NODES["eigen"]
        elif method == "series" or (
            method == "auto" and size >= _SERIES_FROM[len(lags)] and not wide
        ):
            self._fan = SeriesFan(rest, self._region)
            self._method = "series"
            self._rest = self._fan.values
            counts = _NODES["series" if len(lags) == 1 else "series pair"]
        elif len(lags) == 2 and size <= _LARGEST_DENSE_PAIR:
            self._method = "dense"
            self._rest = _dense_values(rest)
            counts = _NODES["dense pair"]
        else:
            exact = SparseLogDeterminant(
                rest, needs_pivoting=wide and lags[0].symmetric_form is None
            )
            self._method = "sparse"
            self._rest = exact
            if len(lags) == 2:
                counts = _NODES["sparse pair"]
            elif size <= _COSTLY_ABOVE:
                counts = _NODES["sparse"]
            elif exact.core_size <= _COSTLY_ABOVE:
                counts = _NODES["sparse, large"]
            else:
                counts = _NODES["sparse, large core"]
        self._counts = counts
        return self._tabulate()

    def refine(self, rho: np.ndarray, sd: np.ndarray, target: float) -> tuple[float, bool]:
        """The error at an estimate, in units of its sd, and whether `table` was just improved."""
        error = self.table.interpolation_error(rho, sd)
        if self._fan is None:
            return error, False
        allowed = max(target - error, target / 2) / self._periods
        series_error, improved = self._fan.refine(rho, sd, allowed)
        if improved:
            if self._region.axes == 2:
                # The fan has kinks near the boundary, which would spoil the whole polynomial.
                margin = np.maximum(_MARGIN_IN_SDS * self._region.logit_sd(rho, sd), 1)
                needed = np.max(np.abs(self._region.to_logit(rho)) + margin)
                self._reach = float(np.clip(needed, 2, _REACH[2]))
                self._wall = self._size
            self.table = self._tabulate().times(self._periods)
        return error + self._periods * series_error, improved

    def _tabulate(self) -> LogDeterminant:
        axes = self._region.axes
        values = None
        for count in self._counts:
            logits = 2 * np.sinh(np.arcsinh(self._reach / 2) * chebyshev.nodes(count))
            if values is None:
                values = self._values(chebyshev.grid(logits, axes)).reshape((count,) * axes)
            else:
                values = np.insert(values, range(1, len(values)), self._values(logits[1::2, None]))
            series = chebyshev.coefficients(values, axes)
            rounding = _RELATIVE_REMAINDER * np.abs(values).max() + _ABSOLUTE_REMAINDER
            if chebyshev.remainder(series, axes) < rounding:
                break
        return LogDeterminant(
            region=self._region,
            series=series,
            method=self._method,
            reach=self._reach,
            wall=self._wall,
        )

    def _values(self, logits: np.ndarray) -> np.ndarray:
        rho = self._region.from_logit(logits)
        small = [np.log(np.abs(1 - value * self._eigenvalues)).sum() for value in rho[:, 0]]
        return self._rest(rho) + small


def _split(lags: Sequence[Lag], method: str) -> tuple[np.ndarray, list[sparse.csr_array]]:
    """The eigenvalues that `method` uses, and the matrices that are left."""
    if len(lags) == 2:
        if method == "eigen":
            raise ValueError("Two weight matrices share no eigenvalues. Use logdet='auto'.")
        return np.zeros(0), [lag.matrix for lag in lags]
    if method in ("sparse", "series"):
        return np.zeros(0), [lags[0].matrix]
    eigenvalues, rest = lags[0].split(np.inf if method == "eigen" else _eigen_limit(lags[0]))
    return eigenvalues, [rest]


def _eigen_limit(lag: Lag) -> int:
    """The size up to which a component's eigenvalues cost less than its sparse table."""
    usual = _EIGEN_UP_TO["asymmetric" if lag.symmetric_form is None else "symmetric"]
    links = lag.matrix.nnz / lag.size
    if links <= _FEW_LINKS:
        return _EIGEN_UP_TO["large graph"] if lag.size > _LARGE_GRAPH else usual
    # The table's cost grows with the links, and that of eigenvalues with the cube of the units.
    limit = min(usual * np.sqrt(links / _USUAL_LINKS), LARGEST_DENSE)
    return int(min(limit, _MOST_FILL * links) if lag.size > _LARGE_GRAPH else limit)


def _dense_values(matrices: Sequence[sparse.csr_array]) -> _Values:
    stack = np.array([matrix.toarray() for matrix in matrices])
    identity = np.eye(stack.shape[1])
    return lambda rho: np.concatenate(
        [
            np.linalg.slogdet(identity - np.tensordot(part, stack, 1))[1]
            for part in np.array_split(rho, _DENSE_BATCHES)
        ]
    )
