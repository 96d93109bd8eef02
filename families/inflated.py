"""Families that add point masses to another one."""

from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from numpy.random import Generator

from .binomial import BB, BI
from .counts import NBI, PO, search_quantile
from .family import Family
from .methods import Array, Size, Tensor, draw_shape, numeric, symbolic
from .positive import GA, IG
from .proportions import BE, BetaByPrecision
from .support import COUNTS, PROBABILITY, SUCCESSES, Support

_FROM_ZERO = Support("0 and numbers above it", 0.0, atoms=(0.0,))
_START_SHARES = (0.05, 0.95)  # of extra zeros; a fit begins away from the ends


class WithMass(Family):
    """The value `_atom` with the probability that is the last parameter, and else from `base`.

    The density and information here are for a base that never gives that value.
    """

    base: Family
    _atom = 0.0

    def _split(self, parameters: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """The probability of the atom, and the arguments of the base."""
        named = {name: x for name, x in parameters.items() if name != "trials"}
        self.check_arguments(named, parameters.get("trials"))
        rest = dict(parameters)
        return rest.pop(self._last), rest

    @property
    def _last(self) -> str:
        return list(self.links)[-1]

    @symbolic
    def log_density(self, y: Tensor, **parameters: Tensor) -> Tensor:
        share, rest = self._split(parameters)
        elsewhere = pt.neq(y, self._atom)
        harmless = pt.switch(elsewhere, y, self.base.support.interior.inner_point)
        base = self.base.log_density(harmless, **rest)
        return pt.switch(elsewhere, pt.log1p(-share) + base, pt.log(share))

    @symbolic
    def information(self, **parameters: Tensor) -> dict[str, Tensor]:
        share, rest = self._split(parameters)
        base = {name: (1 - share) * x for name, x in self.base.information(**rest).items()}
        return base | {self._last: 1 / (share * (1 - share))}

    @numeric
    def mean(self, **parameters: Array) -> Array:
        share, rest = self._split(parameters)
        return share * self._atom + (1 - share) * self.base.mean(**rest)

    @numeric
    def random(self, rng: Generator, size: Size = None, **parameters: Array) -> Array:
        share, rest = self._split(parameters)
        shape = draw_shape(size, *parameters.values())
        return np.where(rng.random(shape) < share, self._atom, self.base.random(rng, shape, **rest))

    def guess(self, y: Array, trials: Array | None = None) -> dict[str, Any]:
        others = y != self._atom
        share = {self._last: (np.sum(~others) + 0.5) / (y.size + 1)}
        if not others.any():
            return share
        their_trials = None if trials is None else np.broadcast_to(trials, y.shape)[others]
        return self.base.start(y[others], their_trials) | share


class WithZeros(WithMass):
    """The atom is 0, the least value of all."""

    @numeric
    def cdf(self, y: Array, **parameters: Array) -> Array:
        zero, rest = self._split(parameters)
        return np.where(y < 0, 0.0, zero + (1 - zero) * self.base.cdf(y, **rest))

    @numeric
    def quantile(self, q: Array, **parameters: Array) -> Array:
        zero, rest = self._split(parameters)
        y = self.base.quantile(np.where(q <= zero, 0.0, (q - zero) / (1 - zero)), **rest)
        if self.support.discrete:  # rescaling q may have rounded it across a step
            return search_quantile(self, q, y, **parameters)
        return np.where(q < 0, np.nan, y)


class ZAGA(WithZeros):
    """Zero with probability nu, and else `GA`."""

    links: ClassVar = {"mu": "log", "sigma": "log", "nu": "logit"}
    ranges: ClassVar = {"nu": PROBABILITY}
    support = _FROM_ZERO
    base = GA()

    # Programs may pass these parameters by position.
    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor, nu: Tensor) -> Tensor:
        return super().log_density(y, mu=mu, sigma=sigma, nu=nu)

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor, nu: Tensor) -> dict[str, Tensor]:
        return super().information(mu=mu, sigma=sigma, nu=nu)


class ZAIG(WithZeros):
    """Zero with probability nu, and else `IG`."""

    links: ClassVar = {"mu": "log", "sigma": "log", "nu": "logit"}
    ranges: ClassVar = {"nu": PROBABILITY}
    support = _FROM_ZERO
    base = IG()


class BEZI(WithZeros):
    """Zero with probability nu, and else beta, with mean mu and precision sigma."""

    links: ClassVar = {"mu": "logit", "sigma": "log", "nu": "logit"}
    ranges: ClassVar = {"nu": PROBABILITY}
    support = Support("0 and numbers between 0 and 1", 0.0, 1.0, atoms=(0.0,))
    base = BetaByPrecision()


class BEOI(WithMass):
    """One with probability nu, and else beta, with mean mu and precision sigma."""

    links: ClassVar = {"mu": "logit", "sigma": "log", "nu": "logit"}
    ranges: ClassVar = {"nu": PROBABILITY}
    support = Support("1 and numbers between 0 and 1", 0.0, 1.0, atoms=(1.0,))
    base = BetaByPrecision()
    _atom = 1.0

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array, nu: Array) -> Array:
        return np.where(y >= 1, 1.0, (1 - nu) * self.base.cdf(y, mu=mu, sigma=sigma))

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array, nu: Array) -> Array:
        share = np.where(q >= 1 - nu, 1.0, q / (1 - nu))
        return np.where(q > 1, np.nan, self.base.quantile(share, mu=mu, sigma=sigma))


