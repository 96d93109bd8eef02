"""The move that trades a scaled curve's size against its factors."""

from copy import copy

import numpy as np

from ..solvers.blocks.block import Block, Prior
from ..solvers.blocks.conditional import Conditional
from ..solvers.blocks.model import Model, State
from ..solvers.parts import FieldPart
from .block_moves import Surrogate
from .moves import StepSize, acceptance

_WORTHWHILE = 2.0  # the curve's size must be this much freer with the factors than without


class Rescaling:
    """The curve grows by exp(s) while the factors shrink, which leaves their product as it was.

    The factors must still average one, so they shrink towards a vector with mean one that lies
    where the data say least about them. Both sds follow, so that the priors barely notice.
    """

    def __init__(self, model: Model, scale: FieldPart) -> None:
        assert scale.curve is not None
        self._model, self._scale, self._curve = model, scale, model.dense_part(scale.curve)
        self._factors = Block(model, model.with_levels(scale))
        self._block = Block(model, [self._curve, *self._factors.parts])
        self._step_size = StepSize(target=0.44, largest=2.0, first=0.1)

    def for_another_chain(self) -> "Rescaling":
        twin = copy(self)
        twin._step_size = copy(self._step_size)
        return twin

    def prepare(self, surrogate: Surrogate) -> None:
        """Finds the constrained alpha that is nearest to a constant 1, by the data and the prior."""
        block, state, name = self._factors, surrogate.state, self._scale.parameter
        conditional, (x, hyper) = Conditional(block, state), block.gather(state)
        weight, slope = surrogate.weights[name, name], conditional.slopes(x)[0]
        assert slope is not None
        self._active = False
        try:
            factor = Prior(block, hyper).factor(conditional.information(surrogate.weights, x))
        except np.linalg.LinAlgError:
            return
        gradient = conditional.pull({name: weight * slope}, x)
        nearest = factor.solve(gradient)
        by_part = block.split(nearest)
        self._nearest = {
            part.name: part.term.sums.centre(by_part[part.name]) for part in block.fields
        }
        stiffness = weight @ slope**2 - gradient @ nearest
        curve = self._curve.values(state.free[self._curve.name])
        alone = weight @ (curve * self._model.alone(self._scale.name, state.free)) ** 2
        self._active = alone > _WORTHWHILE * stiffness
        self._step_size.restart()

    def update(self, state: State, rng: np.random.Generator, *, tuning: bool) -> None:
        if not self._active:
            return
        model, curve, scale, name = self._model, self._curve, self._scale, self._scale.parameter
        given = model.response.rows.given([name], state.eta)
        values = model.alone(curve.name, state.free)

        def log_density(each: State) -> float:
            x, hyper = self._block.gather(each)
            prior = Prior(self._block, hyper)
            likelihood = model.response.weighted(given(each.eta[name])[0]).sum()
            return likelihood + prior.at(x)[0] + prior.log_hyperprior

        current, growth = log_density(state), 1.0
        for _ in range(2):
            s = self._step_size.value * rng.standard_normal()
            moved, log_jacobian = self._moved(state, s)
            before, after = (
                scale.effect.outer.apply(scale.effect.whole(each.free)) for each in (state, moved)
            )
            change = (growth * (np.exp(s) * after - before)).take(scale.rows)
            moved.eta[name] = state.eta[name] + change * values
            proposed = log_density(moved)
            chance = acceptance(proposed + log_jacobian - current)
            if tuning:
                self._step_size.learn(chance)
            if rng.random() < chance:
                state.free, state.hyper, state.eta = moved.free, moved.hyper, moved.eta
                current, growth = proposed, growth * np.exp(s)

    def _moved(self, state: State, s: float) -> tuple[State, float]:
        """All but its predictor, and the log Jacobian."""
        curve, moved = self._curve, state.copy()
        moved.free[curve.name] = state.free[curve.name] * np.exp(s)
        moved.hyper[curve.name] = state.hyper[curve.name] + s * curve.smoothing.free
        log_jacobian = s * curve.size
        for part in self._factors.fields:
            alpha, nearest = state.free[part.name], self._nearest[part.name]
            if part.positive:
                moved.free[part.name] = alpha - s * nearest
            else:
                moved.free[part.name] = np.exp(-s) * (alpha + nearest) - nearest
                moved.hyper[part.name] = state.hyper[part.name] - s * part.smoothing.free
                log_jacobian -= s * part.term.sums.rank
        return moved, log_jacobian
