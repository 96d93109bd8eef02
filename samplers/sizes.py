"""Runs that could not be held in memory, or would never end."""

import math

import pymc as pm

from .._memory import require_memory
from .._messages import count, require_count
from .chains import Plan

_MOST_CHAINS = 10_000
_MOST_TUNE = 10**7
_MOST_STEPS = 10**8  # of one chain; at a millisecond each they take over a day


def require_feasible(model: pm.Model, plan: Plan, chains: int, *, thins_last: bool = False) -> None:
    """`pm.sample` keeps every step, so its draws are thinned last."""
    stored = plan.draws * (plan.thin if thins_last else 1)
    size = _numbers_in_a_draw(model)
    require_memory(
        chains * stored * size,
        f"{count(chains, 'chain')} of {count(stored, 'draw')}, each of {count(size, 'number')},",
        "Ask for fewer draws or chains.",
    )
    require_count("chains", chains, most=_MOST_CHAINS)
    require_count("tune", plan.tune or 0, 0, most=_MOST_TUNE)
    if plan.draws * plan.thin > _MOST_STEPS:
        raise ValueError(
            f"draws={plan.draws:,} with thin={plan.thin:,} makes {plan.draws * plan.thin:,} steps a "
            f"chain, and the limit is {_MOST_STEPS:,}. Ask for fewer draws, or thin less."
        )


def _numbers_in_a_draw(model: pm.Model) -> int:
    """An axis whose length only a compiled graph could tell counts as one."""
    total = 0
    for variable in model.unobserved_RVs:
        dims = model.named_vars_to_dims.get(variable.name, ())
        by_labels = math.prod(len(model.coords.get(dim) or [None]) for dim in dims)
        total += max(by_labels, math.prod(length or 1 for length in variable.type.shape))
    return total
