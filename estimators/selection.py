"""Griffith's fit of a spatial filter: stepwise selection by F tests, then least squares."""

from dataclasses import dataclass
from functools import partial
from numbers import Real

import numpy as np
import pandas as pd
from scipy import linalg, special, stats

from .._messages import warn
from ..numerics.robust import tamed
from ..priors import InverseGamma
from ..solvers.joint.density import Joint
from ..solvers.joint.fitting import Peak, find_peak
from ..solvers.joint.information import location_weight
from ..solvers.joint.location import Location
from ..solvers.selection.single_moves import sweep
from ..solvers.selection.slab import typical_c
from ..solvers.selection.solver import SelectionSolver
from ..specs.arguments.selection import STRICT_SEARCH
from ..specs.variables import Draws, Role
from .errors import RootErrors
from .estimate import Estimate
from .joint import JointFit
from .regression import admissible, noise_edf
from .summary import Summary

_COLLINEAR = 1e-8  # the share of a column's squares that the model leaves
_LEAST_FREEDOM, _MOST_SEARCHES = 2, 10
_ENTER = 0.05  # Griffith's level; that to remove is twice the level to enter
# What chance selections may take from sigma, in its standard errors: by default, and unremarked.
_AIMED_BIAS, _TOLERATED_BIAS = 0.5, 1.0


@dataclass(frozen=True, eq=False)
class _Levels:
    """For each candidate, the p-value below which it enters and that above which it leaves."""

    enter: np.ndarray
    remove: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class FilterEstimate(Estimate):
    def summary(self) -> Summary:
        """Of the selected candidates."""
        whole, included = super().summary(), self._values["included"]
        excluded = np.array(self._labels("beta")[1:])[included == 0]
        note = (
            f"{included.sum()} of {len(included)} candidates selected; the standard errors and "
            "p-values ignore the selection"
        )
        return Summary([*whole.heading, note], whole.table.drop(excluded))


def estimate_filter(
    solver: SelectionSolver, enter: float | None = None, remove: float | None = None
) -> Estimate:
    design, rows, levels = solver.design, len(solver.outcome), _levels(solver, enter, remove)
    included, path, converged = _search(solver, solver.products, levels)
    if not solver.noise.plain:
        return _estimate_with_noise(solver, included, levels)
    members = np.flatnonzero(included)
    lower = np.linalg.cholesky(solver.products[np.ix_(members, members)])
    root = np.zeros((len(members), design.size))
    root[:, members] = linalg.solve_triangular(lower, np.eye(len(members)), lower=True)
    working = root @ solver.products[:-1, -1] @ root
    beta = design.to_beta(np.array([solver.effect.level]), working[None])
    sigma = np.sqrt(np.mean((solver.outcome - design.mean(beta, design.rows)[0]) ** 2))

    # The independent errors: those of the slopes, of the level, and of sigma.
    slopes = np.vstack([root, np.zeros((2, design.size))])
    of_level, of_sigma = np.eye(len(slopes))[-2:]
    unbiased = sigma * np.sqrt(rows / (rows - 1 - len(members)))
    c = _point_c(solver, working, sigma)
    roots = {
        "beta": unbiased * design.to_beta(of_level / np.sqrt(rows), slopes).T,
        "sigma": sigma * of_sigma[None] / np.sqrt(2 * rows),
        "included": np.zeros((design.size, len(slopes))),
        **{name: np.zeros((1, len(slopes))) for name in c},
    }
    _warn_of_overfitting(solver, included, levels)
    counts = np.bincount(np.r_[0, design.owners[members]], minlength=len(design.linear_names))
    return FilterEstimate(
        method="stepwise ML",
        loglik=float(-rows / 2 * (np.log(2 * np.pi * sigma**2) + 1)),
        edf=pd.Series([*counts, 1], [*design.linear_names, "sigma"], float, name="edf"),
        converged=converged,
        attrs={},
        _spec=solver.spec,
        _values={
            "beta": beta[0],
            "sigma": np.array(sigma),
            "included": included.astype(np.int8),
            **c,
        },
        _errors=RootErrors(roots),
        _admissible=partial(admissible, solver.response),
        _held=frozenset({"included", *c}),
        _bulky=frozenset({"included", *c}),
        _path=path,
    )


