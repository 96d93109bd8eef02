"""What the parts of a spec need in order to add their variables to a PyMC model."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.abstract import MeasurableOp
from pytensor.tensor import TensorVariable

from ..dependence.region import Region
from ..priors import Fixed
from .variables import Variable

_TRIAL_DRAWS = 2_000  # from a user's distribution, to see where it has mass


@dataclass(eq=False)
class GraphBuilder:
    frame: pd.DataFrame
    variables: dict[str, Variable]
    from_pymc: dict[str, TensorVariable]
    """The distributions that the user gave as priors."""
    rho: TensorVariable = field(default_factory=lambda: pt.as_tensor(np.zeros(0)))
    sigma: TensorVariable = field(default_factory=lambda: pt.as_tensor(np.float64(1)))
    """The response sets these two before the priors that refer to them are built."""

    def variable(
        self,
        name: str,
        default: Callable[[tuple[str, ...]], TensorVariable],
        *,
        lower: float = -np.inf,
        upper: float = np.inf,
        support: Region | None = None,
    ) -> TensorVariable:
        """With the user's distribution, or else from `default`, which gets its dims.

        Its values must lie between `lower` and `upper`, or in `support`.
        """
        variable = self.variables[name]
        if name not in self.from_pymc:
            return default(variable.dims)
        distribution = _resized(name, self.from_pymc[name], variable.shape)
        draws = _trial_draws(name, distribution, variable.shape)
        if support is None or support.axes == 1:
            bounds = (lower, upper) if support is None else (support.lower, support.upper)
            _require_between(name, draws, *bounds)
        elif not support.contains(draws).all():
            raise ValueError(
                f"priors: the distribution of {name!r} has mass outside the pairs for which this "
                "model is stable. Narrow it, or give sz.priors.ScaledBeta."
            )
        return pm.modelcontext(None).register_rv(distribution, name, dims=variable.dims or None)

    def fixed(
        self, name: str, prior: Fixed, factor: TensorVariable | None = None
    ) -> TensorVariable:
        variable = self.variables[name]
        values = prior.broadcast(name, int(np.prod(variable.shape))).reshape(variable.shape)
        constant = pt.as_tensor(values)
        value = constant if factor is None else factor * constant
        return pm.Deterministic(name, value, dims=variable.dims)

    def __getitem__(self, name: str) -> TensorVariable:
        """A variable that is already built."""
        return pm.modelcontext(None)[name]


def _resized(name: str, distribution: TensorVariable, shape: tuple[int, ...]) -> TensorVariable:
    op = distribution.owner.op if distribution.owner else None
    if not isinstance(op, MeasurableOp) or not distribution.dtype.startswith("float"):
        raise TypeError(
            f"priors: {name!r} needs a continuous distribution, such as pm.Laplace.dist(0, 1)."
        )
    try:
        return change_dist_size(distribution, shape[: max(len(shape) - op.ndim_supp, 0)])
    except ValueError as error:
        raise _wrong_shape(name, shape) from error


def _trial_draws(name: str, distribution: TensorVariable, shape: tuple[int, ...]) -> np.ndarray:
    try:
        draws = pm.draw(distribution, _TRIAL_DRAWS, random_seed=0, mode="FAST_COMPILE")
    except NotImplementedError:  # an improper one
        half = type(distribution.owner.op) is type(pm.HalfFlat.rv_op)
        draws = np.broadcast_to([0 if half else -np.inf, np.inf], (*shape, 2)).T
    except ValueError as error:
        raise _wrong_shape(name, shape) from error
    if draws.shape[1:] != shape:
        raise _wrong_shape(name, shape)
    return draws


def _require_between(name: str, draws: np.ndarray, lower: float, upper: float) -> None:
    """The model has no density outside, so mass there would be lost without a word."""
    if draws.min() < lower or draws.max() > upper:
        ends = {"lower": lower, "upper": upper}
        bounds = ", ".join(
            f"{end}={value:.7g}" for end, value in ends.items() if np.isfinite(value)
        )
        raise ValueError(
            f"priors: {name!r} must stay between {lower:.7g} and {upper:.7g}, but its distribution "
            f"has mass outside. Wrap it as pm.Truncated.dist(..., {bounds})."
        )


def _wrong_shape(name: str, shape: tuple[int, ...]) -> ValueError:
    return ValueError(
        f"priors: {name!r} has the shape {shape}, which its distribution does not fit."
    )
