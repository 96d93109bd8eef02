"""Griffith's fit of a spatial filter: stepwise selection by F tests, then least squares."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from scipy import linalg, special

from .._messages import warn
from ..specs.base import Draws
from ..specs.noise.density import Joint
from ..specs.noise.fitting import Peak, find_peak
from ..specs.noise.information import location_weight
from ..specs.noise.location import Location
from ..specs.noise.variables import noise_start, noise_variables
from ..specs.selection.single_moves import sweep
from ..specs.selection.spec import SelectionSpec
from .errors import RootErrors
from .estimate import Estimate, Summary
from .noise import JointFit, noise_admissible, noise_edf, noise_smooths

_COLLINEAR = 1e-8  # the share of a column's squares that the model leaves
_LEAST_FREEDOM, _MOST_SEARCHES = 2, 10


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


def estimate_filter(spec: SelectionSpec, enter: float = 0.05, remove: float = 0.10) -> Estimate:
    if not all(isinstance(p, Real) for p in (enter, remove)) or not 0 < enter <= remove < 1:
        raise ValueError(
            f"The p-values must satisfy 0 < enter <= remove < 1, but are {enter!r} and {remove!r}."
        )
    design, rows = spec.design, len(spec.y)
    included, path, converged = _search(spec, spec.products, enter, remove)
    if not spec.noise.plain:
        return _estimate_with_noise(spec, included, enter, remove)
    members = np.flatnonzero(included)
    lower = np.linalg.cholesky(spec.products[np.ix_(members, members)])
    root = np.zeros((len(members), design.size))
    root[:, members] = linalg.solve_triangular(lower, np.eye(len(members)), lower=True)
    working = root @ spec.products[:-1, -1] @ root
    beta = design.to_beta(np.array([spec.level]), working[None])
    sigma = np.sqrt(np.mean((spec.y - design.mean(beta, design.rows)[0]) ** 2))

    # The independent errors: those of the slopes, of the level, and of sigma.
    slopes = np.vstack([root, np.zeros((2, design.size))])
    of_level, of_sigma = np.eye(len(slopes))[-2:]
    roots = {
        "beta": sigma * design.to_beta(of_level / np.sqrt(rows), slopes).T,
        "sigma": sigma * of_sigma[None] / np.sqrt(2 * rows),
        "included": np.zeros((design.size, len(slopes))),
    }
    counts = np.bincount(np.r_[0, design.owners[members]], minlength=len(design.linear_names))
    return FilterEstimate(
        "stepwise ML",
        float(-rows / 2 * (np.log(2 * np.pi * sigma**2) + 1)),
        pd.Series([*counts, 1], [*design.linear_names, "sigma"], float, name="edf"),
        converged,
        {},
        spec,
        {"beta": beta[0], "sigma": np.array(sigma), "included": included.astype(np.int8)},
        RootErrors(roots),
        noise_admissible,
        _held=frozenset({"included"}),
        _bulky=frozenset({"included"}),
        _path=path,
    )


def _estimate_with_noise(
    spec: SelectionSpec, included: np.ndarray, enter: float, remove: float
) -> Estimate:
    """Alternate between ML for the selected candidates and a search on its working response."""
    design, outcome = spec.design, spec.y - spec.design.rows.offset - spec.level
    working = design.working()
    seen: set[bytes] = set()
    joint, peak = _fit_selected(spec, working[:, included], outcome)
    while len(seen) < _MOST_SEARCHES and included.tobytes() not in seen:
        seen.add(included.tobytes())
        errors, nu = joint.errors(peak.x), joint.layout.nu(peak.x)
        precisions = np.broadcast_to(joint.layout.sigma(peak.x) ** -2, errors.shape)
        pulls = errors * (1 + 1 / nu) / (1 + errors**2 * precisions / nu) / location_weight(nu)
        columns = np.column_stack([working, outcome - errors + pulls])
        columns -= np.average(columns, axis=0, weights=precisions)
        columns *= np.sqrt(precisions / precisions.mean())[:, None]
        included, path, converged = _search(spec, columns.T @ columns, enter, remove)
        joint, peak = _fit_selected(spec, working[:, included], outcome)

    def variables(x: np.ndarray, h: np.ndarray) -> Draws:
        slopes = np.zeros((len(x), design.size))
        slopes[:, included] = x[:, 1 : 1 + included.sum()] * spec.noise.start / lengths
        return {
            "beta": design.to_beta(spec.level + x[:, 0] * spec.noise.start, slopes),
            **noise_variables(joint.layout, x, h),
            "included": np.tile(included.astype(np.int8), (len(x), 1)),
        }

    peak = find_peak(joint, peak.x, with_priors=False, restricted=False)
    lengths = working[:, included].std(axis=0)
    fit = JointFit.at(peak, variables)
    if not (settled := peak.converged and fit.identified):
        warn("The search for the maximum of the likelihood did not converge.")
    counts = np.bincount(np.r_[0, design.owners[included]], minlength=len(design.linear_names))
    edf = noise_edf(spec.noise, fit.by_column[joint.layout.gamma.start :])
    return FilterEstimate(
        "stepwise ML",
        float(spec.joint_log_likelihood(fit.draw)[0]),
        pd.Series([*counts, *edf.values()], [*design.linear_names, *edf], float, name="edf"),
        converged and settled,
        {},
        spec,
        fit.values,
        RootErrors(fit.roots),
        noise_admissible,
        _held=fit.held | {"included"},
        _bulky=noise_smooths(spec.noise) | {"included"},
        _path=path,
    )


def _fit_selected(
    spec: SelectionSpec, selected: np.ndarray, outcome: np.ndarray
) -> tuple[Joint, Peak]:
    """The columns get the outcome's sd."""
    columns = np.column_stack([np.ones(len(outcome)), selected / selected.std(axis=0)])
    columns *= spec.noise.start
    joint, theta = (
        Joint.of(Location.plain(columns, outcome), spec.noise),
        np.linalg.lstsq(columns, outcome)[0],
    )
    x = noise_start(joint.layout, theta, float(np.std(outcome - columns @ theta)))
    return joint, find_peak(joint, x, with_priors=False)


