"""Penalised likelihood for the distributional engine."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._messages import require_choice, warn
from ..specs.base import Draws, draw_count
from ..specs.distributional.block import Block, Prior
from ..specs.distributional.conditional import Conditional, observed_weights
from ..specs.distributional.factor import Factor
from ..specs.distributional.fitting import PenalisedFit, fit_penalised
from ..specs.distributional.parts import FieldPart, State
from ..specs.distributional.spec import DistributionalSpec
from .estimate import Estimate
from .least_squares import TOLERATED_SHARE

_FARTHEST_FACTOR = 4


def estimate_distribution(
    spec: DistributionalSpec, *, smoothing: str = "ml", k: float = 2.0
) -> Estimate:
    require_choice("smoothing", smoothing, ("ml", "gaic", "gcv"))
    if not 0 < k < np.inf:
        raise ValueError(f"k must be a positive number, not {k!r}.")
    fit = fit_penalised(spec, smoothing, k)
    if (scale := _runaway_scale(spec, fit.state)) is not None:
        fit = replace(fit, unsettled=scale.parameter)
        warn(
            f"The fit did not converge to a useful maximum: the factors {scale.name} average "
            f"{spec.factors(scale.name, fit.state.free).mean():.2g} over the rows instead of about "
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
        _warn_of_many_coefficients(spec, fit)
    return to_estimate(spec, fit, smoothing)


def _row_count(spec: DistributionalSpec) -> float:
    return len(spec.y) if spec.case_weights is None else float(spec.case_weights.sum())


def _is_least_squares(spec: DistributionalSpec) -> bool:
    """Whether mu is a linear model of a normal response, or of its logarithm, with one sigma."""
    if spec.family.name not in ("NO", "LOGNO") or spec.likelihood.links["mu"].name != "identity":
        return False
    is_plain = list(spec.parts) == ["mu_beta", "sigma_beta"]
    return is_plain and spec.predictors["sigma"].formula.linear == [()]


def _residual_freedom(spec: DistributionalSpec) -> float:
    """n - k for least squares, and otherwise infinite."""
    if not _is_least_squares(spec):
        return np.inf
    freedom = _row_count(spec) - spec.parts["mu_beta"].size
    return freedom if freedom > 0 else np.inf


def _error_inflation(spec: DistributionalSpec) -> float:
    """From mu's standard errors with the variance RSS / n to those with RSS / (n - k)."""
    freedom = _residual_freedom(spec)
    return float(np.sqrt(_row_count(spec) / freedom)) if freedom < np.inf else 1.0


def _warn_of_many_coefficients(spec: DistributionalSpec, fit: PenalisedFit) -> None:
    parts, rows = spec.parts.values(), _row_count(spec)
    # ZIP's sigma is the share of extra zeros, not a spread.
    has_spread = spec.family.name != "ZIP" and any(part.parameter == "sigma" for part in parts)
    used = sum(fit.edf[part.name] for part in parts if part.parameter == "mu")
    if has_spread and used > TOLERATED_SHARE * rows and _error_inflation(spec) == 1:
        warn(
            f"The coefficients of mu use {used:.0f} degrees of freedom of {rows:,.0f} rows. Maximum "
            "likelihood does not count them, so sigma and the standard errors are too small. "
            "Use sz.sample, which counts them, or fewer terms."
        )


def _runaway_scale(spec: DistributionalSpec, state: State) -> FieldPart | None:
    """A huge curve with tiny factors where the rows are can escape the factors' penalty."""
    for name, part in spec.parts.items():
        if isinstance(part, FieldPart) and part.term.kind == "scale" and not part.term.positive:
            factors = spec.factors(name, state.free)
            if not 1 / _FARTHEST_FACTOR < np.abs(factors).mean() < _FARTHEST_FACTOR:
                return part
    return None


