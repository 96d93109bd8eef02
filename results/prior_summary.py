"""A model's priors in words, with the defaults filled in."""

import pandas as pd
import pymc as pm
from pymc.printing import str_for_dist

from ..models.attachment import require_spec


class _InFull(pd.Series):
    """pandas would cut each text at 50 characters."""

    def __repr__(self) -> str:
        width = max(map(len, self.index))
        return "\n".join(f"{name:<{width}}  {text}" for name, text in self.items())


def prior_summary(model: pm.Model) -> pd.Series:
    """The prior of each variable, as text. Numbers are in the data's units.

    With a formula for sigma, "sigma" in the text is its geometric mean over the rows.

    Parameters
    ----------
    model
        From `sz.models`. What you added to it is not listed.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> sz.prior_summary(sz.models.sar("CRIME ~ INC", city.frame, city.graph))["rho"]
    'ScaledBeta(d=1.01) on (-1, 1)'
    """
    spec = require_spec(model, "prior_summary")
    of_mu, *of_others = (predictor.effects for predictor in spec.predictors.values())
    rows = of_mu[0].priors_in_words() | spec.response.priors_in_words()
    for effect in (*of_mu[1:], *(effect for effects in of_others for effect in effects)):
        rows |= effect.priors_in_words()
    for name in spec.pymc_priors:
        rows[name] = str_for_dist(model[name]).partition(" ~ ")[2] + ", from PyMC"
    return _InFull(rows, name="prior", dtype=object)
