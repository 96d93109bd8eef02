"""Penalised likelihood, by the block solver."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._messages import require_choice, warn
from ..numerics.factor import Factor
from ..solvers.blocks.block import Block, Prior
from ..solvers.blocks.conditional import Conditional, observed_weights
from ..solvers.blocks.fitting import PenalisedFit
from ..solvers.blocks.model import Model, State
from ..solvers.blocks.second_start import best_fit
from ..solvers.blocks.solver import BlockSolver
from ..solvers.kriged import kriged_effects
from ..solvers.parts import DensePart, FieldPart
from ..specs.variables import Draws, Role, draw_count
from .estimate import Estimate
from .least_squares import TOLERATED_SHARE

_FARTHEST_FACTOR = 4


def estimate_by_blocks(solver: BlockSolver, *, smoothing: str = "ml", k: float = 2.0) -> Estimate:
    model = solver.model
    require_choice("smoothing", smoothing, ("ml", "gaic", "gcv"))
    if not 0 < k < np.inf:
        raise ValueError(f"k must be a positive number, not {k!r}.")
    fit = best_fit(model, smoothing, k)
    if (scale := _runaway_scale(model, fit.state)) is not None:
        fit = replace(fit, unsettled=scale.parameter)
        warn(
            f"The fit did not converge to a useful maximum: the factors {scale.name} average "
            f"{model.alone(scale.name, fit.state.free).mean():.2g} over the rows instead of about "
            "1, and regions with few rows make up the difference. Use positive=True, larger "
            "regions, or sz.sample."
        )
    elif not fit.converged:
        warn(
            f"The fit did not converge: {fit.unsettled} was still moving after {fit.cycles} cycles. "
            "The likelihood may have no maximum, as when a term singles out a few rows or the "
            "parameter heads for the end of its range. Simplify its formula or the family, or use "
            "sz.sample."
        )
    else:
        _warn_of_many_coefficients(model, fit)
    return to_estimate(model, fit, smoothing)


def _is_least_squares(model: Model) -> bool:
    """Whether mu is a linear model of a normal response, or of its logarithm, with one sigma."""
    if not model.response.is_normal:
        return False
    is_plain = list(model.parts) == ["mu_beta", "sigma_beta"]
    return is_plain and model.spec.predictors["sigma"].formula.linear == [()]


def _residual_freedom(model: Model) -> float:
    """n - k for least squares, and otherwise infinite."""
    if not _is_least_squares(model):
        return np.inf
    freedom = model.response.row_count - model.parts["mu_beta"].size
    return freedom if freedom > 0 else np.inf


def _error_inflation(model: Model) -> float:
    """From mu's standard errors with the variance RSS / n to those with RSS / (n - k)."""
    freedom = _residual_freedom(model)
    return float(np.sqrt(model.response.row_count / freedom)) if freedom < np.inf else 1.0


def _warn_of_many_coefficients(model: Model, fit: PenalisedFit) -> None:
    parts, rows = model.parts.values(), model.response.row_count
    is_share = model.response.family.name in ("ZIP", "ZAP", "ZIBI", "ZABI")  # that of extra zeros
    has_spread = not is_share and any(part.parameter == "sigma" for part in parts)
    used = sum(fit.edf[part.name] for part in parts if part.parameter == "mu")
    has_spread &= not kriged_effects(model.spec.predictors["mu"])  # then the fit counts them
    if has_spread and used > TOLERATED_SHARE * rows and _error_inflation(model) == 1:
        warn(
            f"The coefficients of mu use {used:.0f} degrees of freedom of {rows:,.0f} rows. Maximum "
            "likelihood does not count them, so sigma and the standard errors are too small. "
            "Use sz.sample, which counts them, or fewer terms."
        )


def _runaway_scale(model: Model, state: State) -> FieldPart | None:
    """A huge curve with tiny factors where the rows are can escape the factors' penalty."""
    for name, part in model.parts.items():
        if isinstance(part, FieldPart) and part.curve and not (part.positive or part.is_level):
            factors = model.alone(name, state.free)
            if not 1 / _FARTHEST_FACTOR < np.abs(factors).mean() < _FARTHEST_FACTOR:
                return part
    return None


