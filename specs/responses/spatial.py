"""rho and lam: their supports and their priors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ...dependence.lag import Lag
from ...dependence.region import Region, stable_region
from ...priors import Fixed, ScaledBeta
from ...priors.distributions import IntervalBeta
from ...priors.mapped import Affine, mapped
from ..given_priors import in_words
from ..graph_builder import GraphBuilder
from ..variables import Role, Variable

TIME_NAMES = ("rho_time", "rho_spacetime")


@dataclass(frozen=True, eq=False)
class SpatialPrior:
    prior: ScaledBeta | Fixed
    region: Region
    wide: bool
    """Whether it reaches below minus one over the spectral radius."""

    @classmethod
    def of(cls, name: str, prior: ScaledBeta | Fixed, lags: Sequence[Lag]) -> "SpatialPrior":
        stable = stable_region(lags)
        if len(lags) == 2:
            if isinstance(prior, ScaledBeta) and (prior.lower, prior.upper) != (None, None):
                raise ValueError(
                    "priors: with two graphs rho has a joint support. Give ScaledBeta d alone."
                )
            return cls(prior, stable, wide=False)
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
                f"priors: {name} must stay between {lags[0].lowest_rho:.7g} and {stable.upper:.7g}, "
                f"one over the graph's extreme eigenvalues, but the prior is {prior}."
            )
        if isinstance(prior, Fixed):
            return cls(prior, Region(lowest, stable.upper), wide)
        return cls(prior, Region(max(lower, lowest), min(upper, stable.upper)), wide)

    @classmethod
    def within(cls, name: str, prior: ScaledBeta | Fixed, limit: float) -> "SpatialPrior":
        """For a lag in time, which no stable process has beyond the `limit` in size."""
        if isinstance(prior, Fixed):
            if not abs(prior.broadcast(name, 1)[0]) < limit:
                raise ValueError(f"priors: {name} must lie between {-limit:.7g} and {limit:.7g}.")
            return cls(prior, Region(-limit, limit), wide=False)
        lower = -limit if isinstance(prior.lower, str | None) else prior.lower
        upper = limit if prior.upper is None else prior.upper
        if not -limit <= lower < upper <= limit:
            raise ValueError(f"priors: {name} must lie between {-limit:.7g} and {limit:.7g}.")
        return cls(prior, Region(lower, upper), wide=False)

    @property
    def free(self) -> bool:
        return not isinstance(self.prior, Fixed)

    @property
    def variable(self) -> Variable:
        coords = {"graph": pd.Index(["W1", "W2"])} if self.region.axes == 2 else {}
        return Variable(Role.COEFFICIENT, coords)

    def in_words(self) -> str:
        if isinstance(self.prior, Fixed):
            return in_words(self.prior)
        region = self.region
        text = f"ScaledBeta(d={self.prior.d:g}) on ({region.lower:.4g}, {region.upper:.4g})"
        return f"{text}, for each axis of the support of the pair" if region.axes == 2 else text

    def to_pymc(self, name: str, builder: GraphBuilder) -> TensorVariable:
        """As a vector."""
        prior, region = self.prior, self.region
        if isinstance(prior, Fixed):
            return pt.atleast_1d(builder.fixed(name, prior))

        def default(dims: tuple[str, ...]) -> TensorVariable:
            if region.axes == 1:
                return IntervalBeta(name, prior.d, region.lower, region.upper)
            sides = IntervalBeta.dist(prior.d, region.lower, region.upper, shape=2)
            return mapped(name, sides, Affine(np.linalg.inv(region.mixing).T), [0.0], dims=dims)

        return pt.atleast_1d(builder.variable(name, default, support=region))
