"""The move that trades a scaled curve's size against its factors."""

import numpy as np

from ..specs.distributional.block import Block, Prior
from ..specs.distributional.conditional import Conditional
from ..specs.distributional.parts import FieldPart, State
from ..specs.distributional.spec import DistributionalSpec
from .block_moves import Stride, Surrogate, acceptance

_WORTHWHILE = 2.0  # the curve's size must be this much freer with the factors than without


class Rescaling:
    """The curve grows by exp(s) while the factors shrink, which leaves their product as it was.

    The factors must still average one, so they shrink towards a vector with mean one that lies
    where the data say least about them. Both sds follow, so that the priors barely notice.
    """

    def __init__(self, spec: DistributionalSpec, scale: FieldPart) -> None:
        assert scale.curve is not None
        self._spec, self._scale, self._curve = spec, scale, spec.dense_part(scale.curve)
        self._factors = Block(spec, spec.with_levels(scale))
        self._block = Block(spec, [self._curve, *self._factors.parts])
        self._stride = Stride(0.44, largest=2.0, size=0.1)

    def prepare(self, surrogate: Surrogate) -> None:
        """Finds the constrained alpha that is nearest to a constant 1, by the data and the prior."""
        block, state, name = self._factors, surrogate.state, self._scale.parameter
        conditional, (x, log_sd) = Conditional(block, state), block.gather(state)
        weight, slope = surrogate.weights[name, name], conditional.slopes(x)[0]
        assert slope is not None
        self._active = False
        try:
            factor = Prior(block, log_sd).factor(conditional.information(surrogate.weights, x))
        except np.linalg.LinAlgError:
            return
        gradient = conditional.pull({name: weight * slope}, x)
        nearest = factor.solve(gradient)
        by_part = block.split(nearest)
        self._nearest = {part.name: part.centre(by_part[part.name]) for part in block.fields}
        stiffness = weight @ slope**2 - gradient @ nearest
        curve = self._curve.values(state.free[self._curve.name])
        alone = weight @ (curve * self._spec.factors(self._scale.name, state.free)) ** 2
        self._active = alone > _WORTHWHILE * stiffness
        self._stride.restart()

    def update(self, state: State, rng: np.random.Generator, *, tuning: bool) -> None:
        if not self._active:
            return
        spec, curve, scale, name = self._spec, self._curve, self._scale, self._scale.parameter
        given = spec.likelihood.given(name, spec.y, state.eta, spec.trials)
        values = curve.values(state.free[curve.name])

        def log_density(each: State) -> float:
            x, log_sd = self._block.gather(each)
            prior = Prior(self._block, log_sd)
            likelihood = spec.weighted(given(each.eta[name])[0]).sum()
            return likelihood + prior.at(x)[0] + prior.log_sd_density

        current, growth = log_density(state), 1.0
        for _ in range(2):
            s = self._stride.value * rng.standard_normal()
            moved, log_jacobian = self._moved(state, s)
            before, after = (scale.term.factor(scale.whole(each.free)) for each in (state, moved))
            change = (growth * (np.exp(s) * after - before)).take(scale.rows)
            moved.eta[name] = state.eta[name] + change * values
            proposed = log_density(moved)
            chance = acceptance(proposed + log_jacobian - current)
            if tuning:
                self._stride.learn(chance)
            if rng.random() < chance:
                state.free, state.log_sd, state.eta = moved.free, moved.log_sd, moved.eta
                current, growth = proposed, growth * np.exp(s)

    def _moved(self, state: State, s: float) -> tuple[State, float]:
        """All but its predictor, and the log Jacobian."""
        curve, moved = self._curve, state.copy()
        moved.free[curve.name] = state.free[curve.name] * np.exp(s)
        moved.log_sd[curve.name] = state.log_sd[curve.name] + s * curve.smoothing.free
        log_jacobian = s * curve.size
        for part in self._factors.fields:
            alpha, nearest = state.free[part.name], self._nearest[part.name]
            if part.term.positive:
                moved.free[part.name] = alpha - s * nearest
            else:
                moved.free[part.name] = np.exp(-s) * (alpha + nearest) - nearest
                moved.log_sd[part.name] = state.log_sd[part.name] - s * part.smoothing.free
                log_jacobian -= s * part.term.rank
        return moved, log_jacobian
