"""From a parsed formula to a predictor: its terms learn from the table, and get their priors."""

import ast
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._choices import learnt
from ..._memory import require_memory
from ..._messages import warn
from ...priors import Flat, Normal
from ...terms.absorption import Absorption
from ...terms.formula import Formula
from ...terms.grouped import Grouped
from ...terms.identification import require_identified
from ...terms.kinds.bym2 import Bym2
from ...terms.kinds.fixed_effects import FixedEffects
from ...terms.kinds.product import Product
from ...terms.levels import alphas_with_levels, with_levels
from ...terms.linear import LinearTerms
from ...terms.scaled import learn_alphas, learn_kriged_alphas
from ...terms.smooth import Smooth
from ...terms.term import Request, Term
from ...weights.field import Field
from ..effects.by_region import ByRegion
from ..effects.coefficients import CoefficientPrior, Coefficients
from ..effects.convolution import Convolution
from ..effects.curve import Curve
from ..effects.effect import Effect
from ..effects.fixed import FixedLevels
from ..effects.linear_basis import LinearBasis, orthogonalise
from ..effects.monotone import MonotoneCurve
from ..effects.scaling import FACTOR_UNIT, Scaling
from ..given_priors import GivenPriors
from ..predictor import Predictor
from ..region_graphs import RegionGraphs
from ..yardstick import Yardstick

_MOST_COEFFICIENTS = 10_000  # each step of a search would then take several seconds


def mapped_columns(formulas: Iterable[Formula]) -> list[str]:
    """Those whose values are the regions of a graph."""
    columns = []
    written = (request for formula in formulas for request in formula.smooths)
    for request in (each for whole in written for each in (whole, *whole.parts)):
        if request.kind.needs_graph:
            node = request.arguments[0].node
            if not isinstance(node, ast.Name):
                raise ValueError(f"{request.text} takes the name of a column.")
            columns.append(node.id)
    return list(dict.fromkeys(columns))


def _require_room(coefficients: int, rows: int) -> None:
    """Solvers hold the splines' columns at least twice, and several of their cross-products."""
    what = f"{coefficients:,} or more coefficients of splines, on {rows:,} rows,"
    remedy = "Use a smaller k or fewer splines; gp() takes any number of places."
    require_memory((2 * rows + 4 * coefficients) * coefficients, what, remedy)
    if coefficients > _MOST_COEFFICIENTS:
        raise ValueError(f"{what} are over the limit of {_MOST_COEFFICIENTS:,}. {remedy}")


