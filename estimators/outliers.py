"""A warning for a fit that a few gross outliers decide."""

import numpy as np
from scipy.special import ndtri

from .._messages import count, listing, warn
from ..numerics.robust import robust_sd
from ..specs.responses.regression import Regression
from ..specs.spec import Spec
from ..specs.variables import Draws, posterior_mean

_GROSS = 10  # robust sds from the median residual
_DECISIVE = 0.3  # their share of the residuals' squares, which inflates sigma by a fifth
_LONE = 25  # robust sds, which errors on four degrees of freedom pass once in 100,000 rows
_LEAST_SPREAD = 0.1  # a rho that is as good as zero, in the fit or around one row


@np.errstate(all="ignore")
def warn_of_outliers(spec: Spec, draws: Draws) -> None:
    """A heavy-tailed model maps its outliers to ordinary residuals, so only its lags can suffer."""
    if not spec.response.has_likelihood:
        # A mean of the latent y would be no draw of it.
        draws = {name: values[-1:] for name, values in draws.items()}
    if "nu" in spec.variables:
        if isinstance(spec.response, Regression) and spec.response.spatial:
            _warn_of_a_lone_outlier(spec, spec.response, draws)
        return
    residuals = _residuals(spec, posterior_mean(draws))
    gaps = np.abs(residuals - np.median(residuals))
    scale = robust_sd(residuals)
    # On few rows the median gap alone can be far too small.
    scale = max(scale, np.sqrt(np.mean(gaps[gaps <= _GROSS * scale] ** 2)))
    # A family without a sigma cannot widen: there an outlier spreads all the residuals instead.
    gross = gaps > _GROSS * min(scale, 1.0)
    if gross.mean() < 0.25 and (gaps[gross] ** 2).sum() > _DECISIVE * (gaps**2).sum():
        ids = spec.table.frame.index[np.argsort(-gaps)[: gross.sum()]]
        warn(
            f"The response has {count(len(ids), 'gross outlier')}, at id {listing(ids)}, "
            "which can decide the whole fit. Correct the data, or allow for heavy tails: "
            "errors='student', or in gamlss a family such as 'TF' or 'NBI'."
        )


def _warn_of_a_lone_outlier(spec: Spec, response: Regression, draws: Draws) -> None:
    """A real shock reaches its neighbours. A slip in recording does not, and so argues for rho = 0."""
    if np.abs(response.spatial_draws(draws).mean(axis=0)).min() > _LEAST_SPREAD:
        return
    gaps = response.y - response.mean(spec.predictors, draws)
    gaps -= np.median(gaps)
    row = int(np.abs(gaps).argmax())
    if abs(gaps[row]) < _LONE * robust_sd(gaps) or gaps[row] ** 2 < _DECISIVE * gaps @ gaps:
        return
    lag = (*response.process.lags, *response.process.error_lags)[0]
    reach = lag.matrix[:, [row]].toarray()[:, 0] * gaps[row]
    if abs(reach @ gaps) < _LEAST_SPREAD * reach @ reach:
        warn(
            f"The response has a gross outlier, at id {listing(spec.table.frame.index[[row]])}, that "
            f"its neighbours do not share. Even under Student errors it can pull "
            f"{' and '.join(response.spatial)} to zero. If it is an error, correct it or drop the row."
        )


def _residuals(spec: Spec, draw: Draws) -> np.ndarray:
    """Where a cdf rounds to 1, the fall of the log density says how far out the row lies."""
    residuals = spec.residuals(draw, np.random.default_rng(0))
    rounded = np.isclose(residuals, ndtri(1 - 1e-16))
    if rounded.any():
        densities = spec.pointwise_log_likelihood(draw)(slice(0, len(residuals)))[0]
        falls = np.clip(np.median(densities) - densities, 0, 1e100)
        residuals = np.where(rounded, np.maximum(residuals, np.sqrt(2 * falls)), residuals)
    return residuals
