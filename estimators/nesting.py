"""Whether one model is a special case of another.

Covariates and lags are compared by their values, so their names and the formula's wording are free.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg

from .._messages import listing
from ..families.catalogue import FAMILIES
from ..numerics.dummies import Dummies
from .outline import Curve, Dependence, Grouping, Outline, Span

_WITH_A_SHAPE = {"re": ("re_correlated", "leroux", "bym2", "ar1")}
"""The kinds that are independent values at some value of their shape."""
_EXACT = 1e-6  # the share of a column's length that may lie outside a span, as a rounding error
_SMOOTH = 0.05  # and outside a spline's, which holds log(x) only nearly

_SPECIAL_CASES = {
    "NO": ("TF", "SHASHo", "JSU", "PE", "SN1", "ST3", "SEP3"),
    "LOGNO": ("BCCGo", "BCTo", "BCPEo", "GG"),
    "BCCGo": ("BCTo", "BCPEo"),
    "EXP": ("GA", "WEI", "WEI3", "GG", "ZAGA"),
    "GA": ("ZAGA", "GG"),
    "IG": ("ZAIG",),
    "BE": ("BEINF",),
    "PO": ("NBI", "NBII", "PIG", "SICHEL", "DPO", "ZIP", "ZINBI"),
    "GEOM": ("NBI", "ZINBI"),
    "NBI": ("ZINBI",),
    "PIG": ("SICHEL",),
    "ZIP": ("ZINBI",),
    "BI": ("BB", "ZIBI", "ZIBB"),
    "BB": ("ZIBB",),
}
"""The families that contain each."""


@dataclass(frozen=True)
class Verdict:
    obstacle: str | None = None
    """Why the models are not nested, with the remedy."""
    exact: bool = True
    """False if the full model only comes arbitrarily near, or nearly so."""
    unknown_family: bool = False


def compare(small: Outline, large: Outline) -> Verdict:
    for what in ("trials", "case_weights"):
        if not np.allclose(getattr(small, what), getattr(large, what), rtol=1e-12):
            return Verdict(f"their {what} differ. Give both the same")
    inner, outer = small.family, large.family
    same = type(inner) is type(outer)
    if not same and not all(FAMILIES.get(each.name) == each for each in (inner, outer)):
        return Verdict(exact=False, unknown_family=True)
    if not same and outer.name not in _SPECIAL_CASES.get(inner.name, ()):
        return Verdict(
            f"the distribution {inner.name} is no special case of {outer.name}. Give both the same "
            "family or errors"
        )
    if fixed := [n for n, span in large.spans.items() if n not in small.spans and not span.columns]:
        return Verdict(f"the full model's {fixed[0]} is fixed. Leave it free")
    for name, span in small.spans.items():
        other = "nu" if (inner.name, outer.name, name) == ("ZIP", "ZINBI", "sigma") else name
        if name != "mu" and (lacking := _lacking(span, large.spans[other])):
            return Verdict(_lack(lacking, name))
    mu = small.spans["mu"]
    if inner.name == "LOGNO" and not same:  # its mu is the logarithm of theirs
        mu = replace(mu, link="log" if mu.link == "identity" else f"{mu.link} of log")
    verdict = _compare_means(replace(small, spans={"mu": mu}), large)
    return replace(verdict, exact=verdict.exact and same)


def _lack(terms: list[str], parameter: str) -> str:
    return (
        f"the full model's {parameter} cannot reproduce the restricted one's {listing(terms)}. "
        "Give the full model every term, offset and link of the restricted one, on the same graphs"
    )


def _compare_means(small: Outline, large: Outline) -> Verdict:
    inner, outer = _with_lags(small), _with_lags(large)
    if not _holds_error(small.error, large.error):
        if small.error is not None and large.lags and _holds_error(None, large.error):
            return _common_factor(inner, small.error, outer, large)
        return Verdict(
            "the full model cannot reproduce the dependence of the restricted one's errors. Give it "
            "a free lam on the same graph, as sz.models.sem and sac have"
        )
    lacking = _lacking(inner, outer)
    if any(term.startswith("lag of y") for term in lacking):
        return Verdict(
            "the full model cannot reproduce the restricted one's lag of y. Give it a free rho, "
            "with the same graph, row_standardize and islands"
        )
    if lacking:
        return Verdict(_lack(lacking, "mu"))
    if len(large.lags) == 1 and len(small.lags) <= 1:
        (full,), own = large.lags, small.lags[0] if small.lags else None
        if not _within_interval(own, full):
            return Verdict("the full model's interval of rho leaves out the other's rho. Widen it")
    return Verdict()


def _with_lags(model: Outline) -> Span:
    """A lag of y is one more column, or an offset if its rho is fixed."""
    span = model.spans["mu"]
    columns, offset = dict(span.columns), span.offset
    for number, lag in enumerate(model.lags, 1):
        if lag.fixed:
            offset = offset + lag.value * lag.lagged
        else:
            columns[f"lag of y {number}"] = lag.lagged[:, None]
    return replace(span, columns=columns, offset=offset)


def _holds_error(small: Dependence | None, large: Dependence | None) -> bool:
    if large is None:
        return small is None
    if small is None:
        return not large.fixed and _within_interval(None, large)
    if large.fixed:
        return small.fixed and _alike(small.value * small.lagged, large.value * large.lagged)
    ratio = small.matrix.sum() / large.matrix.sum()
    return _alike(small.lagged, ratio * large.lagged) and _within_interval(small, large)


def _within_interval(small: Dependence | None, large: Dependence) -> bool:
    value = 0.0 if small is None else small.value * small.matrix.sum() / large.matrix.sum()
    return large.interval[0] - _EXACT <= value <= large.interval[1] + _EXACT


def _common_factor(inner: Span, error: Dependence, outer: Span, large: Outline) -> Verdict:
    """Multiplied by I - lam M, an error model is a lag model with the lag of every term."""
    columns = {"lag of y": error.lagged[:, None], **inner.columns}
    columns |= {f"lag of {term}": error.matrix @ values for term, values in inner.columns.items()}
    columns["lag of the offset"] = error.matrix @ inner.offset[:, None]
    columns |= {f"lag of {x.text}": error.matrix @ _any_values(x)[:, None] for x in inner.fixed}
    islands = np.diff(error.matrix.indptr) == 0
    spread = replace(inner, columns=columns)
    lacking = _lacking(spread, outer)
    if inner.penalised:
        lacking.append("lags of the smooth terms")
    if not lacking:
        return Verdict()
    with_dummy = replace(outer, columns=outer.columns | {"": islands[:, None].astype(float)})
    if inner.penalised or _lacking(spread, with_dummy):
        return Verdict(
            f"an error model lies within a lag model only if that has its graph and the lag of each "
            f"term, but it lacks {listing(lacking)}. Use durbin=True with row-standardised weights, "
            "or sz.models.sac"
        )
    # With means as their lags, the islands' levels differ only by lam times the mean error.
    if large.island_means and _Basis(list(outer.columns.values())).holds(np.ones(len(islands))):
        return Verdict(exact=False)
    return Verdict(
        "they give the islands different levels. Use islands='mean', or give the Durbin model a "
        "dummy for the islands, which is not lagged"
    )


class _Basis:
    def __init__(self, blocks: list[np.ndarray], dummies: Dummies | None = None) -> None:
        self._blocks, self._dummies = [block for block in blocks if block.size], dummies

    def _within(self, columns: np.ndarray) -> np.ndarray:
        if self._dummies is None:
            return columns
        return self._dummies.within(columns.reshape(len(columns), -1)).reshape(columns.shape)

    @cached_property
    def _orthonormal(self) -> np.ndarray:
        columns = np.hstack(self._blocks)
        lengths = np.linalg.norm(columns, axis=0)
        return linalg.orth(self._within(columns / np.where(lengths > 0, lengths, 1)), rcond=1e-12)

    def holds(self, columns: np.ndarray, tolerance: float = _EXACT) -> bool:
        """Lengths are taken about the mean, so that a distant origin hides nothing."""
        if any(np.array_equal(columns, block) for block in self._blocks):
            return True  # the usual case, which needs no decomposition
        outside = self._within(columns)
        if self._blocks:
            outside = outside - self._orthonormal @ (self._orthonormal.T @ outside)
        allowed = tolerance * np.linalg.norm(columns - columns.mean(axis=0), axis=0)
        allowed += 1e-10 * np.linalg.norm(columns, axis=0)
        return bool((np.linalg.norm(outside, axis=0) <= allowed).all())


def _lacking(small: Span, large: Span) -> list[str]:
    """The terms of `small` that `large` cannot reproduce."""
    unpenalised = list(large.columns.values())
    basis = _Basis(unpenalised, large.dummies)
    if small.link != large.link:
        return [] if _holds_under_any_link(small, large, basis) else [f"{small.link} link"]

    def holds(term: str, columns: np.ndarray) -> bool:
        if basis.holds(columns):
            return True
        # Only splines of the same covariates count: a rich basis nearly spans anything.
        sources = small.sources.get(term)
        splines = [each.design for each in large.curves if sources and sources <= each.sources]
        return bool(splines) and _Basis(unpenalised + splines, large.dummies).holds(
            columns, _SMOOTH
        )

    lacking = [term for term, columns in small.columns.items() if not holds(term, columns)]
    if not (_alike(small.offset, large.offset) or basis.holds(small.offset - large.offset)):
        lacking.append("offset or fixed value")
    for curve in small.curves:
        if not (_has_curve(large, curve) or basis.holds(curve.design)):
            lacking.append(curve.text)
    for grouping in small.groupings:
        matched = any(_same_grouping(grouping, other) for other in large.groupings)
        if not (matched or basis.holds(_any_values(grouping))):
            lacking.append(grouping.text)
    lacking += [each.text for each in small.fixed if not basis.holds(_any_values(each))]
    return list(dict.fromkeys(lacking))


def _holds_under_any_link(small: Span, large: Span, basis: _Basis) -> bool:
    """True of a constant, and of a factor that has a level for each of its cells."""
    if small.penalised or small.fixed:
        return False
    columns = np.column_stack([small.offset, *small.columns.values()])
    cells = np.unique(columns, axis=0, return_inverse=True)[1]
    return basis.holds(_any_values(Grouping("", "re", cells)) - large.offset)


def _any_values(grouping: Grouping) -> np.ndarray:
    """Arbitrary values by group: a span that holds these holds all."""
    values = np.random.default_rng(0).standard_normal(grouping.codes.max() + 1)[grouping.codes]
    if grouping.slopes is not None:
        return values * grouping.slopes
    return values if grouping.scaled is None else values * grouping.scaled.design.sum(axis=1)


def _has_curve(span: Span, curve: Curve) -> bool:
    """A spline of the same covariates will do, whatever its knots."""
    for other in span.curves:
        if not _covers(other, curve):
            continue
        if other.kind != "ti" or curve.kind == "ti":
            return True
        margins = (replace(curve, kind="ps", axes=[axis]) for axis in curve.axes)
        if curve.kind == "te" and all(_has_curve(span, margin) for margin in margins):
            return True
    return False


def _covers(large: Curve, small: Curve) -> bool:
    if large.kind == "linear" and small.kind != "linear":
        return False
    if large.kind == "ps_monotone" and small.kind not in ("linear", large.kind):
        return False
    if not all(any(_proportional(axis, other) for other in large.axes) for axis in small.axes):
        return False
    if small.by is None:
        return large.by is None or large.grouped
    if large.by is None or large.grouped != small.grouped:
        return False
    return _refines(large.by, small.by) if large.grouped else _proportional(large.by, small.by)


def _same_grouping(small: Grouping, large: Grouping) -> bool:
    is_special_case = large.kind in _WITH_A_SHAPE.get(small.kind, ())
    is_alike = small.kind == large.kind and (small.precision is None) == (large.precision is None)
    if not (is_alike or is_special_case):
        return False
    if not (_refines(small.codes, large.codes) and _refines(large.codes, small.codes)):
        return False
    if small.slopes is None:
        if large.slopes is not None and large.kind != "re_correlated":
            return False
    elif large.slopes is None or not _alike(small.slopes, large.slopes):
        return False
    if small.scaled and large.scaled and not _covers(large.scaled, small.scaled):
        return False
    if is_special_case or small.precision is None or large.precision is None:
        return True
    rows = np.unique(small.codes, return_index=True)[1]
    first = small.precision[small.codes[rows]][:, small.codes[rows]]
    second = large.precision[large.codes[rows]][:, large.codes[rows]]
    return abs(first / first.max() - second / second.max()).max() < _EXACT


def _refines(fine: np.ndarray, coarse: np.ndarray) -> bool:
    """Whether each group of `fine` lies within one of `coarse`."""
    return bool(pd.Series(coarse).groupby(fine).nunique().max() == 1)


def _alike(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.abs(first - second).max() <= 1e-11 * np.abs(first).max())


def _proportional(first: np.ndarray, second: np.ndarray) -> bool:
    """Up to their origins."""
    return _Basis([np.ones((len(first), 1)), second[:, None]]).holds(first)
