"""An autoregression in a latent y as two PyMC variables: its unseen values, and what is recorded."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, Distribution, _support_point
from pymc.distributions.transforms import Interval
from pymc.logprob.abstract import _logprob
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from ...dependence.process import Autoregression
from ...families.autoregressive import Autoregressive, apply_to_floats, start_at_mean
from ...priors.distributions import TransformedRV
from ...terms.limits import Seen


class UnseenRV(TransformedRV):
    name = "unseen"
    extended_signature = "[rng],[size],(),(),()->[rng],()"
    _print_name = ("Unseen", "\\operatorname{Unseen}")

    @staticmethod
    def draw(rng: Any, size: Any, *parameters: Any) -> tuple[Any, TensorVariable]:
        rng, noise = pt.random.normal(size=size, rng=rng, return_next_rng=True)
        return rng, parameters[2] + 0 * noise


class Unseen(Continuous):
    """Flat between two ends, as y's density has theirs. A draw from the prior is only the start."""

    rv_type, rv_op = UnseenRV, UnseenRV.rv_op

    @classmethod
    def dist(cls, low: np.ndarray, high: np.ndarray, start: np.ndarray, **kwargs: Any) -> Any:
        return super().dist([low, high, start], **kwargs)

    def support_point(rv, size: Any, low: Any, high: Any, start: Any) -> TensorVariable:
        return start

    def logp(value: Any, low: Any, high: Any, start: Any) -> TensorVariable:
        return pt.switch((value >= low) & (value <= high), 0.0, -np.inf)


def unseen_values(name: str, seen: Seen, start: np.ndarray, dim: str) -> TensorVariable:
    between = Interval(bounds_fn=lambda *inputs: inputs[2:4])
    return Unseen(name, seen.low, seen.high, start, dims=dim, default_transform=between)


@dataclass(frozen=True, eq=False)
class Recording:
    process: Autoregression
    unseen: np.ndarray
    """The positions of the rows that are not exact."""
    lower: np.ndarray
    upper: np.ndarray
    is_binary: bool

    def record(self, spatial: np.ndarray, mean: np.ndarray, noise: np.ndarray) -> np.ndarray:
        latent = self.process.response(spatial, mean, noise)
        return 1.0 * (latent > 0) if self.is_binary else np.clip(latent, self.lower, self.upper)


class RecordedRV(RandomVariable):
    """Its parameters are `spatial`, the mean of A y, sigma, and the unseen values.

    Its density is that of the whole latent y. Its draws are new ones, which ignore those values.
    """

    name = "recorded"
    signature = "(s),(n),(),(m)->(n)"
    dtype = "float64"
    _print_name = ("LatentSAR", "\\operatorname{LatentSAR}")
    __props__ = (*RandomVariable.__props__, "recording")

    def __init__(self, recording: Recording, **kwargs: Any) -> None:
        self.recording = recording
        super().__init__(**kwargs)

    def __str__(self) -> str:
        return "recorded_rv"

    def rng_fn(
        self, rng: np.random.Generator, spatial: Any, mean: Any, sigma: Any, unseen: Any, size: Any
    ) -> np.ndarray:
        batch = size or np.broadcast_shapes(spatial.shape[:-1], mean.shape[:-1], np.shape(sigma))
        spatial, mean = (np.broadcast_to(x, (*batch, x.shape[-1])) for x in (spatial, mean))
        draws = np.asarray(sigma)[..., None] * rng.standard_normal(mean.shape)
        for index in np.ndindex(*batch):
            draws[index] = self.recording.record(spatial[index], mean[index], draws[index])
        return draws


@numba_core_rv_funcify.register(RecordedRV)
def _draw_under_numba(op: RecordedRV, node: Any) -> tuple[Callable[..., np.ndarray], None]:
    in_python = op.recording.record

    @numba_njit
    def draw(rng: np.random.Generator, spatial: Any, mean: Any, sigma: Any, unseen: Any) -> Any:
        noise = sigma * rng.standard_normal(len(mean))
        with numba.objmode(y="float64[::1]"):
            y = in_python(spatial, mean, noise)
        return y

    return draw, None  # no key: the kernel holds this graph, so it must not be cached


@_logprob.register(RecordedRV)
def _log_density(
    op: RecordedRV, values: Any, rng: Any, size: Any, *inputs: Any, **kwargs: Any
) -> Any:
    spatial, mean, sigma, unseen = inputs
    latent = values[0][pt.as_tensor(op.recording.unseen)].set(unseen)
    return pm.logp(Autoregressive.dist(op.recording.process, spatial, mean, sigma), latent)


_support_point.register(RecordedRV, start_at_mean)


class Recorded(Distribution):
    @staticmethod
    def rv_op(recording: Recording, *parameters: Any, **kwargs: Any) -> Any:
        return apply_to_floats(RecordedRV(recording), *parameters, **kwargs)

    @classmethod
    def dist(cls, recording: Recording, *parameters: Any, **kwargs: Any) -> Any:
        return super().dist([recording, *parameters], **kwargs)
