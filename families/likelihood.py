"""A family's log-likelihood, scores and weights as NumPy functions of its predictors."""

from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np
import pytensor.scalar as ps
from numpy.typing import ArrayLike

from .._messages import require_choice
from ..numerics.tape import HeldTape, Tape, UnrecordableError
from .density import Density
from .evaluator import Program, on_tape
from .expression import (
    ZERO,
    Expression,
    apply,
    derivative,
    fixed_parts,
    number,
    symbol,
    trace,
    without_constants,
)
from .links import Link, resolve_links

_INFINITE = number(np.inf)
_IMPOSSIBLE = number(-np.inf)


def _only_where(conditions: list[Expression], value: Expression, other: Expression) -> Expression:
    return apply(ps.switch, reduce(lambda a, b: apply(ps.and_, a, b), conditions), value, other)


def _finite_or(value: Expression, other: Expression) -> Expression:
    return _only_where([apply(ps.lt, apply(ps.abs, value), _INFINITE)], value, other)


class _Conditional:
    """Outputs in two stages: what is fixed while the input `name` moves, and then the rest."""

    def __init__(self, inputs: list[Expression], outputs: list[Expression], name: str) -> None:
        fixed = fixed_parts(outputs, name)
        self._stages = [(inputs, fixed), ([symbol(name), *fixed], outputs)]

    @cached_property
    def programs(self) -> list[Program]:
        return [Program(*stage) for stage in self._stages]

    @cached_property
    def tapes(self) -> list[Tape] | None:
        """None if an operation is no ufunc, such as a long sum, which then takes most of the time."""
        try:
            return [on_tape(*stage) for stage in self._stages]
        except UnrecordableError:
            return None


class _Programs:
    """The expressions of one family and its links. Each program is made when first needed."""

    def __init__(self, family: Density, links: tuple[Link, ...]) -> None:
        self.family = family
        data = {name: symbol(name) for name in ("y", "trials")[: 1 + family.needs_trials]}
        self.inputs = [*data.values(), *map(symbol, family.links)]
        self.parameters = {
            name: trace(lambda eta, link=link: link.symbolic_inverse(eta), {"eta": symbol(name)})
            for name, link in zip(family.links, links, strict=True)
        }
        self.arguments = {**data, **self.parameters}
        self.density = trace(lambda y, **p: family.log_density(y, **p), self.arguments)
        self.valid = {"y": trace(family.support.symbolic_contains, data)}
        for name, value in self.parameters.items():
            self.valid[name] = trace(family.range_of(name).contains, {"value": value})
        checked = _finite_or(self.density, _IMPOSSIBLE)
        self.log_density = Program(
            self.inputs, [_only_where([*self.valid.values()], checked, _IMPOSSIBLE)]
        )
        self._conditional: dict[str, _Conditional] = {}
        self._scoring: dict[str, Program] = {}

    def conditional(self, name: str) -> _Conditional:
        if name not in self._conditional:
            others = [valid for key, valid in self.valid.items() if key != name]
            density = without_constants(self.density, name)
            outputs = [
                _only_where([*others, self.valid[name]], density, _IMPOSSIBLE),
                derivative(self.density, name),
            ]
            self._conditional[name] = _Conditional(self.inputs, outputs, name)
        return self._conditional[name]

    def scoring(self, name: str) -> Program:
        if name not in self._scoring:
            score = _finite_or(derivative(self.density, name), ZERO)
            weight = _finite_or(apply(ps.sqr, score), ZERO)
            arguments = {key: value for key, value in self.arguments.items() if key != "y"}
            information = trace(self.family.information, arguments)
            if name in information:
                slope = derivative(self.parameters[name], name)
                expected = apply(ps.mul, apply(ps.mul, information[name], slope), slope)
                usable = [apply(ps.ge, expected, ZERO), apply(ps.lt, expected, _INFINITE)]
                weight = _only_where(usable, expected, weight)
            outputs = [_only_where([*self.valid.values()], x, ZERO) for x in (score, weight)]
            self._scoring[name] = Program(self.inputs, outputs)
        return self._scoring[name]


_programs = lru_cache(maxsize=128)(_Programs)


class Likelihood[F: Density]:
    """The likelihood of each row, given the predictors `etas` of all parameters on the link scale.

    Arguments broadcast, and what depends only on constant predictors is computed once, not by row.
    """

    def __init__(self, family: F, links: Mapping[str, str | Link] | None = None) -> None:
        self.family = family
        self.links = resolve_links(family, links)

    @property
    def _programs(self) -> _Programs:
        return _programs(self.family, tuple(self.links.values()))

    def _arrays(
        self, y: ArrayLike, etas: Mapping[str, ArrayLike], trials: ArrayLike | None
    ) -> tuple[list[np.ndarray], tuple[int, ...]]:
        self.family.check_arguments(etas, trials)
        data = [y, trials] if self.family.needs_trials else [y]
        arrays = [np.asarray(x, dtype=float) for x in (*data, *map(etas.get, self.links))]
        return arrays, np.broadcast(*arrays).shape

    def parameters(self, etas: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
        return {name: link.inverse(etas[name]) for name, link in self.links.items()}

    def log_density(
        self, y: ArrayLike, etas: Mapping[str, ArrayLike], trials: ArrayLike | None = None
    ) -> np.ndarray:
        """Never NaN: -inf outside the support, and for parameters out of range or overflowing."""
        return self._programs.log_density(*self._arrays(y, etas, trials))[0]

    def given(
        self,
        parameter: str,
        y: ArrayLike,
        etas: Mapping[str, ArrayLike],
        trials: ArrayLike | None = None,
    ) -> Callable[[ArrayLike], tuple[np.ndarray, np.ndarray]]:
        """The log-likelihood and score of each row as a function of one parameter's predictor.

        The log-likelihood omits terms that are constant in that predictor, and is -inf or NaN for
        an invalid row. The function may keep the arrays it was given: do not change them in place.
        """
        require_choice("parameter", parameter, self.links)
        hoist, finish = self._programs.conditional(parameter).programs
        arrays, shape = self._arrays(y, {**etas, parameter: 0.0}, trials)
        fixed = hoist.parts(arrays)

        def evaluate(eta: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
            eta = np.asarray(eta, dtype=float)
            full = shape if eta.shape == shape else np.broadcast_shapes(shape, eta.shape)
            log_likelihood, score = finish([eta, *fixed], full)
            return log_likelihood, score

        return evaluate

    def given_rows(
        self,
        parameter: str,
        y: np.ndarray,
        etas: Mapping[str, np.ndarray],
        trials: np.ndarray | None,
    ) -> Callable[[np.ndarray], Any]:
        """`given` in compiled code, for vectors of floats that are equally long."""
        if (tapes := self._programs.conditional(parameter).tapes) is None:
            return self.given(parameter, y, etas, trials)
        hoist, finish = tapes
        others = [trials] * self.family.needs_trials + [etas[name] for name in self.links]
        return HeldTape(finish, hoist(y, np.array(others, float)))

    def score_and_weight(
        self,
        parameter: str,
        y: ArrayLike,
        etas: Mapping[str, ArrayLike],
        trials: ArrayLike | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The score and working weight of each row, for one parameter's predictor.

        The weight is the expected information, or the squared score where the family gives none.
        Both are finite: an invalid row gets zeros, and so does a score that overflows.
        """
        require_choice("parameter", parameter, self.links)
        score, weight = self._programs.scoring(parameter)(*self._arrays(y, etas, trials))
        return score, weight
