"""The stepwise GAIC strategy of De Bastiani and colleagues (section 3.2)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from .._choices import Choices, recording, replaying
from .._messages import collected_warnings, listing, require_choice, warn
from .._progress import shows_progress
from ..formulas.setting import Setting
from ..models.attachment import require_unchanged
from ..models.graph import with_graph
from ..numerics.threads import one_blas_thread
from ..solvers.blocks.second_start import best_fit
from ..solvers.blocks.solver import BlockSolver
from ..specs.arguments.distribution import DistributionArguments, distribution_spec
from ..specs.spec import Spec
from ..specs.structure import require_distribution
from ..specs.variables import Role
from ..terms.formula import Formula, parse_formula
from ..terms.table import read_table
from .blocks import estimate_by_blocks
from .estimate import Estimate

_LEAST_GAIN = 0.01  # in GAIC; a term that is smoothed away differs from none by rounding alone


@dataclass(frozen=True)
class _Term:
    text: str
    kind: str
    """The name of its function, or "linear" for a product of factors."""
    factors: frozenset[str]

    def is_part_of(self, other: "_Term") -> bool:
        """A main effect is part of its interactions."""
        return (
            other.kind == "linear"
            and self.kind in ("linear", "ps")
            and self.factors < other.factors
        )

    def rivals(self, other: "_Term") -> bool:
        """x and ps(x) cannot be in one formula, so adding one replaces the other."""
        return self.factors == other.factors and {self.kind, other.kind} <= {
            "linear",
            "ps",
            "scaled",
        }


type _Terms = dict[str, list[_Term]]


@shows_progress("Searching")
def stepwise(
    model: pm.Model, *, scope: Mapping[str, Sequence[str]] | None = None, k: float = 2
) -> tuple[pm.Model, Estimate]:
    """Choose each parameter's terms by GAIC.

    Terms are added to mu, then to sigma, and so on to the last parameter; then they are removed
    from each of the others, in reverse order. With three parameters those are the paper's five
    steps. An interaction comes after its main effects and leaves before them.

    Parameters
    ----------
    model
        From `sz.models.gamlss` or `sz.models.scaling_factors`.
    scope
        Maps parameters to the terms that may be added or removed, starting from `model`. Without it,
        the search starts from constants, and any term of `model` may go into any parameter.
    k
        The penalty for each effective degree of freedom: 2 for AIC, log(n) for BIC.

    Returns
    -------
    pm.Model, Estimate
        The chosen model and its estimate, whose `path` lists the steps.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> start = sz.models.gamlss("CRIME ~ 1", city.frame)
    >>> model, fit = sz.stepwise(start, scope={"mu": ["INC", "HOVAL", "OPEN"]})
    >>> print(*model.coords["mu_coef"])
    Intercept INC HOVAL
    """
    spec = require_unchanged(model, "stepwise")
    require_distribution(spec, "stepwise")
    if not 0 <= k < np.inf:
        raise ValueError(f"k must be a number of at least 0, not {k!r}.")
    current = {name: _terms_of(predictor.formula) for name, predictor in spec.predictors.items()}
    if scope is None:
        every = list(
            dict.fromkeys(t for terms in current.values() for t in terms if t.kind != "offset")
        )
        candidates = dict.fromkeys(current, every)
        current = {
            name: [t for t in terms if t.kind == "offset"] for name, terms in current.items()
        }
    else:
        candidates = _read_scope(spec, scope)
    search = _Search(spec, k)
    with one_blas_thread(), replaying(Choices(spec.choices.options)):
        best = search.gaic(current)
        names = list(current)
        path = [("", "start", "", best)]
        for name, action in [(n, "add") for n in names] + [(n, "remove") for n in names[-2::-1]]:
            while trials := {
                term: current | {name: terms}
                for term, terms in _moves(action, current[name], candidates.get(name, []))
            }:
                values = {term: search.gaic(terms) for term, terms in trials.items()}
                term = min(values, key=values.__getitem__)
                if not values[term] < best - _LEAST_GAIN:
                    break
                current, best = trials[term], values[term]
                path.append((name, action, term.text, best))
        chosen = search.build(current, with_priors=True)
        estimate = estimate_by_blocks(chosen)
    if search.skipped:
        warn(f"Models that could not be fitted were skipped: {listing(search.skipped, 3)}")
    steps = pd.DataFrame(path, columns=["parameter", "action", "term", "gaic"])
    return with_graph(chosen.spec, chosen), replace(estimate, _path=steps)


def _moves(
    action: str, current: list[_Term], candidates: list[_Term]
) -> Iterator[tuple[_Term, list[_Term]]]:
    present = {term.factors for term in current}
    for term in candidates:
        if action == "remove" and term in current:
            if not any(term.is_part_of(other) for other in current):
                yield term, [other for other in current if other != term]
        elif action == "add" and term not in current:
            missing = [
                part for part in candidates if part.is_part_of(term) and part.factors not in present
            ]
            if not missing:
                yield term, [*(other for other in current if not term.rivals(other)), term]


def _terms_of(formula: Formula) -> list[_Term]:
    terms = [
        _Term(":".join(f.source for f in term), "linear", frozenset(f.text for f in term))
        for term in filter(None, formula.linear)
    ]
    for smooth in formula.smooths:
        kind = "scaled" if smooth.scaled else f"{smooth.word} by" if smooth.by else smooth.word
        terms.append(_Term(smooth.text, kind, frozenset(f.text for f in smooth.factors)))
    return terms + [
        _Term(offset.text, "offset", frozenset([offset.text])) for offset in formula.offsets
    ]


def _read_scope(spec: Spec, scope: Mapping[str, Sequence[str]]) -> _Terms:
    if not isinstance(scope, Mapping):
        raise TypeError("scope must be a dict such as {'mu': ['ps(area)', 'bath']}.")
    reserved = [spec.arguments[name] for name in ("trials", "case_weights", "region")]
    limits = spec.response.limits
    reserved += spec.response.factor.columns + ([] if limits is None else limits.columns)
    setting = Setting(spec.arguments["data"], reserved, whole_model=False)
    candidates = {}
    for name, texts in scope.items():
        require_choice("A key of scope", name, spec.predictors)
        text = texts if isinstance(texts, str) else " + ".join(["1", *texts])
        formula = parse_formula(text, setting, response=False)
        # All candidates must use the same rows, or their likelihoods could not be compared.
        read_table(spec.arguments["data"][spec.table.kept], formula.columns, dropna=None)
        candidates[name] = _terms_of(formula)
    return candidates


class _Search:
    def __init__(self, spec: Spec, k: float) -> None:
        self._spec, self._k = spec, k
        self.skipped: list[str] = []

    def build(self, terms: _Terms, *, with_priors: bool = False) -> BlockSolver:
        spec = self._spec
        arguments = dict(self._spec.arguments)
        for name, each in terms.items():
            intercept = () in spec.predictors[name].formula.linear
            texts = [term.text for term in each]
            arguments[name] = " + ".join(texts if intercept else ["0", *texts]) or "1"
        arguments["formula"] = f"{spec.response.source} ~ {arguments.pop('mu')}"
        arguments["data"] = arguments["data"][spec.table.kept]
        kinds = {term.kind for each in terms.values() for term in each}
        if "scaled" not in kinds:
            arguments["region"] = None
        priors = arguments["priors"]
        arguments["priors"] = None
        built = self._solver(arguments)
        if isinstance(priors, Mapping):
            roles = () if with_priors else (Role.HYPERPARAMETER,)
            priors = {name: x for name, x in priors.items() if name in built.spec.names(*roles)}
        if priors and (with_priors or not isinstance(priors, str)):
            built = self._solver(arguments | {"priors": priors})
        return built

    @recording()
    def _solver(self, arguments: dict[str, Any]) -> BlockSolver:
        spec = distribution_spec(DistributionArguments(**arguments))
        return BlockSolver.of(replace(spec, maps=self._spec.maps))  # those have the polygons

    def gaic(self, terms: _Terms) -> float:
        try:
            with collected_warnings():  # the last build repeats them
                model = self.build(terms).model
        except ValueError as error:
            self.skipped.append(str(error))
            return np.inf
        fit = best_fit(model)
        if not fit.bounded:
            self.skipped.append(f"{model.spec.formula} ({fit.unsettled} did not converge)")
            return np.inf
        return -2 * model.response.log_likelihood(fit.state.eta) + self._k * sum(fit.edf.values())