def to_estimate(spec: DistributionalSpec, fit: PenalisedFit, smoothing: str) -> Estimate:
    state = fit.state
    free = {
        name: (part.centre(state.free[name]) if isinstance(part, FieldPart) else state.free[name])[
            None
        ]
        for name, part in spec.parts.items()
    }
    draw = spec.variables(free, {name: values[None] for name, values in state.log_sd.items()})
    values = {name: value[0] for name, value in draw.items() if not spec.is_auxiliary(name)}
    penalised = frozenset(name for name, part in spec.parts.items() if part.smoothing.size)
    edf: list[tuple[str, float]] = []
    for name, part in spec.parts.items():
        if name == spec.predictors[part.parameter].beta:
            terms = Counter(spec.linear[part.parameter].terms)
            edf += [(f"{part.parameter}_{term}", float(size)) for term, size in terms.items()]
        else:
            edf.append((name, fit.edf[name]))
    return Estimate(
        f"penalised likelihood with local {smoothing.upper()}" if penalised else "ML",
        spec.log_likelihood(state.eta),
        pd.Series([size for _, size in edf], [name for name, _ in edf], name="edf"),
        fit.converged,
        {"cycles": fit.cycles},
        spec,
        values,
        _JointErrors(spec, state, fit.converged),
        _all_admissible,
        frozenset(f"{name}_sd" for name in penalised),
        penalised & set(values),
        _freedom=_residual_freedom(spec),
    )


def _all_admissible(draws: Draws) -> np.ndarray:
    """The links keep every parameter in its range."""
    return np.ones(draw_count(draws), bool)


@dataclass(frozen=True, eq=False)
class _JointErrors:
    """From the observed information of all parts together, given the smoothing sds.

    It is worked out when first asked for. Where it is not positive definite, the expected
    information of each parameter alone stands in.
    """

    spec: DistributionalSpec
    state: State
    converged: bool

    @cached_property
    def _block(self) -> Block:
        return Block(self.spec, self.spec.parts.values(), with_priors=False)

    @cached_property
    def _factor(self) -> Factor | None:
        block, etas = self._block, self.state.eta
        conditional, (x, log_sd) = Conditional(block, self.state), block.gather(self.state)
        expected = {
            (name, name): self.spec.score_and_weight(name, etas)[1] for name in block.parameters
        }
        with np.errstate(all="ignore"):
            for weights in (observed_weights(self.spec, etas, block.parameters), expected):
                try:
                    factor = Prior(block, log_sd).factor(conditional.information(weights, x))
                except np.linalg.LinAlgError:
                    continue
                if weights is expected and self.converged:
                    warn(
                        "The observed information is not positive definite, so the standard errors "
                        "use the expected information of each parameter alone, and may be too small."
                    )
                return factor
        return None

    @property
    def width(self) -> int:
        return self._block.size

    def _to_variable(self, name: str) -> np.ndarray:
        """The derivative of a part's variable in its free coefficients; a diagonal for a field."""
        part = self.spec.parts[name]
        if isinstance(part, FieldPart):
            return np.exp(part.whole(self.state.free)) if part.term.positive else np.ones(part.size)
        if name == "mu_beta":
            return self.spec.linear["mu"].to_beta * _error_inflation(self.spec)
        smooths = {s.name: s.transform for s in self.spec.predictors[part.parameter].smooths}
        return smooths.get(name, self.spec.linear[part.parameter].to_beta)

    def deviations(self, noise: np.ndarray) -> Draws:
        if self._factor is None:
            raise ValueError(
                "The fit has no standard errors, as its information matrix is singular."
            )
        free = self._block.split(np.array([self._factor.colour(row) for row in noise]))
        deviations = {}
        for part in self._block.parts:
            each = self._to_variable(part.name)
            if isinstance(part, FieldPart):
                deviations[part.name] = part.whole(free) * each
            else:
                deviations[part.name] = free[part.name] @ each.T
        return deviations

    def sd(self) -> dict[str, np.ndarray]:
        if self._factor is None:
            return {}
        block, errors = self._block, {}
        covariance, by_region, _ = self._factor.variances()
        variances = np.concatenate([covariance.diagonal(), by_region])
        for part, place in zip(block.parts, block.places, strict=True):
            each = self._to_variable(part.name)
            if each.ndim == 1:
                errors[part.name] = np.sqrt(variances[place]) * each
            else:
                errors[part.name] = np.sqrt(((each @ covariance[place, place]) * each).sum(axis=1))
        return errors
