"""A term's hyperparameters with their priors. Solvers see each as a point h on the real line."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable
from scipy.special import expit, logit

from ..priors import Beta, Fixed, HalfStudent, InverseGamma, LogNormal, ScaledBeta
from ..priors.scales import SdPrior
from ..priors.starts import small_at_first
from .given_priors import in_words
from .graph_builder import GraphBuilder
from .variables import Role, Variable

_FIRST_SD = 0.2  # in the sd's unit


@dataclass(frozen=True, eq=False, kw_only=True)
class Hyperparameter(ABC):
    name: str
    prior: SdPrior | LogNormal | ScaledBeta | Beta | Fixed
    coords: dict[str, pd.Index] = field(default_factory=dict)

    @property
    def variable(self) -> Variable:
        return Variable(Role.HYPERPARAMETER, self.coords)

    @property
    def size(self) -> int:
        return int(np.prod(self.variable.shape))

    @property
    def free(self) -> bool:
        return not isinstance(self.prior, Fixed)

    @property
    def centre(self) -> np.ndarray:
        """A natural h, or the fixed one."""
        if isinstance(self.prior, Fixed):
            return self.to_real(self.prior.broadcast(self.name, self.size))
        return np.full(self.size, self._natural_h)

    @property
    def start(self) -> np.ndarray:
        return self.centre

    @property
    @abstractmethod
    def _natural_h(self) -> float | np.ndarray: ...

    @abstractmethod
    def to_real(self, values: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def from_real(self, h: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def to_pymc(self, builder: GraphBuilder) -> TensorVariable: ...

    def log_prior(self, h: np.ndarray) -> np.ndarray:
        """Unless it is fixed."""
        assert not isinstance(self.prior, Fixed)
        return self.prior.log_density(h)

    def prior_in_words(self) -> str:
        return in_words(self.prior)


@dataclass(frozen=True, eq=False, kw_only=True)
class Sd(Hyperparameter):
    """A standard deviation, or one for each axis or level. h is its logarithm."""

    unit: float | np.ndarray
    """The sd at which the term's values are about as large as its predictor's unit."""
    relative: bool = False
    """Whether the prior, or the fixed value, is that of the sd over sigma."""
    edf: float | None = None
    """The degrees of freedom that are to fix it, once a solver has found where."""
    least: float = 0.0
    """The smallest that a classical fit may choose."""

    @property
    def _natural_h(self) -> float | np.ndarray:
        return np.log(self.unit)

    @property
    def start(self) -> np.ndarray:
        if not self.free:
            return self.centre
        return np.full(self.size, np.log(np.maximum(_FIRST_SD * self.unit, self.least)))

    def to_real(self, values: np.ndarray) -> np.ndarray:
        return np.log(values)

    def from_real(self, h: np.ndarray) -> np.ndarray:
        return np.exp(h)

    def to_pymc(self, builder: GraphBuilder) -> TensorVariable:
        prior, name = self.prior, self.name
        if isinstance(prior, Fixed):
            return builder.fixed(name, prior, builder.sigma if self.relative else None)

        def default(dims: tuple[str, ...]) -> TensorVariable:
            if isinstance(prior, InverseGamma):
                return prior.to_pymc(name, dims=dims, start=_FIRST_SD * float(np.min(self.unit)))
            assert not isinstance(prior, ScaledBeta | Beta | LogNormal)
            if not self.relative:
                return small_at_first(name, prior, self.unit, dims=dims)
            assert isinstance(prior, HalfStudent)
            scale = np.asarray(prior.sigma, float) * builder.sigma
            return pm.HalfStudentT(name, nu=np.float64(prior.nu), sigma=scale, dims=dims)

        return builder.variable(name, default, lower=0)

    def prior_in_words(self) -> str:
        if isinstance(self.prior, Fixed) and self.relative:
            return f"{self.prior.value:.3g} sigma, which gives the edf"
        if not isinstance(self.prior, HalfStudent):
            return in_words(self.prior)
        scales = " and ".join(f"{scale:.3g}" for scale in np.ravel(self.prior.sigma))
        text = f"HalfStudent(nu={self.prior.nu:g}, scale={scales})"
        return f"sigma times {text}" if self.relative else text


@dataclass(frozen=True, eq=False, kw_only=True)
class Bounded(Hyperparameter):
    """A number in an interval, such as a correlation. h is the logit of its place there."""

    lower: float
    upper: float

    @property
    def _natural_h(self) -> float:
        return 0.0

    def to_real(self, values: np.ndarray) -> np.ndarray:
        return logit((values - self.lower) / (self.upper - self.lower))

    def from_real(self, h: np.ndarray) -> np.ndarray:
        return self.lower + (self.upper - self.lower) * expit(h)

    def to_pymc(self, builder: GraphBuilder) -> TensorVariable:
        prior = self.prior
        if isinstance(prior, Fixed):
            return builder.fixed(self.name, prior)
        assert isinstance(prior, ScaledBeta | Beta)
        inside = prior if isinstance(prior, Beta) else ScaledBeta(prior.d, self.lower, self.upper)

        def default(dims: tuple[str, ...]) -> TensorVariable:
            return inside.to_pymc(self.name, dims=dims or None)

        return builder.variable(self.name, default, lower=self.lower, upper=self.upper)

    def prior_in_words(self) -> str:
        if not isinstance(self.prior, ScaledBeta):
            return in_words(self.prior)
        return f"ScaledBeta(d={self.prior.d:g}) on ({self.lower:.4g}, {self.upper:.4g})"


@dataclass(frozen=True, eq=False, kw_only=True)
class Distance(Hyperparameter):
    """A lengthscale. h is the logarithm of its ratio to a natural one."""

    unit: float

    @property
    def _natural_h(self) -> float:
        return 0.0

    def to_real(self, values: np.ndarray) -> np.ndarray:
        return np.log(values / self.unit)

    def from_real(self, h: np.ndarray) -> np.ndarray:
        return self.unit * np.exp(h)

    def log_prior(self, h: np.ndarray) -> np.ndarray:
        return super().log_prior(h + np.log(self.unit))

    def to_pymc(self, builder: GraphBuilder) -> TensorVariable:
        prior = self.prior
        if isinstance(prior, Fixed):
            return builder.fixed(self.name, prior)
        assert not isinstance(prior, ScaledBeta | Beta)
        return builder.variable(self.name, lambda dims: prior.to_pymc(self.name), lower=0)
