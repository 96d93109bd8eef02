"""Covariates that predict some responses perfectly, so that the likelihood has no maximum."""

import numpy as np
from scipy import optimize, sparse

from .._messages import count, listing, warn
from ..numerics.factored import Tall, as_sparse
from .responses.distribution import Distribution
from .spec import Spec

_LEAST_MOVE = 1e-5  # well above the tolerance of the linear program
_UNBOUNDED_LINKS = ("log", "logit", "probit", "cloglog")  # they reach mu's ends only at infinity


def warn_of_separation(spec: Spec, *, with_prior: bool = True) -> bool:
    """Whether there is any. A prior that the user chose excuses it."""
    response, predictor = spec.response, spec.predictors["mu"]
    if not response.discrete and response.seen is None:
        return False
    linear = predictor.coefficients.design
    is_chosen = predictor.coefficients.prior.chosen or predictor.beta in spec.pymc_priors
    if (is_chosen and with_prior) or not linear.names or (ends := _open_ends(spec)) is None:
        return False
    at_least, at_most = ends
    informative = ~(at_least & at_most)
    if response.case_weights is not None:
        informative &= response.case_weights > 0
    sides = at_most.astype(float) - at_least
    found = _separating_direction(linear.values[informative], sides[informative])
    if found is None:
        return False
    used, rows = found
    names = [name for name, is_used in zip(linear.names, used, strict=True) if is_used]
    bound = "Only the prior bounds" if with_prior else "Nothing bounds"
    warn(
        f"mu runs to the end of its range in at least {count(rows, 'row')}, whose responses "
        f"are predicted perfectly by {listing(names)} (separation). {bound} "
        "those coefficients. Merge rare levels or put them in re(), drop the term, or choose "
        f"that prior yourself: priors={{{predictor.beta!r}: Normal(...)}}."
    )
    return True


def _open_ends(spec: Spec) -> tuple[np.ndarray, np.ndarray] | None:
    """The rows that any lower predictor would suit, and those that any higher one would."""
    response, support = spec.response, spec.response.family.support
    low, high = (
        (spec.y, spec.y) if response.seen is None else (response.seen.low, response.seen.high)
    )
    if not response.discrete:
        return np.isinf(low), np.isinf(high)
    if isinstance(response, Distribution) and response.link_name("mu") not in _UNBOUNDED_LINKS:
        return None
    return low <= support.lower, high >= (
        support.upper if response.trials is None else response.trials
    )


def _separating_direction(columns: Tall, sides: np.ndarray) -> tuple[np.ndarray, int] | None:
    """The columns of a direction along which the likelihood rises for ever, and the rows it moves.

    `sides` is -1 for a row whose response is the least possible, 1 for the greatest, and else 0.
    The direction moves no row against its side, which makes finding it a linear program.
    """
    if not sides.any():
        return None
    scaled = as_sparse(columns)
    lengths = abs(scaled).max(axis=0).toarray().ravel()
    scaled.data = scaled.data / np.where(lengths > 0, lengths, 1)[scaled.indices]
    inner = scaled[sides == 0]
    outward = sparse.diags_array(sides[sides != 0]) @ scaled[sides != 0]
    solution = optimize.linprog(
        -outward.sum(axis=0),
        A_ub=-outward,
        b_ub=np.zeros(outward.shape[0]),
        A_eq=inner,
        b_eq=np.zeros(inner.shape[0]),
        bounds=(-1, 1),
    )
    if not solution.success:
        return None
    moves = outward @ solution.x
    moved = moves > _LEAST_MOVE
    return (np.abs(solution.x) > _LEAST_MOVE, int(moved.sum())) if moved.any() else None
