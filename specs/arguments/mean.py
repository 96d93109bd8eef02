"""The predictor of a regression's mean, and the scales of its default priors."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...dependence.process import Autoregression
from ...priors import Flat, GPrior, Normal, NormalInverseGamma
from ...terms.absorption import Absorption
from ...terms.durbin import Durbin
from ...terms.formula import Formula
from ...terms.linear import Columns, LinearTerms
from ..effects.coefficients import CoefficientPrior, Coefficients
from ..effects.effect import Effect
from ..effects.fixed import AbsorbedLevels
from ..effects.linear_basis import LinearBasis, orthogonalise
from ..late_starts import late_starts
from ..predictor import Predictor
from ..responses.scenes import Links
from ..yardstick import ProbitScales, ResponseScales, Yardstick
from .complete_graphs import refuse_complete_graph
from .panel import refuse_random_unit_effects
from .predictors import PredictorReader
from .response_scales import measure_scales

_CENTRE = "; an intercept is centred on the response's mean, less its lag's"

type _Outcome = tuple[str, str, np.ndarray]


def read_mean(
    formula: Formula,
    y: np.ndarray,
    process: Autoregression,
    links: Links,
    reader: PredictorReader,
    *,
    durbin: bool | Sequence[str],
    robust: bool,
    is_probit: bool,
) -> tuple[Predictor, ResponseScales, Any]:
    """With the scales of the default priors, and the prior that the user gave beta."""
    frame, terms, panel = reader.frame, reader.learn_terms(formula), links.panel
    if panel is not None and process.dynamics is not None:
        refuse_random_unit_effects(panel, terms, frame)
        terms += late_starts(panel, frame)
    absorption = Absorption.of(terms, frame)
    linear = LinearTerms.beside(formula.linear, terms)
    if absorption is not None:
        terms, linear = absorption.among(terms), linear.without_intercept()
    own = linear(frame)
    is_lagged = bool(process.spatial_lags) or durbin is not False
    if is_lagged and not formula.offsets:  # an offset parts y from its lag
        for lag in links.neighbours:
            refuse_complete_graph(lag, own.values, absorption)
    periods = None if panel is None else panel.cells(frame).period_codes
    lagged = Durbin.learn(own, durbin, island_mean=links.island_mean, periods=periods)
    if lagged.lagged and not links.neighbours:
        raise ValueError("durbin= lags the covariates, which needs a graph.")
    design = lagged.extend(own, links.neighbours)

    outcomes = _outcomes(formula, y, y - formula.offset(frame), process, links)
    found = orthogonalise(
        design, terms, frame, subject="the formula", outcomes=outcomes, absorption=absorption
    )
    scales = measure_scales(
        found,
        terms,
        frame,
        process.lags,
        outcome=outcomes[-1][2] if absorption is None else found.centred[:, -1],
        intercept=linear.has_intercept,
        robust=robust,
        absorbed=0 if absorption is None else absorption.size,
    )
    scales = ProbitScales() if is_probit else scales
    basis = LinearBasis.around_least_squares(design, found, scales.noise, len(process.lags))
    kinds = (Normal, Flat, NormalInverseGamma, GPrior, Mapping) if basis.size else (GPrior,)
    beta = reader.priors.take("beta", kinds, paper=NormalInverseGamma(), pymc=bool(basis.size))
    centre = _CENTRE if absorption is None else ""
    weak = scales.weak_yardstick() if reader.priors.weak else None
    prior = CoefficientPrior.of(beta, basis, weak or scales.yardstick(), centre)
    coefficients = Coefficients(prefix="", terms=linear, basis=basis, prior=prior, durbin=lagged)
    yardstick = weak or scales.yardstick(wide=prior.default)
    fixed = {} if absorption is None else _absorbed(absorption, design, outcomes, yardstick)
    effects = (coefficients, *reader.effects(terms, basis, yardstick, absorption, fixed))
    return Predictor("", formula, linear, effects, scales.spread, absorption), scales, beta


def _outcomes(
    formula: Formula, y: np.ndarray, outcome: np.ndarray, process: Autoregression, links: Links
) -> list[_Outcome]:
    """The lags of y, and y less its offset, each with the remedy if the columns give it exactly."""
    assert formula.response is not None
    text, spatial = formula.response.text, len(process.spatial_lags)
    names = [f"W {text}"] if spatial == 1 else [f"W1 {text}", f"W2 {text}"][:spatial]
    names += [f"{text} one period before", f"W {text} one period before"]
    remedy = "This lag of the response adds nothing, so its rho is not identified."
    lagged = [
        (name, remedy, lag.of_response(y, links.response_mean))
        for name, lag in zip(names, process.lags, strict=False)
    ]
    remedy = "The response must vary, and have some noise that the covariates leave."
    return [*lagged, (text, remedy, outcome)]


def _absorbed(
    absorption: Absorption, design: Columns, outcomes: list[_Outcome], yardstick: Yardstick
) -> dict[str, Effect]:
    *lags, outcome = (values for _, _, values in outcomes)
    columns = np.column_stack([-design.values, *(-lag for lag in lags), outcome])
    ends = np.cumsum([term.size for term in absorption.terms])[:-1]
    by_term = np.split(absorption.dummies.coefficients(columns), ends)
    return {
        term.name: AbsorbedLevels.around(term, least_squares, yardstick)
        for term, least_squares in zip(absorption.terms, by_term, strict=True)
    }
