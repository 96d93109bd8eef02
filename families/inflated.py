"""Families that add point masses to another one."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from numpy.random import Generator

from .counts import NBI, PO, search_quantile
from .family import Array, Family, Size, Tensor, draw_shape, numeric, symbolic
from .positive import GA
from .proportions import BE
from .support import COUNTS, PROBABILITY, Support

_START_SHARES = (0.05, 0.95)  # of extra zeros; a fit begins away from the ends
_NEARLY_POISSON = 1e-8  # below this sigma mu, the score of sigma cancels, and its limit is used


class WithZeros(Family):
    """Zero with the probability that is the last parameter, and else a draw from `base`."""

    base: Family

    def _split(self, parameters: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        self.check_arguments(parameters, None)
        return parameters[self._last], {name: parameters[name] for name in self.base.links}

    @property
    def _last(self) -> str:
        return list(self.links)[-1]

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

    @numeric
    def mean(self, **parameters: Array) -> Array:
        zero, rest = self._split(parameters)
        return (1 - zero) * self.base.mean(**rest)

    @numeric
    def random(self, rng: Generator, size: Size = None, **parameters: Array) -> Array:
        zero, rest = self._split(parameters)
        shape = draw_shape(size, *parameters.values())
        return np.where(rng.random(shape) < zero, 0.0, self.base.random(rng, shape, **rest))

    def guess(self, y: Array) -> dict[str, Any]:
        zeros = (np.sum(y == 0) + 0.5) / (y.size + 1)
        start = self.base.start(y[y > 0]) if np.any(y > 0) else {}
        if start and self.support.discrete:
            expected = self.base.cdf(0.0, **start)
            zeros = np.clip((zeros - expected) / (1 - expected), *_START_SHARES)
        return start | {self._last: zeros}


class ZAGA(WithZeros):
    """Zero with probability nu, and else `GA`."""

    links: ClassVar = {"mu": "log", "sigma": "log", "nu": "logit"}
    ranges: ClassVar = {"nu": PROBABILITY}
    support = Support("0 and numbers above it", 0.0, atoms=(0.0,))
    base = GA()

    @symbolic
    def log_density(self, y: Tensor, mu: Tensor, sigma: Tensor, nu: Tensor) -> Tensor:
        gamma = self.base.log_density(pt.switch(y > 0, y, 1.0), mu=mu, sigma=sigma)
        return pt.switch(y > 0, pt.log1p(-nu) + gamma, pt.log(nu))

    @symbolic
    def information(self, mu: Tensor, sigma: Tensor, nu: Tensor) -> dict[str, Tensor]:
        gamma = self.base.information(mu=mu, sigma=sigma)
        return {name: (1 - nu) * x for name, x in gamma.items()} | {"nu": 1 / (nu * (1 - nu))}


class ZeroInflated(WithZeros):
    """Counts, whose base gives zeros too."""

    support = COUNTS

    @abstractmethod
    def _scores_at_zero(self, *args: Any, **parameters: Any) -> dict[str, Any]:
        """The derivatives of the base's log density at y = 0."""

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
        for name, score in self._scores_at_zero(**rest).items():
            base[name] -= zero * pt.exp(log_base) * score**2 / total
        of_zero = -pt.expm1(log_base) / (total * (1 - zero))
        return {name: (1 - zero) * x for name, x in base.items()} | {self._last: of_zero}


class ZIP(ZeroInflated):
    """Zero with probability sigma, and else `PO`."""

    links: ClassVar = {"mu": "log", "sigma": "logit"}
    ranges: ClassVar = {"sigma": PROBABILITY}
    base = PO()

    def _scores_at_zero(self, mu: Tensor) -> dict[str, Any]:
        return {"mu": -1.0}


class ZINBI(ZeroInflated):
    """Zero with probability nu, and else `NBI`."""

    links: ClassVar = {"mu": "log", "sigma": "log", "nu": "logit"}
    ranges: ClassVar = {"nu": PROBABILITY}
    base = NBI()

    def _scores_at_zero(self, mu: Tensor, sigma: Tensor) -> dict[str, Any]:
        slope = 1 / (1 + sigma * mu)
        of_sigma = (pt.log1p(sigma * mu) / sigma - mu * slope) / sigma
        return {"mu": -slope, "sigma": pt.switch(sigma * mu < _NEARLY_POISSON, mu**2 / 2, of_sigma)}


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
