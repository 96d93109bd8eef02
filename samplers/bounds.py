"""Warnings for a posterior that is held back by the end of its support, and not by the data.

Near an end, the distance to it is about gamma distributed. The shape, its squared mean over its
variance, is 1 if the likelihood rises steeply right up to the end, 1.75 if it peaks there, and
larger the further inside it peaks. A prior that goes as distance^p adds about p.
"""

import numpy as np
import xarray as xr

from .._messages import warn
from ..priors import ScaledBeta, ShiftedGamma
from ..specs.responses.regression import Regression
from ..specs.responses.spatial import SpatialPrior
from ..specs.separation import warn_of_separation
from ..specs.spec import Spec

_LEAST_DRAWS = 200  # with fewer the shape is too noisy, and they are warned of anyway
_CUT_SHAPE = 1.4  # that of a normal likelihood whose peak is one sd beyond the end
_CUT_GAP = 0.05  # of the interval; a posterior that is further off on average is merely wide
_POLE_SHAPE = 3.0
_POLE_GAPS = {"lower": 0.01, "upper": 0.001}
"""Where I - rho W is singular the likelihood falls to zero whatever the data, which adds 1 to the
shape. There the posterior must be pressed closer to the end, above all to 1: 0.99 is no rare rho."""
_NU_GAP = 0.5  # of nu's lower bound


def warn_of_bounds(spec: Spec, posterior: xr.Dataset) -> None:
    response = spec.response
    warn_of_separation(spec)
    count_of_draws = posterior.sizes["chain"] * posterior.sizes["draw"]
    if count_of_draws < _LEAST_DRAWS or not isinstance(response, Regression):
        return
    # The ends of a PyMC distribution are the user's own, and unknown here.
    judged = posterior.data_vars.keys() - spec.pymc_priors.keys()
    for name, spatial in response.spatial.items():
        if name in judged:
            _warn_of_spatial_ends(name, spatial, posterior[name].to_numpy())
    if isinstance(response.noise.nu, ShiftedGamma) and "nu" in judged:
        _warn_of_least_nu(response.noise.nu, posterior["nu"].to_numpy())


def _shape(gaps: np.ndarray, prior_power: float) -> float:
    """Of the likelihood alone."""
    variance = gaps.var()
    return gaps.mean() ** 2 / variance - prior_power if variance else np.inf


def _warn_of_spatial_ends(name: str, spatial: SpatialPrior, draws: np.ndarray) -> None:
    prior, region = spatial.prior, spatial.region
    if not isinstance(prior, ScaledBeta):
        return
    draws = draws.reshape(-1, region.axes)
    places = (draws @ region.mixing - region.lower) / (region.upper - region.lower)
    for end, by_axis in (("lower", places), ("upper", 1 - places)):
        # As lam nears 1 the intercept drops out, which keeps even a healthy posterior from falling.
        may_be_flat = name == "lam" and end == "upper" and prior.upper is None
        for gaps in by_axis.T:
            gap, shape = gaps.mean(), _shape(gaps, prior.d - 1)
            cut = gap < _CUT_GAP and shape < _CUT_SHAPE and not may_be_flat
            if cut or (gap < _POLE_GAPS[end] and shape < _POLE_SHAPE):
                means = " and ".join(f"{mean:.4g}" for mean in draws.mean(axis=0))
                where = "the edge of its region" if region.axes > 1 else f"its {end} bound"
                warn(
                    f"The posterior of {name} piles up at {where}, around {means}. The data favour "
                    "values beyond it, so the intervals are too narrow and the other estimates may "
                    f"be biased. {_spatial_remedy(name, prior, end, region.axes)}"
                )
                return


def _spatial_remedy(name: str, prior: ScaledBeta, end: str, axes: int) -> str:
    if axes > 1:
        return "Add a trend or the covariates that are missing, or try each graph alone."
    if getattr(prior, end) not in (None, "eigenvalue"):
        return f"Widen the interval of its prior, or leave out {end}=."
    if end == "upper":
        return (
            "No stable process fits: add a trend, as sz.models.ps_sar and ps_sem do, or the "
            "covariates that are missing."
        )
    if prior.lower is None:
        return (
            f"Check the graph, or try priors={{{name!r}: ScaledBeta(lower='eigenvalue')}}, which "
            "reaches further on most graphs."
        )
    return "No stable process fits: check the graph, and how its ids match the rows."


def _warn_of_least_nu(prior: ShiftedGamma, draws: np.ndarray) -> None:
    gaps = draws - prior.lower
    if gaps.mean() < _NU_GAP * prior.lower and _shape(gaps, prior.alpha - 1) < _CUT_SHAPE:
        remedy = (
            "Give its ShiftedGamma a smaller lower=."
            if prior.lower > 1
            else "Look for wrong values with sz.residuals, transform the response, or give sigma= "
            "a formula."
        )
        warn(
            f"The posterior of nu piles up at its lower bound, {prior.lower:g}: the errors have "
            f"heavier tails than the model allows. {remedy}"
        )
