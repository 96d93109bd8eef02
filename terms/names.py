"""Names for a model's variables and dims that cannot clash, whatever its columns are called."""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import count

from .formula import Formula
from .kinds.markov_field import LEVEL_ENDINGS
from .term import Request

_IN_EVERY_MODEL = re.compile(r"chain|draw|obs|y|rho|lam|nu|(mu|sigma|nu|tau)_(beta|coef)")


def assign_names(
    formulas: Iterable[Formula], reserved: Collection[str] = (), region: str | None = None
) -> None:
    """Gives each smooth term of one model its `suffix` and its `level_dim`.

    `reserved` has the names that this kind of model needs besides those of every model. `region`
    is the column by which terms are scaled.
    """
    formulas = list(formulas)
    written = [term for formula in formulas for term in formula.smooths]
    _refuse_repeats(written)
    renamed: dict[Request, Request] = {}
    taken = set(reserved)
    # ps(x) needs the name ps_x_sd, so it goes before ps(x_sd).
    for term in sorted(written, key=lambda term: len(term.name)):
        suffixes = (f"_{number}" if number > 1 else "" for number in count(1))
        choices = (replace(term, suffix=suffix) for suffix in suffixes)
        renamed[term] = next(each for each in choices if taken.isdisjoint(_needed_names(each)))
        taken |= _needed_names(renamed[term])

    with_dims = [each for term in written for each in (term, *term.parts)]
    groups = {term: region if term.scaled else term.kind.grouped_by(term) for term in with_dims}
    dims = _level_dims([group for group in groups.values() if group is not None], taken)

    times = {groups[term] for term in with_dims if term.kind.in_time}

    def completed(term: Request) -> Request:
        return replace(
            renamed.get(term, term),
            level_dim=dims.get(groups[term], ""),
            in_steps=groups[term] in times,
            parts=tuple(map(completed, term.parts)),
        )

    for formula in formulas:
        formula.smooths = list(map(completed, formula.smooths))


def _refuse_repeats(terms: list[Request]) -> None:
    seen = set()
    for term in terms:
        identity = (term.name, *(factor.text for factor in term.factors))
        scaling = (term.scale_name, *identity[1:]) if term.scaled else identity
        if identity in seen or scaling in seen:
            raise ValueError(f"The model has the term {term.text} twice. Keep one.")
        seen |= {identity, scaling}


def _needed_names(term: Request) -> set[str]:
    names = {term.name + ending for ending in ("", *term.kind.endings(term))}
    if term.scaled:
        names |= {
            term.scale_name + ending for ending in ("", "_sd", "_lengthscale", *LEVEL_ENDINGS)
        }
    return names


def _level_dims(groups: list[str], taken: set[str]) -> dict[str | None, str]:
    """A column lends its name to the dim of its levels. A slash would start a group in a file."""
    dims: dict[str | None, str] = {}
    for group in sorted(dict.fromkeys(groups), key=lambda group: "/" in group):
        dim = group.replace("/", "_")
        while (
            dim in taken
            or dim in dims.values()
            or _IN_EVERY_MODEL.fullmatch(dim)
            or (dim != group and dim in groups)
        ):
            dim += "_"
        dims[group] = dim
    return dims