def _levels(solver: SelectionSolver, enter: float | None, remove: float | None) -> _Levels:
    """Griffith's, but by default stricter for eigenvectors so many that chance would fit the noise."""
    design = solver.design
    by_default = enter is None and remove is None and solver.spec.choices.options[STRICT_SEARCH]
    enter = _ENTER if enter is None else enter
    remove = 2 * _ENTER if remove is None else remove
    if not all(isinstance(p, Real) for p in (enter, remove)) or not 0 < enter <= remove < 1:
        raise ValueError(
            f"The p-values must satisfy 0 < enter <= remove < 1, but are {enter!r} and {remove!r}."
        )
    levels = _Levels(np.full(design.size, float(enter)), np.full(design.size, float(remove)))
    if by_default:
        spatial = slice(len(design.linear_names) - 1, None)
        levels.enter[spatial] = min(enter, _safe_level(solver))
        levels.remove[spatial] = 2 * levels.enter[spatial]
    return levels


def _safe_level(solver: SelectionSolver) -> float:
    """At which the eigenvectors that enter by chance bias sigma by `_AIMED_BIAS`."""
    width = len(solver.design.linear_names)
    # sigma^2 has the relative error sqrt(2 / freedom), and the squares are freedom sigma^2.
    allowed = _AIMED_BIAS * np.sqrt(2 * (len(solver.outcome) - width))
    each = min(allowed / max(solver.design.size + 1 - width, 1), 1)
    return float(stats.chi2.sf(stats.chi2.isf(each, 3), 1))


def _warn_of_overfitting(solver: SelectionSolver, included: np.ndarray, levels: _Levels) -> None:
    width = len(solver.design.linear_names)
    enter, selected = levels.enter[width - 1 :], included[width - 1 :].sum()
    if not selected:
        return
    # A useless candidate takes z^2 sigma^2 from the squares if z^2 passes the test. The mean of
    # that is a tail of the chi-square on 3 degrees of freedom.
    taken = stats.chi2.sf(stats.chi2.isf(enter, 1), 3).sum() * min(selected / enter.sum(), 1)
    if taken > _TOLERATED_BIAS * np.sqrt(2 * (len(solver.outcome) - width)):
        warn(
            f"The stepwise search overfits: among {len(included):,} candidates for "
            f"{len(solver.outcome):,} rows, about {min(enter.sum(), selected):.0f} enter by chance, so "
            f"sigma and the standard errors are too small. Use sz.sample, or "
            f"enter={_safe_level(solver):.1g} and remove={2 * _safe_level(solver):.1g}."
        )


def _point_c(solver: SelectionSolver, working: np.ndarray, sigma: float) -> Draws:
    """A learnt c plays no part in the search, but every fit of the model has one."""
    if not isinstance(prior := solver.priors.variance, InverseGamma):
        return {}
    standard = working[solver.priors.kept :] / sigma
    return {"c": np.array(typical_c(prior, int(np.count_nonzero(standard)), standard @ standard))}


def _estimate_with_noise(
    solver: SelectionSolver, included: np.ndarray, levels: _Levels
) -> Estimate:
    """Alternate between ML for the selected candidates and a search on its working response."""
    design, outcome = solver.design, solver.outcome - solver.effect.level
    working = design.working()
    seen: set[bytes] = set()
    joint, peak = _fit_selected(solver, working[:, included], outcome)
    while len(seen) < _MOST_SEARCHES and included.tobytes() not in seen:
        seen.add(included.tobytes())
        errors, nu = joint.errors(peak.x), joint.layout.nu(peak.x)
        precisions = np.broadcast_to(joint.layout.sigma(peak.x) ** -2, errors.shape)
        pulls = errors * (1 + 1 / nu) / (1 + errors**2 * precisions / nu) / location_weight(nu)
        columns = np.column_stack([working, outcome - errors + pulls])
        columns -= np.average(columns, axis=0, weights=precisions)
        columns *= np.sqrt(precisions / precisions.mean())[:, None]
        included, path, converged = _search(solver, columns.T @ columns, levels)
        joint, peak = _fit_selected(solver, working[:, included], outcome)

    def variables(x: np.ndarray, h: np.ndarray) -> Draws:
        slopes = np.zeros((len(x), design.size))
        slopes[:, included] = x[:, 1 : 1 + included.sum()] * solver.noise.start / lengths
        of_scale, others = joint.layout.draws(x, h)
        others["beta"] = design.to_beta(solver.effect.level + x[:, 0] * solver.noise.start, slopes)
        others["included"] = np.tile(included.astype(np.int8), (len(x), 1))
        return solver.spec.named_draws(of_scale, others | {"c": np.ones(len(x))})

    peak = find_peak(joint, peak.x, with_priors=False, restricted=False)
    lengths = working[:, included].std(axis=0)
    fit = JointFit.at(solver.spec, peak, variables)
    if not (settled := peak.converged and fit.identified):
        warn("The search for the maximum of the likelihood did not converge.")
    counts = np.bincount(np.r_[0, design.owners[included]], minlength=len(design.linear_names))
    _warn_of_overfitting(solver, included, levels)
    sigma = float(np.exp(joint.layout.log_typical(peak.x)))
    c = _point_c(solver, fit.values["beta"][1:] * design.scales, sigma)
    spec, edf = solver.spec, noise_edf(solver.response, fit.edf_of_scale)
    for name in c:  # it is no estimate, so it has neither an error nor the lack of one
        fit.roots[name][:] = 0
    return FilterEstimate(
        method="stepwise ML",
        loglik=float(solver.response.joint_log_likelihood(spec.predictors, fit.draw)[0]),
        edf=pd.Series([*counts, *edf.values()], [*design.linear_names, *edf], float, name="edf"),
        converged=converged and settled,
        attrs={},
        _spec=spec,
        _values=fit.values | c,
        _errors=fit.errors,
        _admissible=partial(admissible, solver.response),
        _held=fit.held | {"included"},
        _bulky=frozenset({*spec.names(Role.VALUES), *c}),
        _path=path,
    )


