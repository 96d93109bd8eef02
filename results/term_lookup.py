"""What a user means by the name of a term."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from .._messages import listing, require_choice, suggestion
from ..specs.effects.effect import Effect
from ..specs.predictor import Predictor
from ..specs.spec import Spec
from ..terms.formula import term_label
from ..terms.regions import Regions
from ..terms.splines import Axis
from ..terms.term import Term


@dataclass(frozen=True, eq=False)
class NamedTerm:
    parameter: str
    predictor: Predictor
    name: str
    text: str
    columns: tuple[str, ...]
    effect: Effect | None
    """None for the joint effect of all terms in `columns`."""

    @property
    def term(self) -> Term | None:
        return None if self.effect is None else self.effect.term

    @property
    def axes(self) -> tuple[Axis, ...]:
        """Those of a curve or a surface."""
        return () if self.term is None else self.term.axes

    @property
    def regions(self) -> Regions | None:
        """Those that each have one of its values."""
        return None if self.term is None else self.term.regions

    @property
    def on_a_plane(self) -> bool:
        """Whether it is kriged over two coordinates or more."""
        return (
            self.regions is not None
            and self.regions.is_continuous
            and bool(self.regions.crossed_with)
        )

    @property
    def is_factor(self) -> bool:
        """Whether its values multiply a curve."""
        return self.effect in self.predictor.scalings.values()

    @property
    def members(self) -> set[str]:
        """The terms that it sums."""
        if self.term is not None:
            return {self.name}
        terms = {term_label(term): term for term in self.predictor.formula.linear if term}
        terms |= {curve.name: curve.term.request.factors for curve in self.predictor.curves}
        return {
            name
            for name, term in terms.items()
            if all(set(f.columns) <= set(self.columns) for f in term)
        }


def named_terms(spec: Spec) -> list[NamedTerm]:
    """Smooth terms, fields, then scaling factors and linear terms, for each parameter in turn."""
    found = []
    for parameter, predictor in spec.predictors.items():
        for effect in predictor.effects:
            if (term := effect.term) is not None:
                is_factor = effect in predictor.scalings.values()
                text = f"factor of {term.text}" if is_factor else term.text
                named = NamedTerm(
                    parameter=parameter,
                    predictor=predictor,
                    name=term.name,
                    text=text,
                    columns=term.columns,
                    effect=effect,
                )
                found.append(named)
        for linear in filter(None, predictor.formula.linear):
            label = term_label(linear)
            columns = tuple(dict.fromkeys(name for factor in linear for name in factor.columns))
            named = NamedTerm(
                parameter=parameter,
                predictor=predictor,
                name=predictor.prefix + label,
                text=label,
                columns=columns,
                effect=None,
            )
            found.append(named)
    return found


def find_term(spec: Spec, name: str | None, parameter: str | None = None) -> NamedTerm:
    """By its variable, its text or its covariates; in the first parameter that has it."""
    if parameter is not None:
        require_choice("parameter", parameter, spec.predictors)
    terms = [term for term in named_terms(spec) if parameter in (None, term.parameter)]
    if name is None:
        smooth = [term for term in terms if term.term is not None] or terms
        if len(smooth) != 1:
            raise ValueError(
                f"Name one term of: {listing([term.name for term in terms], 25) or 'none'}."
            )
        return smooth[0]
    for matches in _matches(terms, str(name)):
        penalised = [term for term in matches if term.term is not None]
        if len(penalised) > 1:
            raise ValueError(
                f"{name!r} could be {listing([term.name for term in penalised])}. Name one."
            )
        if matches:
            return matches[0]
    raise ValueError(
        f"The model has no term {name!r}. {suggestion(name, [term.name for term in terms])}"
    )


def _matches(terms: list[NamedTerm], name: str) -> Iterator[list[NamedTerm]]:
    """Sets of terms that the name could mean, the likeliest first."""
    yield [term for term in terms if term.name == name]
    for spelling in (str, _without_blanks):
        for parameter in dict.fromkeys(term.parameter for term in terms):
            own = [term for term in terms if term.parameter == parameter]
            yield [term for term in own if spelling(term.text) == spelling(name)]
            yield [term for term in own if spelling(name) in map(spelling, _covariate_names(term))]


def _without_blanks(text: str) -> str:
    """And with the spellings of a random intercept made one."""
    return re.sub(r"^\(1\|(.*)\)$", r"re(\1)", text.replace(" ", ""))


def _covariate_names(named: NamedTerm) -> set[str]:
    names = {":".join(named.columns), ":".join(reversed(named.columns))}
    if named.is_factor:
        return set()
    arguments = () if named.term is None else named.term.request.arguments
    if len(arguments) == 1:
        names |= {arguments[0].text, *arguments[0].columns}
    return names
