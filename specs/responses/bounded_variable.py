"""Censored, truncated and interval responses as a PyMC distribution.

Few families have a cdf that PyTensor can differentiate, so the likelihood calls back to NumPy.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Distribution, _support_point
from pymc.logprob.abstract import _logprob
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_funcify, numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from ...families.bounded import LAWS
from ...terms.limits import Seen, censor
from .rows import BoundedRows


@dataclass(frozen=True, eq=False)
class BoundedSample:
    """Its methods take the predictors as the rows of a matrix."""

    rows: BoundedRows
    word: str
    lower: np.ndarray
    upper: np.ndarray
    case_weights: np.ndarray | float

    def _etas(self, matrix: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.rows.likelihood.links, matrix, strict=True))

    def log_density_and_scores(self, y: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """As the rows of a matrix."""
        ends, etas = self.rows.ends, self._etas(matrix)
        if self.word == "censored":
            ends = censor(y, self.lower, self.upper)
        elif self.word == "probit":
            ends = Seen.of_signs(y)
        elif self.word == "interval":
            ends = Seen(np.where(ends.exact, y, ends.low), np.where(ends.exact, y, ends.high))
        rows = replace(self.rows, y=y, ends=ends)
        scores = (rows.score_and_weight(name, etas)[0] for name in etas)
        values = np.array([rows.log_density(etas), *scores])
        return np.where(np.asarray(self.case_weights) > 0, values, 0) * self.case_weights

    def draw(self, seed: int, matrix: np.ndarray) -> np.ndarray:
        """An interval's response is drawn as if it were seen exactly."""
        family, rng = self.rows.likelihood.family, np.random.default_rng(seed)
        keywords = self.rows.keywords(self._etas(matrix))
        if self.word not in LAWS:
            draws = family.random(rng, **keywords)
            return np.ascontiguousarray(draws > 0 if self.word == "probit" else draws, float)
        law = LAWS[self.word](family)
        return np.ascontiguousarray(law.random(rng, self.lower, self.upper, **keywords))


class _LogDensity(Op):
    """Gives each row's log density, and its scores."""

    __props__ = ("sample",)

    def __init__(self, sample: BoundedSample) -> None:
        self.sample = sample

    def make_node(self, y: TensorVariable, etas: TensorVariable) -> Apply:
        return Apply(self, [y.astype("float64"), etas], [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        values = self.sample.log_density_and_scores(*inputs)
        outputs[0][0], outputs[1][0] = values[0], values[1:]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            raise NotImplementedError("A bounded response has no second derivatives in PyTensor.")
        return [grad_not_implemented(self, 0, inputs[0]), cotangents[0] * outputs[1]]


@numba_funcify.register(_LogDensity)
def _log_density_under_numba(op: _LogDensity, **kwargs: Any) -> Callable[..., Any]:
    in_python = op.sample.log_density_and_scores

    @numba_njit
    def evaluate(y: np.ndarray, etas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with numba.objmode(values="float64[:, ::1]"):
            values = in_python(y, etas)
        return values[0].copy(), values[1:].copy()

    return evaluate


class BoundedRV(RandomVariable):
    name = "bounded"
    signature = "(k,n)->(n)"
    dtype = "float64"
    _print_name = ("Bounded", "\\operatorname{Bounded}")
    __props__ = (*RandomVariable.__props__, "sample")

    def __init__(self, sample: BoundedSample, **kwargs: Any) -> None:
        self.sample = sample
        super().__init__(**kwargs)

    def __str__(self) -> str:
        return "bounded_rv"

    def rng_fn(self, rng: np.random.Generator, etas: Any, size: Any) -> np.ndarray:
        etas = np.broadcast_to(etas, (*(size or etas.shape[:-2]), *etas.shape[-2:]))
        each = etas.reshape(-1, *etas.shape[-2:])
        draws = [self.sample.draw(int(rng.integers(2**62)), matrix) for matrix in each]
        return np.reshape(draws, (*etas.shape[:-2], -1))


@numba_core_rv_funcify.register(BoundedRV)
def _draw_under_numba(op: BoundedRV, node: Any) -> tuple[Callable[..., np.ndarray], None]:
    in_python = op.sample.draw

    @numba_njit
    def draw(rng: np.random.Generator, etas: Any) -> np.ndarray:
        seed: Any = rng.integers(0, 2**62)
        with numba.objmode(y="float64[::1]"):
            y = in_python(seed, etas)
        return y

    return draw, None  # no key: the kernel holds this model's rows, so it must not be cached


@_logprob.register(BoundedRV)
def _log_density(
    op: BoundedRV, values: Any, rng: Any, size: Any, etas: TensorVariable, **kwargs: Any
) -> TensorVariable:
    return _LogDensity(op.sample)(values[0], etas)[0].sum()


@_support_point.register(BoundedRV)
def _start(op: BoundedRV, rv: Any, *inputs: Any) -> TensorVariable:
    return pt.as_tensor(op.sample.rows.y)


class BoundedResponse(Distribution):
    @staticmethod
    def rv_op(sample: BoundedSample, etas: Any, rng: Any = None, **kwargs: Any) -> TensorVariable:
        rng = pt.random.shared_rng(seed=None) if rng is None else rng
        return BoundedRV(sample)(etas, rng=rng, return_next_rng=True, **kwargs)[1]

    @classmethod
    def dist(cls, sample: BoundedSample, etas: list[TensorVariable], **kwargs: Any) -> Any:
        matrix = pt.stack([pt.broadcast_to(eta, (len(sample.lower),)) for eta in etas])
        return super().dist([sample, matrix.astype("float64")], **kwargs)
