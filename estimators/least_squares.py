"""What the coefficients cost in degrees of freedom, in a classical fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from .._messages import warn
from ..specs.variables import Draws
from .estimate import Estimate
from .summary import Summary

TOLERATED_SHARE = 0.2  # of the rows, at which the standard errors are a tenth too small


def warn_of_many_coefficients(coefficients: float, rows: int) -> None:
    """For a fit whose sigma is plain ML, and whose standard errors follow from that."""
    if coefficients > TOLERATED_SHARE * rows:
        shortfall = 1 - np.sqrt(max(1 - coefficients / rows, 0))
        warn(
            f"With {coefficients:,.0f} coefficients for {rows:,} rows, maximum likelihood makes "
            f"sigma and the standard errors too small, by about {shortfall:.0%}. Use sz.sample, "
            "which allows for that, or write fe(g) or re(g) for a factor g with many levels."
        )


@dataclass(frozen=True, eq=False, repr=False)
class LeastSquaresEstimate(Estimate):
    """sigma is the ML one, like the log-likelihood. Intervals and draws use the exact theory."""

    @property
    def _squares(self) -> float:
        rows = len(self._spec.y) - self._spec.predictors["mu"].absorbed
        return float(rows * self._values["sigma"] ** 2)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Student's intervals, and for sigma the chi-squared one."""
        intervals = super().conf_int(alpha)
        quantiles = stats.chi2.isf([alpha / 2, 1 - alpha / 2], self._freedom)
        intervals.loc["sigma"] = np.sqrt(self._squares / quantiles)
        return intervals

    def _shifted(self, noise: np.ndarray) -> Draws:
        """sigma's normal error becomes that quantile of its chi-squared."""
        draws = super()._shifted(noise)
        z = (draws["sigma"] - self._values["sigma"]) / self.std_errors["sigma"]
        chi_squared = stats.chi2.isf(stats.norm.cdf(z), self._freedom)
        draws["sigma"] = np.sqrt(self._squares / chi_squared)
        if "beta" in draws:
            stretch = np.sqrt(self._freedom / chi_squared)[:, None]
            draws["beta"] = self._values["beta"] + stretch * (draws["beta"] - self._values["beta"])
        return draws

    def summary(self) -> Summary:
        whole = super().summary()
        residual_sd = np.sqrt(self._squares / self._freedom)
        note = f"residual sd {residual_sd:.5g} on {self._freedom:,.0f} degrees of freedom"
        return Summary([*whole.heading, note], whole.table)
