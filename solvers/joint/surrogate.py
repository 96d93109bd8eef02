"""A normal stand-in for the joint density, in which the hyperparameters have a closed marginal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, sparse

from ...numerics.costly_search import step_towards_mode
from ...numerics.factor import Factor, Information
from ...numerics.search import Objective, differences, find_modes
from ..penalty import Penalty
from ..reduction import Evidence
from ..smoothing import LOG_SCALE_LIMIT
from .layout import Layout

_FLAT = 1e-3  # the slope of a log likelihood in a log sd
_RIDGE = 1e-12  # keeps a direction that nothing informs from failing on rounding errors


@dataclass(frozen=True, eq=False)
class Curvature:
    """Minus a second derivative in x, by blocks."""

    dense: np.ndarray
    cross: np.ndarray | None = None
    """Between the fields and the dense parameters."""
    fields: sparse.csr_array | None = None

    def times(self, x: np.ndarray) -> np.ndarray:
        if self.cross is None or self.fields is None:
            return self.dense @ x
        dense, rest = np.split(x, [len(self.dense)])
        return np.r_[
            self.dense @ dense + rest @ self.cross, self.cross @ dense + self.fields @ rest
        ]


@dataclass(frozen=True, eq=False)
class Conditional:
    """The surrogate given the hyperparameters: `x` is `point(z)`, for standard normal z."""

    penalty: Penalty
    factor: Factor
    whitened_mean: np.ndarray

    @property
    def log_marginal(self) -> float:
        """Of the hyperparameters, without their prior."""
        volume = self.penalty.log_constant - self.factor.half_log_determinant
        return volume + self.whitened_mean @ self.whitened_mean / 2

    def point(self, z: np.ndarray) -> np.ndarray:
        return self.factor.colour(self.whitened_mean + z)

    def standard(self, x: np.ndarray) -> np.ndarray:
        return self.factor.uncolour(x) - self.whitened_mean

    def dense_directions(self) -> np.ndarray:
        """A row for each dense z: how x moves with it."""
        root, given = self.factor.dense_root(), self.factor.sparse
        return root.T if given is None else np.vstack([root, given.follow(root)]).T


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The log density `shift @ x - x @ curvature.times(x) / 2`, plus that of the penalties."""

    layout: Layout
    curvature: Curvature
    shift: np.ndarray
    log_typical: float

    @cached_property
    def _information(self) -> Information:
        dense = self.curvature.dense + _RIDGE * np.diag(self.curvature.dense.diagonal())
        if self.layout.fields is None or self.curvature.cross is None:
            return Information.of_dense(dense)
        layout = self.layout.fields.layout
        right_sides = layout.right_sides(self.curvature.cross)
        return Information(dense, right_sides, layout.entries_of(self.curvature.fields))

    def factor(self, h: np.ndarray) -> Factor:
        """Raises `LinAlgError` if it has no normal there."""
        return self.layout.penalty(h, self.log_typical).factor(self._information)

    def given(self, h: np.ndarray) -> Conditional:
        """Raises `LinAlgError` if it has no normal there."""
        penalty = self.layout.penalty(h, self.log_typical)
        factor = penalty.factor(self._information)
        return Conditional(penalty, factor, factor.whiten(self.shift))

    def marginal(self, points: np.ndarray) -> np.ndarray:
        """The log likelihood of each row of hyperparameters."""
        values = np.full(len(points), -np.inf)
        for position, h in enumerate(points):
            try:
                values[position] = self.given(h).log_marginal
            except np.linalg.LinAlgError:
                continue
        return values

    def best(self, addition: Objective, near: np.ndarray, *, hold: bool = False) -> np.ndarray:
        """The hyperparameters at which the sum of `marginal` and `addition` is highest.

        Beside a kriged field they are only a step from `near` towards those, and if `hold` the
        fields' own stay.
        """
        layout, fields = self.layout, self.layout.fields
        limits = np.full(layout.h_size, LOG_SCALE_LIMIT)
        if fields is None or not fields.is_costly:
            return find_modes(lambda h: self.marginal(h) + addition(h), limits, 0)[0].point
        return self._step(addition, near, limits, hold=hold)

    def _step(
        self, addition: Objective, near: np.ndarray, limits: np.ndarray, *, hold: bool
    ) -> np.ndarray:
        layout, fields = self.layout, self.layout.fields
        assert fields is not None
        evidence = Evidence(layout.penalties, fields, self._information, self.shift)

        h, moved = near.copy(), layout.smoothing.free[: len(layout.penalties)]
        count = int(moved.sum())

        def with_part(part: slice, points: np.ndarray) -> np.ndarray:
            whole = np.tile(h, (len(points), 1))
            whole[:, part] = points
            return whole

        def descent(of_dense: np.ndarray) -> tuple[float, np.ndarray]:
            point = with_part(slice(count), of_dense[None])
            value, slopes = evidence.with_slopes(layout.hyper(point[0], self.log_typical))
            by_addition = differences(addition, point)[0, :count]
            return min(-value - addition(point)[0], 1e30), -slopes[moved] - by_addition

        def by_fields(points: np.ndarray) -> np.ndarray:
            whole = with_part(slice(count, None), points)
            marginals = [evidence(hyper) for hyper in layout.hyper(whole, self.log_typical)]
            return np.array(marginals) + addition(whole)

        if count:
            bounds, options = np.c_[-limits, limits][:count], {"ftol": 1e-15, "gtol": _FLAT}
            found = optimize.minimize(descent, h[:count], jac=True, bounds=bounds, options=options)
            h[:count] = found.x
        if not hold:
            h[count:] = step_towards_mode(by_fields, h[count:], limits[count:], fields.tolerance)
        return h

    def posterior(self, points: np.ndarray) -> np.ndarray:
        return self.marginal(points) + self.layout.log_hyperprior(points, self.log_typical)
