"""Zero-adjusted counts: one parameter is the probability of 0, and the base gives the rest."""

from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from numpy.random import Generator

from .binomial import BI
from .counts import NBI, PO, search_quantile
from .inflated import WithMass
from .methods import Array, Size, Tensor, draw_shape, numeric, symbolic
from .numerics import flatten, take
from .support import COUNTS, PROBABILITY, SUCCESSES

_HIGHEST_LEVEL = 1 - 1e-15  # of the base's quantile, which is infinite at 1


class Hurdle(WithMass):
    """Zero with the probability that is the last parameter, and else from `base` without its zeros.

    The base has `scores_at_zero`, as for `ZeroInflated`, and `mass_above(k)`, which is P(Y > k)
    with all its digits: a small mean leaves little above 0.
    """

    base: Any
    support = COUNTS

    @symbolic
    def log_density(self, y: Tensor, **parameters: Tensor) -> Tensor:
        zero, rest = self._split(parameters)
        log_positive = pt.log(-pt.expm1(self.base.log_density(0.0, **rest)))
        truncated = self.base.log_density(y, **rest) - log_positive
        return pt.switch(y > 0, pt.log1p(-zero) + truncated, pt.log(zero))

    @symbolic
    def information(self, **parameters: Tensor) -> dict[str, Tensor]:
        """Not for a dispersion: the difference would magnify the error of the base's approximation."""
        zero, rest = self._split(parameters)
        log_base = self.base.log_density(0.0, **rest)
        positive = -pt.expm1(log_base)
        lost = pt.exp(log_base) * self.base.scores_at_zero(**rest)["mu"] ** 2 / positive
        of_mu = (self.base.information(**rest)["mu"] - lost) / positive
        return {"mu": (1 - zero) * of_mu, self._last: 1 / (zero * (1 - zero))}

    @numeric
    def cdf(self, y: Array, **parameters: Array) -> Array:
        zero, rest = self._split(parameters)
        positive = self.base.mass_above(0.0, **rest)
        above = self.base.mass_above(np.floor(y), **rest) / positive
        result = np.array(1 - (1 - zero) * above)
        # In the lower tail that difference has lost its digits.
        low = np.broadcast_to((above > 0.99) & (positive > 0.5) & (y >= 1), result.shape)
        if low.any():
            columns = take(flatten({"y": y, **parameters})[0], low.ravel())
            result[low] = self._cdf_from_below(**columns)
        return np.select([y < 0, y < 1, y == np.inf], [0.0, zero, 1.0], result)

    def _cdf_from_below(self, y: Array, **parameters: Array) -> Array:
        zero, rest = self._split(parameters)
        at_zero = self.base.cdf(0.0, **rest)
        return zero + (1 - zero) * (self.base.cdf(y, **rest) - at_zero) / (1 - at_zero)

    @numeric
    def quantile(self, q: Array, **parameters: Array) -> Array:
        zero, rest = self._split(parameters)
        level = 1 - self.base.mass_above(0.0, **rest) * (1 - q) / (1 - zero)
        guess = self.base.quantile(
            np.where(q <= zero, 0.0, np.minimum(level, _HIGHEST_LEVEL)), **rest
        )
        return search_quantile(self, q, guess, **parameters)

    @numeric
    def mean(self, **parameters: Array) -> Array:
        zero, rest = self._split(parameters)
        return (1 - zero) * self.base.mean(**rest) / self.base.mass_above(0.0, **rest)

    @numeric
    def random(self, rng: Generator, size: Size = None, **parameters: Array) -> Array:
        """Draws from the base, of which the zeros are drawn again by their quantiles."""
        zero, rest = self._split(parameters)
        shape = draw_shape(size, *parameters.values())
        positive = rng.random(shape) >= zero
        draws = np.where(positive, self.base.random(rng, shape, **rest), 0.0)
        again = positive & (draws == 0)
        theirs = {name: np.broadcast_to(x, draws.shape)[again] for name, x in rest.items()}
        draws[again] = self.quantile(rng.random(np.sum(again)), **theirs, **{self._last: 0.0})
        return draws


class ZAP(Hurdle):
    """Zero with probability sigma, and else `PO` without its zeros."""

    links: ClassVar = {"mu": "log", "sigma": "logit"}
    ranges: ClassVar = {"sigma": PROBABILITY}
    base = PO()


class ZANBI(Hurdle):
    """Zero with probability nu, and else `NBI` without its zeros."""

    links: ClassVar = {"mu": "log", "sigma": "log", "nu": "logit"}
    ranges: ClassVar = {"nu": PROBABILITY}
    base = NBI()


class ZABI(Hurdle):
    """Zero with probability sigma, and else `BI` without its zeros. No trials give 0 for certain."""

    links: ClassVar = {"mu": "logit", "sigma": "logit"}
    ranges: ClassVar = {"mu": PROBABILITY, "sigma": PROBABILITY}
    support = SUCCESSES
    needs_trials = True
    base = BI()

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor, trials: Tensor) -> Tensor:
        some = super().log_density(y, mu=mu, sigma=sigma, trials=pt.maximum(trials, 1))
        return pt.switch(trials > 0, some, 0.0)

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor, trials: Tensor) -> dict[str, Tensor]:
        some = super().information(mu=mu, sigma=sigma, trials=trials)
        return {
            "mu": pt.switch(trials > 1, some["mu"], 0.0),
            "sigma": pt.switch(trials > 0, some["sigma"], 0.0),
        }

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array, trials: Array) -> Array:
        return np.where(y >= trials, 1.0, super().cdf(y, mu=mu, sigma=sigma, trials=trials))

    @numeric
    def mean(self, mu: Array, sigma: Array, trials: Array) -> Array:
        return np.where(trials == 0, 0.0, super().mean(mu=mu, sigma=sigma, trials=trials))
