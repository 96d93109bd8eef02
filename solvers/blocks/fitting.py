"""The maximum of the penalised likelihood, by Fisher scoring on one parameter at a time.

That is Rigby and Stasinopoulos's algorithm, with all of a parameter's terms solved together. A
Newton step across the parameters follows each cycle, which would crawl where they are correlated.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...numerics.factor import Factor, Information
from ..kriged import kriged_effects
from ..parts import DensePart
from .block import Block, Prior, parameter_blocks
from .conditional import Conditional, observed_weights
from .leverages import unshrunk_mean
from .model import Model, State
from .smoothing import Smoother, WorkingModel, freedom

_MOST_CYCLES = 300
_RUNAWAY = 1e13  # a row with this many times the usual information is being fitted exactly


@dataclass(frozen=True, eq=False)
class PenalisedFit:
    state: State
    edf: dict[str, float]
    cycles: int
    unsettled: str | None
    """The parameter that was still moving most, if the fit did not converge."""
    bounded: bool
    """Whether the likelihood levelled off, even if a predictor did not."""

    @property
    def converged(self) -> bool:
        return self.unsettled is None


def fit_penalised(
    model: Model,
    criterion: str = "ml",
    k: float = 2.0,
    *,
    blocks: list[Block] | None = None,
    most_cycles: int = _MOST_CYCLES,
    tolerance: float | None = None,
    start: State | None = None,
) -> PenalisedFit:
    """With `blocks` that have priors, it is a rough posterior mode instead."""
    rough = blocks is not None
    is_kriged = bool(kriged_effects(model.spec.predictors["mu"])) and len(model.spec.predictors) > 1
    joint = None if blocks or is_kriged else joint_block(model, with_priors=False)
    blocks = blocks or parameter_blocks(model, with_priors=False)
    owners = {part.name: block for block in reversed(blocks) for part in block.parts}
    smoothers = [
        Smoother(
            block,
            {name for name, owner in owners.items() if owner is block},
            criterion,
            k,
            rough=rough,
        )
        for block in blocks
    ]
    tolerance = tolerance or (1e-5 if any(smoother.free.any() for smoother in smoothers) else 1e-9)
    state = start or model.start()
    solved: dict[Block, tuple[Prior, Factor]] = {}
    usual = {
        name: np.mean(model.response.score_and_weight(name, state.eta)[1])
        for name in model.spec.predictors
    }
    history, unsettled, bounded = [state.copy()], None, False
    for cycle in range(most_cycles):
        weights = {}
        try:
            with np.errstate(all="ignore"):
                for block, smoother in zip(blocks, smoothers, strict=True):
                    (name,) = block.parameters
                    mu = state.eta["mu"]
                    if is_kriged and name != "mu":
                        state.eta["mu"] = unshrunk_mean(state, solved)
                    score, weights[name] = _scoring_terms(model, name, state, usual[name])
                    solved[block] = _score_block(
                        block, smoother, state, score, weights[name], adapt=cycle > 0
                    )
                    if name != "mu":
                        state.eta["mu"] = mu
                if joint is not None and cycle > 0:
                    _newton_step(joint, state)
        except np.linalg.LinAlgError:
            state, unsettled = history[-1], _most_moved(model, history[0], state)
            break
        changes = {name: state.eta[name] - history[-1].eta[name] for name in weights}
        history = [*history[-5:], state.copy()]
        if cycle > 1 and sum(weights[name] @ changes[name] ** 2 for name in weights) < tolerance:
            # The likelihood can level off while a predictor still heads for infinity.
            drifting = (
                max(np.abs(changes[name]).max() / model.units[name] for name in changes) > 0.1
            )
            unsettled = _most_moved(model, history[0], state) if drifting else None
            bounded = True
            break
    else:
        unsettled = _most_moved(model, history[0], state)
    edf = {name: float(part.size) for name, part in model.parts.items()}
    for block, (prior, factor) in reversed(solved.items()):
        edf |= freedom(block, prior, factor).by_part
    return PenalisedFit(state, edf, cycle + 1, unsettled, bounded)


def joint_block(model: Model, *, with_priors: bool) -> Block | None:
    """The dense parts of all parameters, or only the linear ones if that would be costly."""
    parts = [part for part in model.parts.values() if isinstance(part, DensePart)]
    if len(model.response.y) * sum(part.size for part in parts) ** 2 > 3e8:
        parts = [part for part in parts if part.name == model.spec.predictors[part.parameter].beta]
    if len({part.parameter for part in parts}) < 2:
        return None
    return Block(model, parts, with_priors=with_priors)


def _scoring_terms(
    model: Model, name: str, state: State, usual: float
) -> tuple[np.ndarray, np.ndarray]:
    score, weight = model.response.score_and_weight(name, state.eta)
    if weight.max() > _RUNAWAY * min(
        np.median(weight[weight > 0]) if weight.any() else 0, 1e10 * usual
    ):
        raise np.linalg.LinAlgError
    return score, weight + model.response.weighted(np.full(len(weight), 1e-14 * weight.mean()))


def _score_block(
    block: Block,
    smoother: Smoother,
    state: State,
    score: np.ndarray,
    weight: np.ndarray,
    *,
    adapt: bool,
) -> tuple[Prior, Factor]:
    (name,), conditional = block.parameters, Conditional(block, state)
    (x, hyper), weight = block.gather(state), block.working_weights(weight)
    information = conditional.information({(name, name): weight}, x)
    if adapt and smoother.free.any():
        weighted = score + weight * conditional.working_response(x)[name]
        squares = weighted[weight > 0] ** 2 @ (1 / weight[weight > 0])
        hyper = smoother.step(
            hyper, WorkingModel(information, conditional.pull({name: weighted}, x), squares)
        )
    return _climb(conditional, state, information, Prior(block, hyper))


def _climb(
    conditional: Conditional, state: State, information: Information, prior: Prior
) -> tuple[Prior, Factor]:
    """Takes the Newton step, halved until the penalised likelihood rises by a fair share."""
    point, factor = conditional.at(), prior.factor(information)
    log_prior, gradient = prior.at(point.x)
    gradient = gradient + conditional.pull(point.scores, point.x)
    step = factor.solve(gradient)
    promised, start = gradient @ step, point.log_likelihood + log_prior
    for length in 0.5 ** np.arange(25):
        trial = conditional.at(point.x + length * step)
        gain = trial.log_likelihood + prior.at(trial.x)[0] - start
        if gain >= 0.1 * length * promised - 1e-13 * abs(start) and np.isfinite(gain):
            point = trial
            break
    conditional.block.store(state, point.x, point.etas, prior.hyper)
    return prior, factor


def _newton_step(block: Block, state: State) -> None:
    conditional, (x, hyper) = Conditional(block, state), block.gather(state)
    information = conditional.information(
        observed_weights(block.model, state.eta, block.parameters), x
    )
    with suppress(np.linalg.LinAlgError):  # far from the maximum the curvature may be indefinite
        _climb(conditional, state, information, Prior(block, hyper))


def _most_moved(model: Model, before: State, after: State) -> str:
    return max(
        model.spec.predictors,
        key=lambda p: np.abs(after.eta[p] - before.eta[p]).max() / model.units[p],
    )
