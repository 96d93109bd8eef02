"""The priors of an autoregressive model, with the defaults filled in."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, optimize

from ..._choices import learnt, option
from ..._messages import warn
from ...dependence.lag import Lag
from ...dependence.region import Region, stable_region
from ...priors import (
    Fixed,
    Flat,
    GPrior,
    HalfNormal,
    InverseGamma,
    Normal,
    NormalInverseGamma,
    ScaledBeta,
)
from ...priors.checks import choose
from ...priors.scales import HalfStudent
from ...terms.smooths import Smooth
from ..noise.model import Noise
from .design import WEAK, Design

_SCALE_PRIORS = (InverseGamma, HalfNormal, Fixed)


@dataclass(frozen=True, eq=False)
class SpatialPrior:
    prior: ScaledBeta | Fixed
    region: Region
    wide: bool
    """Whether it reaches below minus one over the spectral radius."""


@dataclass(frozen=True, eq=False)
class CoefficientPrior:
    """`rows @ (theta of the linear columns, rho, 1)` is standard normal, times sigma if `scaled`.

    A flat prior has no rows.
    """

    rows: np.ndarray | None
    scaled: bool
    proper: bool
    wide: bool = False
    """Whether it is the default, which is as good as flat wherever the likelihood has mass."""


@dataclass(frozen=True)
class FixedRatio:
    """A smooth term's sd over sigma, which a fixed edf determines."""

    value: float


@dataclass(frozen=True, eq=False)
class SmoothPrior:
    prior: HalfStudent | InverseGamma | HalfNormal | Fixed | FixedRatio
    size: int
    unit: float
    """The sd at which the term's values have a prior sd of one."""


@dataclass(frozen=True, eq=False)
class Priors:
    spatial: dict[str, SpatialPrior]
    beta: CoefficientPrior
    sigma: InverseGamma | HalfNormal | Fixed
    smooths: list[SmoothPrior]
    polynomial_precision: np.ndarray
    """On theta, for the smooth terms' unpenalised columns; times sigma^2 unless beta's is wide."""

    def polynomial_at(self, sigma: np.ndarray) -> np.ndarray:
        """That precision times sigma^2, with a row for each sigma."""
        factors = sigma**2 if self.beta.wide else np.ones(len(sigma))
        return np.outer(factors, self.polynomial_precision)

    @property
    def improper(self) -> list[str]:
        sigma = isinstance(self.sigma, InverseGamma) and not self.sigma.proper
        return ["beta"] * (not self.beta.proper) + ["sigma"] * sigma

    @property
    def conjugate(self) -> bool:
        """Whether sigma can be integrated out, if a wide prior is taken as flat."""
        return (
            isinstance(self.sigma, InverseGamma)
            and (self.beta.scaled or self.beta.wide or self.beta.rows is None)
            and all(isinstance(s.prior, HalfStudent | FixedRatio) for s in self.smooths)
        )


def resolve_priors(
    given: Any, design: Design, lags: Sequence[Lag], error: Lag | None, noise: Noise
) -> Priors:
    graphs = {name: w for name, w in (("rho", lags), ("lam", [error] if error else [])) if w}
    smooths = design.predictor.smooths
    allowed: dict[str, tuple[type, ...]] = {
        "beta": (Normal, Flat, NormalInverseGamma, GPrior) if design.linear_size else (GPrior,),
        **dict.fromkeys(graphs, (ScaledBeta, Fixed)),
        **noise.prior_kinds(_SCALE_PRIORS),
        **{f"{smooth.name}_sd": _SCALE_PRIORS for smooth in smooths},
    }
    paper = isinstance(given, str) and given == "paper"
    chosen: dict[str, Any] = {"beta": NormalInverseGamma()} if paper else choose(given, allowed)
    beta, sigma = chosen.get("beta"), chosen.get("sigma")
    if isinstance(beta, NormalInverseGamma):
        if noise.scale is not None and not paper:
            raise ValueError(
                "priors: NormalInverseGamma needs a constant sigma. With a formula for sigma, give "
                "Normal priors for 'beta' and 'sigma_beta'."
            )
        if sigma is not None:
            raise ValueError("priors: NormalInverseGamma sets the prior of sigma too; give one.")
        sigma = InverseGamma(beta.alpha, beta.beta)
    for name, prior in chosen.items():
        if isinstance(prior, Fixed) and name not in graphs and np.min(prior.value) <= 0:
            raise ValueError(f"priors: {name!r} must be fixed above 0, not at {prior.value!r}.")
    vague = isinstance(beta, Flat) or paper
    if (
        error
        and vague
        and () in design.predictor.formula.linear
        and not isinstance(chosen.get("lam"), Fixed)
    ):
        warn(
            "Under a flat prior the intercept of an error model is not identified as lam nears 1, "
            "and may have no finite posterior variance. Read its quantiles, or use the defaults."
        )
    coefficients = _coefficients(beta, design)
    width = design.wide_sd if coefficients.wide else design.weak_sd
    precision = np.zeros(design.size)
    for smooth, place in zip(smooths, design.smooth_slices, strict=True):
        precision[place] = smooth.unpenalised * design.mean_squares[place] / width**2
    usual = option("prior of rho and lam", ScaledBeta())
    weak_sigma = InverseGamma(0.5, 0.5 * (design.prior_scale / WEAK) ** 2)
    return Priors(
        {name: _spatial(name, chosen.get(name, usual), w) for name, w in graphs.items()},
        coefficients,
        sigma or learnt("prior of sigma", lambda: weak_sigma),
        [
            _smooth(chosen.get(f"{smooth.name}_sd"), smooth, place, design)
            for smooth, place in zip(smooths, design.smooth_slices, strict=True)
        ],
        precision,
    )