class ZeroInflated(WithZeros):
    """Counts, whose base gives zeros too.

    The base has `scores_at_zero`, the derivatives of its log density at y = 0, for each parameter
    of its `information`.
    """

    base: Any
    support = COUNTS

    @symbolic
    def log_density(self, y: Tensor, **parameters: Tensor) -> Tensor:
        zero, rest = self._split(parameters)
        at_zero = pt.log(zero + (1 - zero) * pt.exp(self.base.log_density(0.0, **rest)))
        return pt.switch(y > 0, pt.log1p(-zero) + self.base.log_density(y, **rest), at_zero)

    @symbolic
    def information(self, **parameters: Tensor) -> dict[str, Tensor]:
        zero, rest = self._split(parameters)
        log_base = self.base.log_density(0.0, **rest)
        total = zero + (1 - zero) * pt.exp(log_base)
        base = self.base.information(**rest)
        for name, score in self.base.scores_at_zero(**rest).items():
            base[name] -= zero * pt.exp(log_base) * score**2 / total
        of_zero = -pt.expm1(log_base) / (total * (1 - zero))
        return {name: (1 - zero) * x for name, x in base.items()} | {self._last: of_zero}

    def guess(self, y: Array, trials: Array | None = None) -> dict[str, Any]:
        start = super().guess(y, trials)
        if not np.any(y > 0):
            return start
        zeros, rest = self._split(start if trials is None else start | {"trials": trials})
        expected = np.mean(self.base.cdf(0.0, **rest))
        return start | {self._last: np.clip((zeros - expected) / (1 - expected), *_START_SHARES)}


class ZIP(ZeroInflated):
    """Zero with probability sigma, and else `PO`."""

    links: ClassVar = {"mu": "log", "sigma": "logit"}
    ranges: ClassVar = {"sigma": PROBABILITY}
    base = PO()


class ZINBI(ZeroInflated):
    """Zero with probability nu, and else `NBI`."""

    links: ClassVar = {"mu": "log", "sigma": "log", "nu": "logit"}
    ranges: ClassVar = {"nu": PROBABILITY}
    base = NBI()


class ZIBI(ZeroInflated):
    """Zero with probability sigma, and else `BI`."""

    links: ClassVar = {"mu": "logit", "sigma": "logit"}
    ranges: ClassVar = {"mu": PROBABILITY, "sigma": PROBABILITY}
    support = SUCCESSES
    needs_trials = True
    base = BI()


class ZIBB(ZeroInflated):
    """Zero with probability nu, and else `BB`."""

    links: ClassVar = {"mu": "logit", "sigma": "log", "nu": "logit"}
    ranges: ClassVar = {"nu": PROBABILITY}
    support = SUCCESSES
    needs_trials = True
    base = BB()


class BEINF(Family):
    """0, 1 or a draw from `BE`, with probabilities in the ratio nu : tau : 1."""

    links: ClassVar = {"mu": "logit", "sigma": "logit", "nu": "log", "tau": "log"}
    support = Support("numbers from 0 to 1", 0.0, 1.0, atoms=(0.0, 1.0))
    base = BE()

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor, nu: Tensor, tau: Tensor) -> Tensor:
        between = (y > 0) & (y < 1)
        beta = self.base.log_density(pt.switch(between, y, 0.5), mu=mu, sigma=sigma)
        ends = pt.switch(y > 0, pt.log(tau), pt.log(nu))
        return pt.switch(between, beta, ends) - pt.log1p(nu + tau)

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor, nu: Tensor, tau: Tensor) -> dict[str, Tensor]:
        total = 1 + nu + tau
        beta = self.base.information(mu=mu, sigma=sigma)
        ends = {"nu": (1 + tau) / (nu * total**2), "tau": (1 + nu) / (tau * total**2)}
        return {name: x / total for name, x in beta.items()} | ends

    @numeric
    def cdf(self, y: Array, mu: Array, sigma: Array, nu: Array, tau: Array) -> Array:
        inside = (nu + self.base.cdf(y, mu=mu, sigma=sigma)) / (1 + nu + tau)
        return np.where(y < 0, 0.0, np.where(y >= 1, 1.0, inside))

    @numeric
    def quantile(self, q: Array, mu: Array, sigma: Array, nu: Array, tau: Array) -> Array:
        total = 1 + nu + tau
        share = np.where(q <= nu / total, 0.0, np.clip(q * total - nu, 0, 1))
        return np.where((q >= 0) & (q <= 1), self.base.quantile(share, mu=mu, sigma=sigma), np.nan)

    @numeric
    def mean(self, mu: Array, sigma: Array, nu: Array, tau: Array) -> Array:
        return (mu + tau) / (1 + nu + tau) + np.zeros_like(sigma)

    @numeric
    def random(
        self, rng: Generator, size: Size = None, *, mu: Array, sigma: Array, nu: Array, tau: Array
    ) -> Array:
        shape = draw_shape(size, mu, sigma, nu, tau)
        pick = rng.random(shape) * (1 + nu + tau)
        return np.where(pick < 1, self.base.random(rng, shape, mu=mu, sigma=sigma), pick >= 1 + nu)

    def guess(self, y: Array) -> dict[str, Any]:
        between = y[(y > 0) & (y < 1)]
        odds = {
            name: (np.sum(y == end) + 0.5) / (between.size + 0.5)
            for name, end in (("nu", 0), ("tau", 1))
        }
        return odds | (self.base.start(between) if between.size else {})