def _search(
    spec: SelectionSpec, products: np.ndarray, enter: float, remove: float
) -> tuple[np.ndarray, pd.DataFrame, bool]:
    """Add the most significant candidate, or if none may enter remove the least, until neither."""
    swept, squares = products.copy(), np.diag(products)[:-1]
    included, column = np.zeros(len(squares), bool), np.empty(len(swept))
    # A product can vanish but for rounding, where a covariate is at its mean all over a bump.
    spread = spec.design.rows.linear.var(axis=0) / spec.design.units**2
    usable = squares > 1e-16 * spread[spec.design.owners]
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
        freedom = len(spec.y) - 1 - included.sum()
        best = np.where(free, change, -1).argmax()
        worst = np.where(included, change, np.inf).argmin()
        p_enter = _p_value(change[best], residual - change[best], freedom - 1) if free.any() else 1
        p_remove = _p_value(change[worst], residual, freedom) if included.any() else 0
        if p_enter < enter:
            if freedom <= _LEAST_FREEDOM:
                break
            chosen, action, p_value = best, "add", p_enter
        elif p_remove > remove:
            chosen, action, p_value = worst, "remove", p_remove
        else:
            converged = True
            break
        sweep(swept, int(chosen), column)
        included[chosen] ^= True
        steps.append((action, spec.design.names[1 + chosen], p_value, int(included.sum())))
    if not converged:
        warn(
            "The stepwise search ran out of rows, or went in a circle. Lower enter= or "
            "max_vectors, or use sz.sample."
        )
    path = pd.DataFrame(steps, columns=["action", "candidate", "p_value", "size"])
    return included, path, converged


def _p_value(change: float, residual: float, freedom: int) -> float:
    return float(special.fdtrc(1, freedom, change * freedom / residual)) if residual > 0 else 0.0
