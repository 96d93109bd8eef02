"""The joint density at many points at once, which matrix products make several times cheaper."""

import numpy as np

from ...numerics.chunks import row_blocks
from ...specs.responses.noise import student_constant
from .density import Joint

_POINTS, _ROWS = 48, 1024  # a block that stays in the processor's cache


class BatchedJoint:
    """`Joint.likelihood` plus `Joint.prior`, without gradients, for a model without smooth terms."""

    def __init__(self, joint: Joint) -> None:
        location, self._joint = joint.location, joint
        columns = np.hstack([location.columns.toarray(), location.outcomes])
        lagged = (lag.matrix @ columns for lag in location.process.error_lags)
        self._columns = np.hstack([columns, *lagged])

    def __call__(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = [self._block(points[part]) for part in row_blocks(len(points), _POINTS)]
        return np.nan_to_num(np.concatenate(values), nan=-np.inf, neginf=-np.inf)

    def _block(self, x: np.ndarray) -> np.ndarray:
        layout, location = self._joint.layout, self._joint.location
        logits, log_typical = x[:, layout.logits], layout.log_typical(x)
        spatial = location.spatial_values(logits)
        rho, lam = location.process.split(spatial)
        weights = np.column_stack([x[:, layout.theta], rho, np.ones(len(x))])
        value = self._noise(x, np.hstack([weights, -lam * weights]) if lam.size else weights)
        value += location.process.log_jacobian(spatial)
        value -= (len(self._columns) + location.scaled.sum()) * log_typical

        standard = weights @ location.rows.T * np.exp(-np.outer(log_typical, location.scaled))
        standard = np.hstack([standard, x[:, layout.gamma] @ layout.root.T - layout.target])
        value -= (standard**2).sum(axis=1) / 2
        value -= (np.logaddexp(0, logits) + np.logaddexp(0, -logits)) @ location.shapes
        if (tails := layout.tail_prior) is not None:
            value += tails.alpha * x[:, -1] - tails.beta * np.exp(x[:, -1])
        return value + self._joint.scale_priors(np.zeros(0), log_typical)

    def _noise(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The log density of the standardised errors."""
        layout, rows, total = self._joint.layout, len(self._columns), np.zeros(len(x))
        scale, student, nu = layout.scale, layout.noise.student, layout.nu(x)
        weights = weights / np.sqrt(nu if student else np.ones(len(x)))[:, None]
        if not scale.varies:
            weights /= np.exp(layout.log_typical(x))[:, None]
        for part in row_blocks(rows, _ROWS):
            z = weights @ self._columns[part].T
            if scale.varies:
                z *= np.exp(
                    -x[:, layout.gamma] @ scale.columns.toarray()[part].T - scale.offset[part]
                )
            z *= z
            if student:
                z += 1
                np.log(z, out=z)
            total += z.sum(axis=1)
        if student:
            return rows * student_constant(nu) - (nu + 1) / 2 * total
        return -(rows * np.log(2 * np.pi) + total) / 2