@dataclass(frozen=True, kw_only=True)
class ScalingOptions:
    region: str | None
    coords: tuple[str, ...] | None
    """Those of kriged factors, in place of a region."""
    smoothness: float
    correlated: bool
    positive: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class PredictorReader:
    """What the predictors of one model share."""

    frame: pd.DataFrame
    priors: GivenPriors
    maps: RegionGraphs
    mapped: list[str]
    """In these columns, group effects too have a value for every region of the graph."""
    case_weights: np.ndarray | None = None
    scaling: ScalingOptions | None = None

    def learn_terms(self, formula: Formula) -> list[Term]:
        terms, size = [], 0
        for request in formula.smooths:
            term = self._learn(request)
            terms.append(term)
            if isinstance(term, Smooth):
                size += term.transform.shape[1]
                _require_room(size, len(self.frame))
        return terms

    def _learn(self, request: Request) -> Term:
        if request.parts:
            return Product.of(request, self.frame, list(map(self._graph, request.parts)))
        return request.kind.learn(request, self.frame, self._graph(request))

    def _graph(self, request: Request) -> Field | None:
        factor = request.arguments[0]
        if request.kind.needs_graph:
            return self.maps.require(factor.columns[0], request.text)
        is_column = isinstance(factor.node, ast.Name) and len(request.arguments) == 1
        is_mapped = is_column and factor.columns[0] in self.mapped
        graph = self.maps.of(factor.columns[0]) if is_mapped else None
        return None if graph is None else graph.field

    def effects(
        self,
        terms: list[Term],
        basis: LinearBasis,
        yardstick: Yardstick,
        absorption: Absorption | None,
        fixed: Mapping[str, Effect],
    ) -> list[Effect]:
        """One for each term, and then the scaling factors. `fixed` has those of `fe()`."""
        if absorption is not None:
            absorption.refuse_absorbed_terms(terms, self.frame)
            if self.priors.weak:
                warn(
                    f"priors='weak' leaves {absorption.text} its flat prior, so draws from the prior "
                    "are not on the scale of the data. For a prior check, write re() for fe()."
                )
        require_identified([x for x in terms if x.name not in fixed], basis.orthogonal, self.frame)
        effects: list[Effect] = []
        for term in with_levels(terms, basis.orthogonal, self.frame, self.case_weights, absorption):
            if term.name in fixed:
                effects.append(fixed[term.name])
            elif isinstance(term, Grouped):
                kind = Convolution if isinstance(term, Bym2) else ByRegion
                effects.append(kind.of(term, self.frame, yardstick, self.priors))
            else:
                assert isinstance(term, Smooth)
                curve = Curve if term.bend is None else MonotoneCurve
                effects.append(curve.of(term, self.frame, yardstick, self.priors))
        scaled = [e for e in effects if isinstance(e, Curve) and e.smooth.request.scaled]
        return effects + [self._scaling(curve, basis, yardstick) for curve in scaled]

    def _scaling(self, curve: Curve, basis: LinearBasis, yardstick: Yardstick) -> Scaling:
        assert self.scaling is not None
        frame, weights = self.frame, self.case_weights
        alphas = self._alphas(curve.smooth.request, self.scaling)
        return Scaling.of(
            alphas_with_levels(alphas, curve.smooth, basis.orthogonal, frame, weights),
            frame,
            yardstick.for_terms_of(FACTOR_UNIT),
            self.priors,
            curve=curve,
            positive=self.scaling.positive,
        )

    def _alphas(self, curve: Request, options: ScalingOptions) -> Grouped:
        frame, weights = self.frame, self.case_weights
        if options.region is None:
            assert options.coords is not None
            return learn_kriged_alphas(curve, options.coords, options.smoothness, frame, weights)
        if options.correlated:
            self.maps.require(options.region, "A correlated factor")
        graph = self.maps.of(options.region)
        return learn_alphas(
            curve,
            options.region,
            frame,
            None if graph is None else graph.field,
            correlated=options.correlated,
            case_weights=weights,
        )

    def on_a_link(
        self,
        parameter: str,
        formula: Formula,
        terms: list[Term],
        *,
        centre: float,
        unit: float,
        spread: float | None = None,
    ) -> Predictor:
        """A predictor whose default priors lie around the constant `centre`. Weak ones let it vary
        by `spread`, which for a scale or a shape is half its unit."""
        prefix, yardstick = f"{parameter}_", Yardstick.on_a_link(unit)
        if self.priors.weak:
            size = learnt(f"weak spread of {parameter}", lambda: spread or unit / 2)
            yardstick = yardstick.weakly(size)
        linear = LinearTerms.beside(formula.linear, terms)
        design = linear(self.frame)
        subject, absorption = f"the formula of {parameter}", Absorption.of(terms, self.frame)
        if absorption is not None:  # only for its errors: on a link the intercept stays
            covariates = linear.without_intercept()(self.frame)
            orthogonalise(covariates, terms, self.frame, subject=subject, absorption=absorption)
        found = orthogonalise(design, terms, self.frame, subject=subject)
        constant = centre - formula.offset(self.frame).mean()
        basis = LinearBasis.around_constant(design, found, unit, constant)
        given = None
        if basis.size:
            given = self.priors.take(f"{prefix}beta", (Normal, Flat, Mapping), paper=Flat())
        coefficients = Coefficients(
            prefix=prefix,
            terms=linear,
            basis=basis,
            prior=CoefficientPrior.of(given, basis, yardstick, ", around a constant fit"),
            # The columns are orthogonal and in the link's unit, so posterior sds are near this.
            magnified=np.sqrt(len(self.frame)),
        )
        fixed: dict[str, Effect] = {}
        for term in (each for each in terms if isinstance(each, FixedEffects)):
            is_level = not linear.has_intercept and not fixed
            own = term if is_level else term.summing_to_zero()
            fixed[term.name] = FixedLevels.on_a_link(own, yardstick)
        effects = (coefficients, *self.effects(terms, basis, yardstick, absorption, fixed))
        return Predictor(prefix, formula, linear, effects, unit, absorption)
