"""`scaled(term, anchor="mean", component_levels=True)`: a curve that each region stretches."""

import ast
from dataclasses import replace

import numpy as np
import pandas as pd

from .._choices import option
from ..formulas.expansion import TERM_WORDS
from ..weights.field import Field
from .constraints import ZeroSums
from .expressions import called
from .factors import Factor, bind, literal
from .grouped import Grouped
from .kinds.gaussian_process import GaussianProcess
from .kinds.group_effects import GroupEffects
from .kinds.markov_field import MarkovField
from .places import Places
from .term import KINDS, Request


def read_scaled(text: str, call: ast.Call) -> Request:
    """The request of the curve inside."""
    given = bind(call, ("term", "anchor", "component_levels"))
    term = given.pop("term")
    word = called(term)
    if not isinstance(term, ast.Call) or word not in TERM_WORDS:
        inner = Request("linear", text, (Factor.parse(ast.unparse(term), term),))
    elif word in KINDS:
        inner = KINDS[word].read(word, text, term)
    else:
        inner = read_scaled(text, term)
    if not inner.kind.scalable or inner.by or inner.scaled:
        raise ValueError(
            f"{text}: only a numeric column, ps() without by or shape, or te() can be scaled."
        )

    options = MarkovField.checked_options(text, {name: literal(x) for name, x in given.items()})
    anchor = options.pop("anchor", "mean")
    if anchor != "mean":
        if not isinstance(anchor, int | float) or abs(anchor) > 1e300 or len(inner.arguments) > 1:
            raise ValueError(f"{text}: anchor must be 'mean', or for a curve a number.")
        options["anchor"] = float(anchor)
    return replace(inner, scaled=True, options={**inner.options, **options})


def learn_alphas(
    curve: Request,
    region: str,
    frame: pd.DataFrame,
    graph: Field | None,
    *,
    correlated: bool,
    case_weights: np.ndarray | None,
) -> Grouped:
    """The regions' deviations from a factor of one: a field, or independent, with mean zero."""
    request = replace(
        curve,
        word="mrf" if correlated else "re",
        arguments=(Factor.of_column(region),),
        edf=None,
    )
    term = (MarkovField if correlated else GroupEffects).learn(request, frame, graph)
    member_of = term.sums.member_of if correlated else np.zeros(term.size, int)
    rows = np.bincount(term.regions.positions(frame), case_weights, term.size)
    weights = None
    # Empty regions could meet the constraint alone, and leave the curve's size free.
    if not rows.all() and option("factors_centred_on_rows", True):
        in_empty_set = np.bincount(member_of + 1, rows)[member_of + 1] == 0
        weights = np.where(in_empty_set, 1.0, rows)
    return replace(term, sums=ZeroSums(member_of, weights), given_name=curve.scale_name)


def learn_kriged_alphas(
    curve: Request,
    coords: tuple[str, ...],
    nu: float,
    frame: pd.DataFrame,
    case_weights: np.ndarray | None,
) -> Grouped:
    """A Matern field, given that its mean over the rows is zero."""
    axes = tuple(map(Factor.of_column, coords))
    options = GaussianProcess.checked_options("smoothness", {"nu": nu})
    request = replace(curve, word="gp", arguments=axes, options=options, edf=None)
    places = Places.of(axes, frame, dim=curve.level_dim, owner=curve.text)
    rows = np.bincount(places.positions(frame), case_weights)
    sums = ZeroSums(np.zeros(len(rows), int), rows.astype(float))
    return GaussianProcess(request=request, regions=places, sums=sums, given_name=curve.scale_name)
