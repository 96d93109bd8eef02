"""A warning for chains that mix poorly, or are too short."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pymc as pm
import xarray as xr

from .._messages import count, warn
from ..models.attachment import find_spec
from ..specs.variables import Role
from .convergence import LEAST_DRAWS, convergence

MOST_RHAT, LEAST_SIZE = 1.01, 400  # the limits of Vehtari and others, and of ArviZ
_POOR_SHARE = 0.03  # effective draws for each draw, under which the length is not the trouble
_LEAST_TO_BLAME = 100  # draws in a chain, under which that share cannot be told

_SHORT = "The chains mix poorly or are too short"
_REMEDIES = {
    "auto": "Raise tune and thin, or simplify the model.",
    "paper": "Leave out method='paper', or raise tune and thin.",
    "pymc": "Raise tune, draws and target_accept, or simplify the model.",
    "brief": "Raise draws, or simplify the model.",
}


@dataclass(frozen=True)
class _Worst:
    value: float
    element: str


def warn_of_poor_mixing(posterior: xr.Dataset, model: pm.Model, method: str) -> None:
    """Judges every element that varies. The method "brief" is excused for being short."""
    length = posterior.sizes["draw"]
    if length < LEAST_DRAWS:
        if method != "brief":
            warn(f"{_SHORT}: with {count(length, 'draw')} in each, nobody can tell. Raise draws.")
        return
    excused = _excused(posterior, model)
    shown = {name: array for name, array in posterior.items() if name not in excused}
    results = {name: convergence(array.to_numpy()) for name, array in shown.items()}
    varying = {name: each for name, each in results.items() if not np.isnan(each.bulk_size).all()}
    # A constant is usually fixed, or a candidate that is always in or out. These cannot be either.
    free = {rv.name for rv in model.free_RVs if rv.dtype.startswith("float")}
    if stuck := [name for name in shown if name in free - varying.keys() and shown[name].size]:
        opening = "The chains mix poorly" if length >= _LEAST_TO_BLAME else _SHORT
        warn(f"{opening}: {stuck[0]!r} never moved. {_REMEDIES[method]}")
        return
    if not varying:
        return
    bulk = _worst(posterior, {name: each.bulk_size for name, each in varying.items()})
    tail = _worst(posterior, {name: each.tail_size for name, each in varying.items()})
    rhat = _worst(posterior, {name: each.rhat for name, each in varying.items()}, largest=True)
    kind, size = ("bulk", bulk) if bulk.value <= tail.value else ("tail", tail)

    findings = []
    if size.value < LEAST_SIZE:
        findings.append(
            f"{size.element} has a {kind} effective sample size of {int(size.value)} "
            f"(under {LEAST_SIZE})"
        )
    if rhat.value > MOST_RHAT:
        findings.append(f"{rhat.element} has an R-hat of {rhat.value:.3f} (over {MOST_RHAT})")
    if not findings:
        return
    found, total = ", and ".join(findings), posterior.sizes["chain"] * length
    if length >= _LEAST_TO_BLAME and bulk.value < _POOR_SHARE * total:
        warn(f"The chains mix poorly: {found}. {_REMEDIES[method]}")
    elif method != "brief":
        warn(f"{_SHORT}: {found}. Raise draws to about {_enough(length, size, rhat):,}.")


def _excused(posterior: xr.Dataset, model: pm.Model) -> list[str]:
    """What is drawn afresh given the other variables mixes at least as well as they do. To judge
    thousands of fixed effects would take longer than to draw them."""
    spec = find_spec(model)
    if isinstance(spec, str):
        return []
    absorption = spec.predictors["mu"].absorption
    is_fresh = str(posterior.attrs.get("sampler")).startswith("collapsed")
    fixed = [term.name for term in absorption.terms] if is_fresh and absorption else []
    return spec.names(Role.AUXILIARY, Role.LATENT) + fixed


def _worst(
    posterior: xr.Dataset, values: dict[Hashable, np.ndarray], *, largest: bool = False
) -> _Worst:
    sign = -1 if largest else 1
    scores = {name: np.where(np.isnan(each), np.inf, sign * each) for name, each in values.items()}
    name = min(scores, key=lambda name: scores[name].min())
    column, array = scores[name].argmin(), posterior[name]
    index = np.unravel_index(column, array.shape[2:])
    labels = [str(array[dim].to_numpy()[i]) for dim, i in zip(array.dims[2:], index, strict=True)]
    element = f"{name}[{', '.join(labels)}]" if labels else str(name)
    return _Worst(value=float(values[name][column]), element=repr(element))


def _enough(length: int, size: _Worst, rhat: _Worst) -> int:
    """Effective sizes grow in step with the length, and R-hat's excess over 1 shrinks so."""
    factor = np.nanmax([LEAST_SIZE / size.value, (min(rhat.value, 2) - 1) / (MOST_RHAT - 1)])
    return int(np.ceil(2 * factor * length / 500)) * 500  # twice, as both are noisy
