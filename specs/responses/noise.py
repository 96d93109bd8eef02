"""A regression's independent errors: sigma times a standard normal, or a Student variate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable
from scipy import special

from ...families.catalogue import find_family
from ...families.family import Family
from ...priors import Fixed, InverseGamma, ShiftedGamma
from ...priors.scales import SdPrior
from ...terms.table import Table
from ..given_priors import in_words
from ..graph_builder import GraphBuilder
from ..predictive import Predictive
from ..variables import RESPONSE, Draws, Role, Variable, posterior_mean
from .response import MASSES, NORMAL_SCORES


@dataclass(frozen=True, eq=False, kw_only=True)
class Noise:
    start: float
    """A guess at sigma."""
    sigma: SdPrior | Fixed | None
    """The prior of a constant sigma, or None if it has a predictor."""
    nu: ShiftedGamma | Fixed | None
    """None for normal errors."""

    @property
    def student(self) -> bool:
        return self.nu is not None

    @property
    def plain(self) -> bool:
        """Whether the errors are normal with one sigma, for which the algebra is conjugate."""
        return not self.student and self.sigma is not None

    def require_plain(self, what: str, remedy: str) -> None:
        if not self.plain:
            raise ValueError(f"{what} needs normal errors with a constant sigma. {remedy}")

    @property
    def family(self) -> Family:
        return find_family("TF" if self.student else "NO")

    @property
    def priors(self) -> dict[str, SdPrior | ShiftedGamma | Fixed]:
        both = {"sigma": self.sigma, "nu": self.nu}
        return {name: prior for name, prior in both.items() if prior is not None}

    def variable(self, name: str) -> dict[str, Variable]:
        """With sigma or nu, if the model has it."""
        return {name: Variable(Role.SCALE)} if name in self.priors else {}

    def priors_in_words(self) -> dict[str, str]:
        return {name: in_words(prior) for name, prior in self.priors.items()}

    def to_pymc(self, name: str, builder: GraphBuilder) -> TensorVariable:
        """sigma or nu."""
        prior = self.priors[name]
        if isinstance(prior, Fixed):
            return builder.fixed(name, prior)

        def default(dims: tuple[str, ...]) -> TensorVariable:
            if isinstance(prior, InverseGamma):  # a weak one has its mode far below the noise
                return prior.to_pymc(name, start=self.start)
            return prior.to_pymc(name)

        return builder.variable(name, default, lower=1 if name == "nu" else 0)

    @staticmethod
    def observe(
        y: np.ndarray, mean: TensorVariable, sigma: TensorVariable, nu: TensorVariable | None
    ) -> None:
        """For rows that are independent."""
        if nu is None:
            pm.Normal(RESPONSE, mean, sigma, observed=y, dims="obs")
        else:
            pm.StudentT(RESPONSE, nu=nu, mu=mean, sigma=sigma, observed=y, dims="obs")

    def log_density(self, draws: Draws, errors: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """By draw and row."""
        squares = (errors / sigma) ** 2
        if not self.student:
            return -(np.log(2 * np.pi) + squares) / 2 - np.log(sigma)
        nu = draws["nu"][:, None]
        return student_constant(nu) - np.log(sigma) - (nu + 1) / 2 * np.log1p(squares / nu)

    def random(self, draws: Draws, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Errors over their sigma, by draw and row."""
        if self.student:
            return rng.standard_t(draws["nu"][:, None], shape)
        return rng.standard_normal(shape)

    def centre(self, draws: Draws) -> Draws:
        """The posterior mean as one draw, with sigma and nu averaged as logarithms."""
        logs = posterior_mean({name: np.log(draws[name]) for name in self.priors})
        return posterior_mean(draws) | {name: np.exp(mean) for name, mean in logs.items()}

    def normal_scores(self, centre: Draws, standardised: np.ndarray) -> np.ndarray:
        """The standard normal quantiles of errors over their sigma."""
        if not self.student:
            return standardised
        tails = special.stdtr(centre["nu"], -np.abs(standardised))
        return -np.sign(standardised) * special.ndtri(tails)

    def mean_slope(self, centre: Draws) -> float:
        """The mean derivative of `normal_scores`."""
        if not self.student:
            return 1.0
        nu = centre["nu"][0]
        errors = special.stdtrit(nu, special.ndtr(NORMAL_SCORES))
        return float(MASSES @ (NORMAL_SCORES * (nu + 1) * errors / (nu + errors**2)))

    def predictive(
        self, draws: Draws, table: Table, moments: Callable[[slice], tuple[np.ndarray, np.ndarray]]
    ) -> Predictive:
        """Of rows that are a location plus one error; `moments` gives the location and sigma."""
        tails = {"nu": draws["nu"][:, None]} if self.student else {}

        def parameters(rows: slice) -> dict[str, np.ndarray]:
            values = np.broadcast_arrays(*moments(rows), *tails.values())
            return dict(zip(("mu", "sigma", *tails), values, strict=True))

        return Predictive(table, self.family, parameters)


def student_constant(nu: np.ndarray | float) -> np.ndarray:
    return -special.betaln(nu / 2, 0.5) - np.log(nu) / 2