def _spatial(name: str, prior: ScaledBeta | Fixed, lags: Sequence[Lag]) -> SpatialPrior:
    stable = stable_region(lags)
    if len(lags) == 2:
        if isinstance(prior, ScaledBeta) and (prior.lower, prior.upper) != (None, None):
            raise ValueError(
                "priors: with two graphs rho has a joint support. Give ScaledBeta d alone."
            )
        return SpatialPrior(prior, stable, False)
    if isinstance(prior, Fixed):
        # The model is singular at the very ends, which a continuous prior never draws.
        lower = upper = float(prior.broadcast(name, 1)[0])
        slack = 1 - 1e-12
    else:
        lower = stable.lower if prior.lower is None else prior.lower  # type: ignore[assignment]
        lower = lags[0].lowest_rho if prior.lower == "eigenvalue" else lower
        upper = stable.upper if prior.upper is None else prior.upper
        slack = 1 + 1e-6
    wide = lower < stable.lower * slack
    lowest = lags[0].lowest_rho if wide else stable.lower
    if lower < lowest * slack or upper > stable.upper * slack or (lower >= upper and slack > 1):
        raise ValueError(
            f"priors: {name} must stay between {lags[0].lowest_rho:.7g} and {stable.upper:.7g}, one "
            f"over the graph's extreme eigenvalues, but the prior is {prior}."
        )
    if isinstance(prior, Fixed):
        return SpatialPrior(prior, Region(lowest, stable.upper), wide)
    return SpatialPrior(prior, Region(max(lower, lowest), min(upper, stable.upper)), wide)


def _coefficients(
    prior: Normal | Flat | NormalInverseGamma | GPrior | None, design: Design
) -> CoefficientPrior:
    if prior is None:
        rows = design.standardized_beta / design.wide_sd
        return CoefficientPrior(rows, scaled=False, proper=True, wide=True)
    if not design.linear_size:
        return CoefficientPrior(design.standardized_beta, scaled=True, proper=True)
    if isinstance(prior, GPrior):
        width = np.sqrt(prior.g / len(design.working)) if prior.g else 1.0
        return CoefficientPrior(design.standardized_beta / width, scaled=True, proper=True)
    if isinstance(prior, Flat):
        return CoefficientPrior(None, scaled=False, proper=False)
    mean, root = prior.mean_and_root(design.linear.names)
    rows = root @ design.to_beta
    rows[:, -1] -= root @ mean
    if isinstance(prior, Normal):
        return CoefficientPrior(rows, scaled=False, proper=True)
    return CoefficientPrior(rows, scaled=True, proper=prior.alpha > 0)


def _smooth(prior: Any, smooth: Smooth, place: slice, design: Design) -> SmoothPrior:
    penalised = ~smooth.unpenalised
    variances = design.mean_squares[place][penalised] / smooth.penalties.sum(axis=0)[penalised]
    unit = float(variances.sum() ** -0.5)
    if smooth.request.edf is not None:
        if prior is not None:
            raise ValueError(f"priors: edf= already fixes the sd of {smooth.request.text}.")
        prior = FixedRatio(_ratio_for_edf(smooth, place, design, unit))
    elif isinstance(prior, InverseGamma) and not prior.proper:
        raise ValueError(
            f"priors: InverseGamma(0, 0) on {smooth.name}_sd makes the posterior improper. "
            "Use HalfNormal, or positive parameters."
        )
    scale = learnt(f"{smooth.name}_sd", lambda: 5 * unit * design.spread / design.prior_scale)
    return SmoothPrior(prior or HalfStudent(scale), len(smooth.penalties), unit)


def _ratio_for_edf(smooth: Smooth, place: slice, design: Design, unit: float) -> float:
    """Gives the term its edf beside the model's unpenalised columns."""
    free = design.working[:, np.flatnonzero(~design.penalties.any(axis=0))]
    penalised = ~smooth.unpenalised
    wiggly = design.working[:, place][:, penalised] / np.sqrt(
        smooth.penalties.sum(axis=0)[penalised]
    )
    basis = np.linalg.qr(free)[0]
    wiggly -= basis @ (basis.T @ wiggly)
    eigenvalues = linalg.eigvalsh(wiggly.T @ wiggly) * unit**2
    eigenvalues = eigenvalues[eigenvalues > 1e-13 * eigenvalues.max()]
    curves = len(smooth.penalties)

    def edf(log_ratio: float) -> float:
        shrunk = eigenvalues / (eigenvalues + np.exp(-2 * log_ratio))
        return float(smooth.unpenalised.sum() + shrunk.sum()) / curves

    wanted, least, most = smooth.request.edf or 0.0, edf(-16), edf(12)
    if not least - 1e-3 <= wanted <= most + 1e-3:
        raise ValueError(f"{smooth.request.text}: edf must be from {least:.3g} to {most:.3g}.")
    wanted = float(np.clip(wanted, least, most))
    return unit * float(np.exp(optimize.brentq(lambda x: edf(x) - wanted, -16, 12)))
