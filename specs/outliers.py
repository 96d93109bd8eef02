"""A warning for a fit that a few gross outliers decide."""

import numpy as np

from .._messages import count, listing, warn
from .base import Draws, Spec, posterior_mean
from .scales import robust_sd

_GROSS = 10  # robust sds from the median residual
_DECISIVE = 0.3  # their share of the residuals' squares, which inflates sigma by a fifth


@np.errstate(all="ignore")
def warn_of_outliers(spec: Spec, draws: Draws) -> None:
    """A heavy-tailed model maps its outliers to ordinary residuals, and so gets no warning."""
    if spec.has_student_errors:
        return
    named = {name: values for name, values in draws.items() if not name.endswith("_raw")}
    residuals = spec.residuals(posterior_mean(named), np.random.default_rng(0))
    gaps = np.abs(residuals - np.median(residuals))
    gross = gaps > _GROSS * robust_sd(residuals)
    if gross.mean() < 0.25 and (gaps[gross] ** 2).sum() > _DECISIVE * (gaps**2).sum():
        ids = spec.table.frame.index[np.argsort(-gaps)[: gross.sum()]]
        warn(
            f"The response has {count(len(ids), 'gross outlier')}, at id {listing(ids)}, "
            "which can decide the whole fit. Correct the data, or allow for heavy tails: "
            "errors='student', or in gamlss a family such as 'TF' or 'NBI'."
        )
