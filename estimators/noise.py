"""Estimates and their errors at the peak of a joint density, for both engines that have one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._messages import warn
from ..priors import Fixed, ShiftedGamma
from ..specs.base import Draws, Spec, draw_count
from ..specs.noise.fitting import Peak
from ..specs.noise.model import Noise

_NORMAL_FROM = 200.0  # degrees of freedom
_STEP = 1e-3  # standard deviations


@dataclass(frozen=True, eq=False)
class JointFit:
    values: dict[str, np.ndarray]
    roots: dict[str, np.ndarray]
    """Each variable's error as a linear map of standard normals. A smoothing sd has none."""
    by_column: np.ndarray
    """The effective degrees of freedom of each element of `x`."""
    identified: bool
    held: frozenset[str]

    @classmethod
    def at(
        cls, spec: Spec, peak: Peak, variables: Callable[[np.ndarray, np.ndarray], Draws]
    ) -> "JointFit":
        """By the observed information, which exists even if the errors have no variance."""
        layout, given, size = peak.surrogate.layout, peak.surrogate.given(peak.h), len(peak.x)
        at_limit = _nu_is_at_a_limit(peak)
        # The factor is triangular and nu is last, so the other directions leave it alone.
        directions = np.array([given.point(z) for z in np.eye(size)]) - given.point(np.zeros(size))
        directions = directions[: size - at_limit]
        slopes = [
            peak.objective(peak.x - step)[1] - peak.objective(peak.x + step)[1]
            for step in _STEP * directions
        ]
        curvature = np.reshape(slopes, directions.shape) @ directions.T / (2 * _STEP)
        eigenvalues, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        identified = bool((eigenvalues > 1e-6).all())
        lengths = np.maximum(eigenvalues, 1e-6) ** -0.5

        steps = _STEP * vectors.T @ directions
        points = peak.x + np.vstack([np.zeros(size), steps, -steps])
        found = variables(points, np.tile(peak.h, (len(points), 1)))
        values, roots = {}, {}
        held = {name for name in found if spec.is_sd(name) or (at_limit and name == "nu")}
        for name, array in found.items():
            if not spec.is_auxiliary(name):
                values[name] = array[0]
                above, below = array[1:].reshape(2, len(steps), array[0].size)
                roots[name] = (above - below).T * lengths / (2 * _STEP)
                roots[name] += np.nan if name in held else 0
        diagonal = layout.precision(peak.h, peak.surrogate.log_typical)
        return cls(values, roots, 1 - diagonal * given.variances, identified, frozenset(held))

    @property
    def draw(self) -> Draws:
        return {name: value[None] for name, value in self.values.items()}


def _nu_is_at_a_limit(peak: Peak) -> bool:
    layout = peak.surrogate.layout
    if not isinstance(layout.noise.nu, ShiftedGamma):
        return False
    if layout.nu(peak.x) > _NORMAL_FROM:
        reason = "so large that the errors are as good as normal. Use errors='normal'"
    elif layout.nu(peak.x) < layout.noise.nu.lower + 0.01:
        reason = (
            f"at its lower bound, {layout.noise.nu.lower:g}. Look for outliers, or use sz.sample"
        )
    else:
        return False
    warn(f"The estimate of nu has no standard error, as it is {reason}.")
    return True


def noise_edf(noise: Noise, by_column: np.ndarray) -> dict[str, float]:
    """`by_column` begins at the coefficients of log sigma."""
    edf = {"sigma": float(not isinstance(noise.sigma, Fixed))}
    if noise.scale is not None:
        pieces = np.split(by_column, np.cumsum([part.size for part in noise.scale.parts]))
        edf = {
            part.name: float(x.sum()) for part, x in zip(noise.scale.parts, pieces, strict=False)
        }
    return edf | ({"nu": float(not isinstance(noise.nu, Fixed))} if noise.student else {})


def noise_admissible(draws: Draws) -> np.ndarray:
    inside = np.ones(draw_count(draws), bool)
    return inside & (draws.get("sigma", 1) > 0) & (draws.get("nu", 1) >= 1)


def noise_smooths(noise: Noise) -> frozenset[str]:
    return frozenset(s.name for each in noise.predictors.values() for s in each.smooths)
