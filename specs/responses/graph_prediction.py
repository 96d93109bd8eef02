"""The predictive distribution of rows that depend on each other."""

from dataclasses import replace

import numpy as np

from ...dependence.unknowns import Unknowns
from ...terms.table import Table
from ..breakdown import NEIGHBOURS, NEIGHBOURS_AND_PAST, PAST, with_dependence
from ..effects.effect import Site
from ..predictive import Predictive, Request, Terms
from ..predictor import Predictors
from ..variables import Draws, draw_count
from .equation import Equation
from .scenes import Scene

_LEAST_COMPONENTS = 400  # of the normal mixture that stands for a Student prediction


def predictive_on_graph(
    equation: Equation,
    predictors: Predictors,
    draws: Draws,
    table: Table,
    request: Request,
    scene: Scene,
    site: Site,
) -> Predictive:
    wanted, known, rng = scene.wanted, np.zeros(len(scene.frame)), request.rng
    given_count = len(equation.y) if request.given == "neighbours" else 0
    known[:given_count] = equation.y[:given_count]
    given = equation.conditionals(predictors, draws, scene.process, site, known)
    lean_on_wanted = (part[wanted].count_nonzero() for part in scene.process.transposed_parts[1:])
    if given_count and not any(lean_on_wanted):

        def own_moments(rows: slice) -> tuple[np.ndarray, np.ndarray]:
            at = wanted[rows]
            return known[at] - given.innovations(at), given.sigmas(at)

        return equation.noise.predictive(draws, table, own_moments)

    count, components, mixed = draw_count(draws), None, given
    if equation.noise.student:
        repeats = int(np.ceil(_LEAST_COMPONENTS / count))
        components = count * repeats
        if given_count and repeats > 1 and request.by_term:
            mixed = given.repeated(repeats)  # new levels keep the values that their terms show
        elif given_count and repeats > 1:
            repeated = {name: values.repeat(repeats, axis=0) for name, values in draws.items()}
            mixed = equation.conditionals(predictors, repeated, scene.process, site, known)
    if given_count < len(known):
        joint = Unknowns(mixed, np.arange(given_count, len(known)), wanted, rng)
        return _together(joint, table, count, components)

    def moments(rows: slice) -> tuple[np.ndarray, np.ndarray]:
        gap, precision = mixed.normal(wanted[rows], rng if components else None)
        return known[wanted[rows]] - gap, precision**-0.5

    def mean(rows: slice) -> np.ndarray:
        return known[wanted[rows]] - given.gaps(wanted[rows])

    return Predictive.normal(table, moments, mean=mean, components=components)


def _together(joint: Unknowns, table: Table, count: int, components: int | None) -> Predictive:
    """`joint` may have each of the `count` draws several times in a row."""
    repeats = len(joint.given.weights) // count
    return Predictive.normal(
        table,
        lambda rows: (joint.means(rows), joint.sds[:, rows]),
        mean=lambda rows: joint.means(rows).reshape(count, repeats, -1).mean(axis=1),
        draw=lambda rng: joint.draw(rng)[::repeats],
        components=components,
    )


def with_terms(
    equation: Equation, predictive: Predictive, terms: Terms, predictors: Predictors, draws: Draws
) -> Predictive:
    """Those of mu's predictor, and one for what the other rows add to it."""
    label = NEIGHBOURS
    if "rho_time" in equation.spatial:
        label = NEIGHBOURS_AND_PAST if len(equation.spatial) > 1 else PAST
    mean = predictive.mean or (lambda rows: predictive.parameters(rows)["mu"])
    typical = equation.mean_fitted(predictors, draws)
    return replace(predictive, terms=with_dependence(terms, label, mean, typical))
