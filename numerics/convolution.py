"""The density of a Student error plus an independent normal one.

A Student error is normal given a gamma factor of its precision. That is integrated on an even grid of
its logarithm, on which the trapezoid rule is good to 1e-5.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import special

_NODES = 28
_RATIOS = np.linspace(-9, 9, 37)  # logs of the normal variance over sigma^2
_SPAN = np.linspace(-6, 6, 121)  # of the arcsinh of an error over its scale


@dataclass(frozen=True, eq=False)
class Convolution:
    """Its arrays broadcast. Without `nu` both errors are normal."""

    errors: np.ndarray
    sigma: Any
    variance: Any
    nu: Any = None

    def _components(self) -> Iterator[tuple[Any, np.ndarray, np.ndarray]]:
        """For each node: its log factor, the variance that this gives, and its log density."""
        squares, logs = self.errors**2, [(0.0, 0.0)]
        if self.nu is not None:
            half = self.nu / 2
            width = (half + 0.5) ** -0.5
            peak = np.log1p(0.5 / half) - np.log1p(
                squares / (self.sigma**2 + self.variance) / self.nu
            )
            # From below an outlier's own peak to above the prior's, as either may hold the mass.
            low, high = np.minimum(peak, 0) - (6 + 7 * width) * width, (6 - 2.5 * width) * width
            step = (high - low) / (_NODES - 1)
            constant = np.log(step) + half * (np.log(half) - 1) - special.gammaln(half)
            grid = (low + node * step for node in range(_NODES))
            logs = ((log, constant + half * (log - np.expm1(log))) for log in grid)  # type: ignore[assignment]
        for log, mass in logs:
            total = self.variance + self.sigma**2 * np.exp(-log)
            yield log, total, mass - (np.log(2 * np.pi * total) + squares / total) / 2

    @cached_property
    def log_density(self) -> np.ndarray:
        return reduce(np.logaddexp, (density for _, _, density in self._components()))

    def with_slopes(self) -> tuple[np.ndarray, ...]:
        """The log density; and its derivatives in the location, in log sigma and in nu."""
        logs, totals, densities = (np.array(x) for x in zip(*self._components(), strict=True))
        top = densities.max(axis=0)
        shares = np.exp(densities - top)
        mass = shares.sum(axis=0)
        shares /= mass
        precisions = shares / totals
        by_sigma = (precisions * (self.errors**2 / totals - 1) * (totals - self.variance)).sum(
            axis=0
        )
        by_nu = np.zeros(mass.shape)
        if self.nu is not None:
            by_nu = (shares * (logs - np.expm1(logs))).sum(axis=0) / 2
            by_nu += (np.log(self.nu / 2) - special.psi(self.nu / 2)) / 2
        return top + np.log(mass), self.errors * precisions.sum(axis=0), by_sigma, by_nu


def equivalent_variance(ratios: np.ndarray, nu: float) -> np.ndarray:
    """That of a normal error which, in the Student one's place, would give the sum the same
    information about its location. It is over sigma^2, as `ratios` are for the normal one's."""
    variances = np.exp(_RATIOS)[:, None]
    scales = np.sqrt(1 + variances)
    log_density, score, *_ = Convolution(scales * np.sinh(_SPAN), 1.0, variances, nu).with_slopes()
    masses = np.exp(log_density) * scales * np.cosh(_SPAN) * (_SPAN[1] - _SPAN[0])
    table = np.maximum(1 / (masses * score**2).sum(axis=1) - variances[:, 0], 1)
    return np.interp(np.log(np.maximum(ratios, 1e-300)), _RATIOS, table)