def to_estimate(model: Model, fit: PenalisedFit, smoothing: str) -> Estimate:
    state = fit.state
    free = {name: values[None] for name, values in state.free.items()}
    for name, part in model.parts.items():
        if isinstance(part, FieldPart):
            free[name] = part.term.sums.centre(free[name])
    draw = model.variables(free, {name: values[None] for name, values in state.hyper.items()})
    penalised = frozenset(name for name, part in model.parts.items() if part.smoothing.size)
    edf: list[tuple[str, float]] = []
    for name, part in model.parts.items():
        if name == model.spec.predictors[part.parameter].beta:
            terms = Counter(model.spec.predictors[part.parameter].coefficients.design.terms)
            edf += [(f"{part.parameter}_{term}", float(size)) for term, size in terms.items()]
        else:
            edf.append((name, fit.edf[name]))
    return Estimate(
        method=f"penalised likelihood with local {smoothing.upper()}" if penalised else "ML",
        loglik=model.response.log_likelihood(state.eta),
        edf=pd.Series([size for _, size in edf], [name for name, _ in edf], name="edf"),
        converged=fit.converged,
        attrs={"cycles": fit.cycles},
        _spec=model.spec,
        _values={name: values[0] for name, values in draw.items()},
        _errors=_JointErrors(model, state, fit.converged, _share_left(model, fit)),
        _admissible=_all_admissible,
        _held=frozenset(model.spec.names(Role.HYPERPARAMETER)),
        _bulky=penalised & set(draw) | _further_values(model),
        _freedom=_residual_freedom(model),
    )


def _share_left(model: Model, fit: PenalisedFit) -> float | None:
    """Of the rows' degrees of freedom, by a kriged mean. None without one."""
    if not kriged_effects(model.spec.predictors["mu"]):
        return None
    used = sum(fit.edf[name] for name, part in model.parts.items() if part.parameter == "mu")
    return max(1 - used / model.response.row_count, 0.01)


def _further_values(model: Model) -> set[str]:
    fields = (part for part in model.parts.values() if isinstance(part, FieldPart))
    return {part.name + ending for part in fields for ending in part.term.further_values}


def _all_admissible(draws: Draws) -> np.ndarray:
    """The links keep every parameter in its range."""
    return np.ones(draw_count(draws), bool)


@dataclass(frozen=True, eq=False)
class _JointErrors:
    """From the observed information of all parts together, given the smoothing sds.

    It is worked out when first asked for. Where it is not positive definite, the expected
    information of each parameter alone stands in.
    """

    model: Model
    state: State
    converged: bool
    share_left: float | None

    @cached_property
    def _block(self) -> Block:
        return Block(self.model, self.model.parts.values(), with_priors=False)

    @cached_property
    def _factor(self) -> Factor | None:
        block, etas = self._block, self.state.eta
        conditional, (x, hyper) = Conditional(block, self.state), block.gather(self.state)
        expected = {
            (name, name): self.model.response.score_and_weight(name, etas)[1]
            for name in block.parameters
        }
        # Beside a kriged mean the other parameters are not at the joint maximum.
        is_kriged = self.share_left is not None
        for pair in expected.keys() - {("mu", "mu")}:
            expected[pair] = expected[pair] * (self.share_left or 1) ** 2
        with np.errstate(all="ignore"):
            observed = [] if is_kriged else [observed_weights(self.model, etas, block.parameters)]
            for weights in (*observed, expected):
                try:
                    factor = Prior(block, hyper).factor(conditional.information(weights, x))
                except np.linalg.LinAlgError:
                    continue
                if observed and weights is expected and self.converged:
                    warn(
                        "The observed information is not positive definite, so the standard errors "
                        "use the expected information of each parameter alone, and may be too small."
                    )
                return factor
        return None

    @property
    def width(self) -> int:
        return self._block.size

    @property
    def shared_width(self) -> int:
        return self._block.size if self._factor is None else self._factor.dense_size

    def _to_variable(self, name: str) -> np.ndarray:
        """The derivative of a part's variable in its free coefficients; a diagonal for a field."""
        if (part := self.model.parts.get(name)) is None:
            return np.ones(1)
        if isinstance(part, DensePart):
            slopes = part.chain(part.to_coefficients, self.state.free[name])
            return slopes * (_error_inflation(self.model) if name == "mu_beta" else 1)
        return np.exp(part.effect.whole(self.state.free)) if part.positive else np.ones(1)

    def deviations(self, noise: np.ndarray) -> Draws:
        if self._factor is None:
            raise ValueError(
                "The fit has no standard errors, as its information matrix is singular."
            )
        free = self._block.split(np.array([self._factor.colour(row) for row in noise]))
        deviations = {}
        for dense in self._block.dense:
            deviations[dense.name] = free[dense.name] @ self._to_variable(dense.name).T
        for field in self._block.fields:
            if not field.is_level:
                for name, values in field.effect.linear_values(free).items():
                    deviations[name] = values * self._to_variable(name)
        return deviations

    def sd(self) -> dict[str, np.ndarray]:
        if self._factor is None:
            return {}
        block, root, errors = self._block, self._factor.dense_root(), {}
        for dense in block.dense:
            own = self._to_variable(dense.name) @ root[block.place_of[dense.name]]
            errors[dense.name] = np.linalg.norm(own, axis=1)
        if block.sparse is not None and self._factor.sparse is not None:
            for name, variances in block.sparse.variances(self._factor.sparse, root).items():
                errors[name] = np.sqrt(variances) * self._to_variable(name)
        return errors
