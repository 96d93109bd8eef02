"""The part of a predictor that each row has to itself, given all that the other rows have.

A row pins such an effect down, so importance sampling cannot leave the row out unless the effect is
integrated out first. See Vehtari, Mononen, Tolvanen, Sivula and Winther, Bayesian leave-one-out
cross-validation approximations for Gaussian latent variable models.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse

from ..terms.conditionals import Conditional, OfValues, markov_conditionals
from ..terms.grouped import Grouped
from ..terms.kinds.product import Product
from .effects.by_region import ByRegion
from .effects.fixed import FixedLevels
from .effects.scaling import Scaling
from .effects.sds import fitted_variables
from .predictor import Predictor
from .variables import Draws

_LEAST_SHARE = 0.5  # of the rows; with fewer alone in their groups, importance sampling does
_LARGE_SUM = 20  # values; one of these barely moves their sum, and the intercept takes that up


type OfRows = Callable[[slice], Conditional]


def own_effects(predictor: Predictor, frame: pd.DataFrame, draws: Draws) -> OfRows | None:
    """None if few rows have any. A row without one has the variance 0."""
    random = (x for x in predictor.by_region if not isinstance(x, Scaling | FixedLevels))
    effects = [effect for effect in random if effect.sd.size == 1]
    found = [_of_effect(effect, effects, frame, draws) for effect in effects]
    if not (parts := [each for each in found if each is not None]):
        return None
    return lambda rows: sum((part(rows) for part in parts[1:]), parts[0](rows))


def _of_effect(
    effect: ByRegion, effects: list[ByRegion], frame: pd.DataFrame, draws: Draws
) -> OfRows | None:
    basis = effect.term.basis(frame)
    positions = basis.indices
    is_alone = np.bincount(positions)[positions] == 1
    if is_alone.mean() < _LEAST_SHARE:
        return None
    if isinstance(effect.term, Product):
        of_rows = _of_product(effect, effect.term, effects, frame, draws)
        return None if of_rows is None else lambda rows: of_rows(rows).times(is_alone[rows])
    of_values, factors = _given_the_others(effect, draws), is_alone * basis.data
    return lambda rows: of_values(positions[rows]).times(factors[rows])


def _given_the_others(effect: ByRegion, draws: Draws) -> OfValues:
    """Of a term with one dim. A value in a small sum to zero cannot move alone, and is held."""
    term, sd = effect.field(draws)
    of_field = term.conditionals(draws[term.name], sd, effect.field_shapes(draws))
    sizes = term.sums.totals(np.ones(term.size))
    is_free = (sizes == 0) | (sizes >= _LARGE_SUM) | (sizes == term.size)

    def conditional(positions: np.ndarray) -> Conditional:
        found = of_field(positions).times(is_free[positions])
        if effect.level_sd is not None:  # an island has its level to itself too
            variance = draws[effect.level_sd.name][:, None] ** 2 * (sizes[positions] == 0)
            found += Conditional(np.zeros(1), variance)
        if (independent := effect.independent_part(draws, positions)) is not None:
            found += Conditional(*independent)
        return found

    return conditional


def _of_product(
    effect: ByRegion, term: Product, effects: list[ByRegion], frame: pd.DataFrame, draws: Draws
) -> OfRows | None:
    """A cell moves alone only if a main effect takes up what a short side's sum to zero forbids."""
    sides, cells = [side.term for side in term.sides], term.basis(frame).indices
    fitted = fitted_variables(draws, term.name, [effect.sd, *effect.shapes])
    matrices = [
        sparse.kron(a, b, format="csr") for a in sides[0].matrices() for b in sides[1].matrices()
    ]
    weights = term.weights(list(fitted.shapes.T))
    of_cells = markov_conditionals(matrices, weights, fitted.values, fitted.sds[:, 0])
    mains: list[tuple[float, list[OfRows]]] = []
    is_free = np.ones(len(frame), bool)
    for side, other in (sides, sides[::-1]):
        sizes = side.sums.totals(np.ones(side.size))[side.regions.positions(frame)]
        is_short = (sizes > 0) & (sizes < _LARGE_SUM)
        # A main effect moves all the side's components, and so cannot serve one alone.
        is_free &= ~is_short | (sizes == side.size)
        if side.has_further_constraints:
            return None
        if side.size in sizes[is_short]:
            if not (main_effects := _main_effects(other, effects, frame, draws)):
                return None
            mains.append((1 / side.size, main_effects))

    def conditional(rows: slice) -> Conditional:
        own = of_cells(cells[rows])
        pull, precision = own.gap / own.variance, 1 / own.variance
        for share, (first, *others) in mains:
            main = sum((each(rows) for each in others), first(rows))
            main_precision = 1 / np.maximum(main.variance, 1e-150)
            pull += share * main.gap * main_precision
            precision += share**2 * main_precision
        return Conditional(pull / precision, 1 / precision).times(is_free[rows])

    return conditional


def _main_effects(
    side: Grouped, effects: list[ByRegion], frame: pd.DataFrame, draws: Draws
) -> list[OfRows]:
    def at_rows(effect: ByRegion) -> OfRows:
        of_values = _given_the_others(effect, draws)
        positions = effect.term.regions.positions(frame)
        return lambda rows: of_values(positions[rows])

    plain = (each for each in effects if each.term.request.by is None)
    return [at_rows(each) for each in plain if list(each.term.coords) == [side.regions.dim]]
