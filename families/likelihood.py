"""A family's log-likelihood, scores and weights as NumPy functions of its predictors."""

from collections.abc import Callable, Mapping, Sequence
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
_LEAST_TO_TAPE = 200  # rows


def _only_where(conditions: list[Expression], value: Expression, other: Expression) -> Expression:
    return apply(ps.switch, reduce(lambda a, b: apply(ps.and_, a, b), conditions), value, other)


def _finite_or(value: Expression, other: Expression) -> Expression:
    return _only_where([apply(ps.lt, apply(ps.abs, value), _INFINITE)], value, other)


class _Conditional:
    """Outputs in two stages: what is fixed while the inputs `names` move, and then the rest."""

    def __init__(
        self, inputs: list[Expression], outputs: list[Expression], names: tuple[str, ...]
    ) -> None:
        self._inputs, self._outputs, self._moving = inputs, outputs, [*map(symbol, names)]
        self._fixed = fixed_parts(outputs, frozenset(names))

    @cached_property
    def programs(self) -> tuple[Program, Program]:
        fixed = self._fixed
        return Program(self._inputs, fixed), Program([*self._moving, *fixed], self._outputs)

    @cached_property
    def tapes(self) -> tuple[Tape, Tape] | None:
        """None if an operation is no ufunc, such as a long sum, which then takes most of the time."""
        fixed = self._fixed
        try:
            return on_tape(self._inputs, [], fixed), on_tape(self._moving, fixed, self._outputs)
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
        self._conditional: dict[tuple[str, ...], _Conditional] = {}
        self._scoring: dict[str, Program] = {}

    def conditional(self, names: tuple[str, ...]) -> _Conditional:
        if names not in self._conditional:
            # The fixed conditions come first, so that they are joined only once.
            checks = [self.valid[key] for key in sorted(self.valid, key=names.__contains__)]
            density = without_constants(self.density, frozenset(names))
            scores = [derivative(self.density, name) for name in names]
            outputs = [_only_where(checks, density, _IMPOSSIBLE), *scores]
            self._conditional[names] = _Conditional(self.inputs, outputs, names)
        return self._conditional[names]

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
        parameters: str | Sequence[str],
        y: ArrayLike,
        etas: Mapping[str, ArrayLike],
        trials: ArrayLike | None = None,
    ) -> Callable[..., Sequence[np.ndarray]]:
        """Each row's log-likelihood, and then its scores, as a function of these predictors.

        The log-likelihood omits terms that are constant in them, and is -inf or NaN for an invalid
        row. The function may keep the arrays it was given: do not change them in place.
        """
        names = (parameters,) if isinstance(parameters, str) else tuple(parameters)
        for name in names:
            require_choice("parameter", name, self.links)
        hoist, finish = self._programs.conditional(names).programs
        arrays, shape = self._arrays(y, {**etas, **dict.fromkeys(names, 0.0)}, trials)
        fixed = hoist.parts(arrays)

        def evaluate(*moving: ArrayLike) -> list[np.ndarray]:
            own = [np.asarray(eta, dtype=float) for eta in moving]
            return finish([*own, *fixed], np.broadcast_shapes(shape, *(x.shape for x in own)))

        return evaluate

    def given_rows(
        self,
        parameters: Sequence[str],
        y: np.ndarray,
        etas: Mapping[str, np.ndarray],
        trials: np.ndarray | None,
    ) -> Callable[..., Any]:
        """`given` in compiled code, for vectors that are equally long."""
        if (tapes := self._programs.conditional(tuple(parameters)).tapes) is None:
            return self.given(parameters, y, etas, trials)
        hoist, finish = tapes
        data = [y, trials] if self.family.needs_trials else [y]
        return HeldTape(finish, hoist(np.array([*data, *map(etas.get, self.links)], float)))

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
        program, (arrays, shape) = self._programs.scoring(parameter), self._arrays(y, etas, trials)
        is_by_row = len(shape) == 1 and all(array.shape == shape for array in arrays)
        if is_by_row and shape[0] >= _LEAST_TO_TAPE and program.tape is not None:
            score, weight = program.tape(np.array(arrays))
        else:
            score, weight = program(arrays, shape)
        return score, weight
