"""The scales by which a predictor's default priors are set, so that units do not matter."""

from dataclasses import dataclass, replace

import numpy as np

from .._choices import option
from ..priors import HalfNormal, InverseGamma

WEAK = 100.0
"""How many times wider than the response's spread a regression's default priors are."""
WEAK_ON_A_LINK = 2.5
"""The default prior sd of the coefficient of an orthogonal column, in the link's unit."""
_TERM_WIDTH = 5  # a regression's default for a term's sd, in spreads of the response
_MOST_SPREAD = 10  # in noises; a prior that followed a larger spread would drown the noise
# For priors="weak":
_MOST_OF_ALL_COLUMNS = 2.0  # the prior sd of their sum, over the most that one of them gets
_SIGMA_IN_NOISES = 2.0  # the scale of sigma's prior, which leaves room for a poor guess


@dataclass(frozen=True)
class Yardstick:
    unit: float
    """A large change in the predictor, by what one row can tell."""
    spread: float
    """How much the predictor may vary between parts of the map."""
    coefficient_sd: float
    """The default prior sd of the coefficient of an orthogonal column of sd 1."""
    polynomial_sd: float
    """Likewise for the part of a spline that its penalty does not see."""
    term_scale: float
    """That of the default prior of a term's sd, for values whose typical sd is 1."""
    polynomial_in_sigmas: bool = False
    terms_in_sigmas: bool = False
    """Whether those two are multiples of sigma."""
    paper_prior: InverseGamma | None = None
    """Of a term's sd, where `priors="paper"` has one."""
    weak: bool = False
    """Whether it is that of `priors="weak"`, whose draws are on the scale of the data."""

    @classmethod
    def on_a_link(cls, unit: float) -> "Yardstick":
        width = option("prior sd of the coefficients", WEAK_ON_A_LINK) * unit
        return cls(
            unit=unit,
            spread=unit,
            coefficient_sd=width,
            polynomial_sd=width,
            term_scale=unit,
            paper_prior=InverseGamma(0.001, 0.001),
        )

    def weakly(self, size: float) -> "Yardstick":
        """On a link, for a predictor that varies by about `size`."""
        return replace(
            self, coefficient_sd=size, polynomial_sd=size, term_scale=size / 2, weak=True
        )

    def sd_of_each(self, columns: int) -> float:
        """Of so many coefficients. Weak priors share a bound, lest many columns add up to too much."""
        if not self.weak:
            return self.coefficient_sd
        most = option("weak prior sd of all columns", _MOST_OF_ALL_COLUMNS)
        return self.coefficient_sd * min(1.0, most / max(columns, 1) ** 0.5)

    def per(self, slope: float) -> "Yardstick":
        """For values that a column of this size multiplies."""
        scales = {name: getattr(self, name) / slope for name in ("unit", "spread", "term_scale")}
        return replace(self, **scales)

    def for_terms_of(self, unit: float) -> "Yardstick":
        return replace(self, unit=unit, spread=unit, term_scale=unit)


@dataclass(frozen=True)
class ResponseScales:
    """Of a regression's response, by least squares. Under Student errors wild values count less."""

    spread: float
    """The sd of y."""
    noise: float
    """The residual sd."""
    reach: float
    """About the largest that a coefficient of an orthogonal column can be."""

    @property
    def prior_scale(self) -> float:
        """The sd of y, unless that dwarfs the noise."""
        return min(self.spread, _MOST_SPREAD * self.noise)

    @property
    def weak_sd(self) -> float:
        """A wide prior sd of a term's values, in units of sigma."""
        return WEAK * self.spread / self.prior_scale

    @property
    def sigma_prior(self) -> InverseGamma:
        return InverseGamma(0.5, 0.5 * np.square(self.prior_scale / WEAK).item())

    def yardstick(self, *, wide: bool = True) -> Yardstick:
        """Unless beta has its `wide` default, a spline's polynomials scale with sigma."""
        return Yardstick(
            unit=self.noise,
            spread=self.spread,
            coefficient_sd=WEAK * self.reach,
            polynomial_sd=WEAK * self.reach if wide else self.weak_sd,
            term_scale=_TERM_WIDTH * self.spread / self.prior_scale,
            polynomial_in_sigmas=not wide,
            terms_in_sigmas=True,
        )

    @property
    def weak_sigma_prior(self) -> HalfNormal:
        noises = option("weak prior of sigma, in noises", _SIGMA_IN_NOISES)
        return HalfNormal(min(self.spread, noises * self.noise))

    def weak_yardstick(self) -> Yardstick:
        """At a typical sigma of its prior, each term varies about as much as y does."""
        in_sigmas = self.spread / float(self.weak_sigma_prior.sigma)
        return replace(
            self.yardstick(wide=False),
            coefficient_sd=self.reach,
            polynomial_sd=in_sigmas,
            term_scale=in_sigmas,
            weak=True,
        )


@dataclass(frozen=True)
class ProbitScales(ResponseScales):
    """The errors' sd of 1 is the unit, as on a link."""

    spread: float = 1.0
    noise: float = 1.0
    reach: float = 1.0

    def yardstick(self, *, wide: bool = True) -> Yardstick:
        return replace(Yardstick.on_a_link(1.0), paper_prior=None)

    def weak_yardstick(self) -> Yardstick:
        return self.yardstick().weakly(1.0)