def _fit_selected(
    solver: SelectionSolver, selected: np.ndarray, outcome: np.ndarray
) -> tuple[Joint, Peak]:
    """The columns get the outcome's sd."""
    columns = np.column_stack([np.ones(len(outcome)), selected / selected.std(axis=0)])
    columns *= solver.noise.start
    joint = Joint.of(Location.plain(columns, outcome), solver.scale)
    typical = tamed(outcome) if solver.noise.student else outcome
    theta = np.linalg.lstsq(columns, typical)[0]
    x = joint.layout.start(theta, float(np.std(typical - columns @ theta)))
    return joint, find_peak(joint, x, with_priors=False)


def _search(
    solver: SelectionSolver, products: np.ndarray, levels: _Levels
) -> tuple[np.ndarray, pd.DataFrame, bool]:
    """Add the most significant candidate, or if none may enter remove the least, until neither."""
    swept, squares = products.copy(), np.diag(products)[:-1]
    included, column = np.zeros(len(squares), bool), np.empty(len(swept))
    # A product can vanish but for rounding, where a covariate is at its mean all over a bump.
    spread = solver.design.rows.linear.var(axis=0)[solver.design.owners] / solver.design.scales**2
    usable = squares > 1e-16 * spread
    steps, seen, converged = [], set(), False
    while included.tobytes() not in seen:
        seen.add(included.tobytes())
        pivots, residual = np.diag(swept)[:-1], swept[-1, -1]
        if residual <= 1e-12 * products[-1, -1]:
            raise ValueError(
                "The selected candidates fit the response exactly, which leaves no error to "
                "estimate. Look for a covariate that repeats the response, or use sz.sample."
            )
        free = ~included & usable & (pivots > _COLLINEAR * squares)
        change = swept[-1, :-1] ** 2 / np.where(free | included, np.abs(pivots), np.inf)
        freedom = len(solver.outcome) - 1 - included.sum()
        p_values = _p_values(change, residual - change * ~included, freedom - 1 + included)
        entering, leaving = free & (p_values < levels.enter), included & (p_values > levels.remove)
        if entering.any():
            if freedom <= _LEAST_FREEDOM:
                break
            chosen, action = np.where(entering, change, -1).argmax(), "add"
        elif leaving.any():
            chosen, action = np.where(leaving, change, np.inf).argmin(), "remove"
        else:
            converged = True
            break
        sweep(swept, int(chosen), column)
        included[chosen] ^= True
        steps.append(
            (action, solver.design.names[1 + chosen], p_values[chosen], int(included.sum()))
        )
    if not converged:
        warn(
            "The stepwise search ran out of rows, or went in a circle. Lower enter= or "
            "max_vectors, or use sz.sample."
        )
    path = pd.DataFrame(steps, columns=["action", "candidate", "p_value", "size"])
    return included, path, converged


def _p_values(change: np.ndarray, residual: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Of F tests, each with the residual squares and the freedom of its larger model."""
    ratios = np.divide(change, residual, out=np.full(len(change), np.inf), where=residual > 0)
    return special.fdtrc(1, freedom, ratios * freedom)
