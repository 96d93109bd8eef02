"""ML and REML for the autoregressive engine."""

from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
from scipy import linalg

from .._messages import warn
from ..priors import Fixed
from ..specs.autoregressive.absorption import warn_of_absorption
from ..specs.autoregressive.densities import Profile
from ..specs.autoregressive.joint import find_peaks, joint_density, joint_variables
from ..specs.autoregressive.priors import FixedRatio
from ..specs.autoregressive.spec import AutoregressiveSpec
from ..specs.base import Draws
from .errors import RootErrors
from .estimate import Estimate
from .information import expected_information
from .least_squares import LeastSquaresEstimate, warn_of_many_coefficients
from .noise import JointFit, noise_admissible, noise_edf, noise_smooths

_EDGE = 10.5  # a logit beyond this is at the end of its interval


def estimate_autoregression(spec: AutoregressiveSpec) -> Estimate:
    if not spec.noise.plain:
        return _estimate_with_noise(spec)
    profile = Profile(spec)
    mode = profile.modes[0]
    hyper = profile.coordinates.unpack(mode.point[None])
    solution, sigma = profile.solve(hyper)
    theta, penalty = solution.theta(), profile.penalty(hyper)[0]
    draw = spec.variables(hyper.spatial, sigma, hyper.ratios, theta)
    values = {name: value[0] for name, value in draw.items() if not spec.is_auxiliary(name)}

    gram = spec.products.at(hyper.spatial)[0, : len(penalty), : len(penalty)]
    shrinkage = _shrinkage(gram, penalty)
    free = _free_parameters(spec)
    information = expected_information(spec, draw, gram + np.diag(penalty))
    root = np.zeros((len(free), np.count_nonzero(free)))
    root[free], identified = _inverse_root(information[np.ix_(free, free)])
    least_squares = _is_least_squares(spec)
    freedom = len(spec.y) - spec.design.size if least_squares else np.inf
    if least_squares:
        root *= np.sqrt(len(spec.y) / freedom)
    elif not profile.restricted and not isinstance(spec.priors.sigma, Fixed):
        warn_of_many_coefficients(spec.design.size, len(spec.y))
    roots = _variable_roots(spec, root, _log_sd_root(spec, hyper.ratios[0], shrinkage), values)

    logits = mode.point[: profile.coordinates.spatial_size]
    converged = _check(spec, logits, identified, mode.converged)
    innovations = spec.innovations(draw)
    spatial_sd = np.linalg.norm(root[spec.design.size : -1], axis=1)
    warn_of_absorption(spec, hyper.spatial[0], spatial_sd)
    return (LeastSquaresEstimate if least_squares else Estimate)(
        "REML" if profile.restricted else "ML",
        float(spec.log_likelihood(hyper.spatial, sigma, innovations @ innovations)[0]),
        _edf(spec, 1 - np.diag(shrinkage)),
        converged,
        spec.log_determinant_report(hyper.spatial[0], spatial_sd),
        spec,
        values,
        RootErrors(roots),
        partial(_admissible, spec),
        frozenset(f"{smooth.name}_sd" for smooth in spec.smooths),
        frozenset(smooth.name for smooth in spec.smooths),
        _freedom=freedom,
    )


def _is_least_squares(spec: AutoregressiveSpec) -> bool:
    return not (spec.process.parameters or spec.smooths or isinstance(spec.priors.sigma, Fixed))


def _estimate_with_noise(spec: AutoregressiveSpec) -> Estimate:
    joint = joint_density(spec)
    peak = find_peaks(spec, joint, with_priors=False)[0]
    fit, layout = JointFit.at(spec, peak, partial(joint_variables, spec, joint)), joint.layout
    sds = (np.linalg.norm(fit.roots[name], axis=1) for name in spec.priors.spatial)
    spatial, spatial_sd = spec.spatial(fit.draw)[0], np.concatenate([[], *sds])
    warn_of_absorption(spec, spatial, spatial_sd)
    if not spec.smooths and not isinstance(spec.noise.sigma, Fixed):
        warn_of_many_coefficients(spec.design.size, len(spec.y))
    return Estimate(
        "penalised ML" if layout.sds else "ML",
        float(spec.joint_log_likelihood(fit.draw)[0]),
        _edf(spec, fit.by_column),
        _check(spec, peak.x[layout.logits], fit.identified, peak.converged),
        spec.log_determinant_report(spatial, spatial_sd),
        spec,
        fit.values,
        RootErrors(fit.roots),
        partial(_admissible, spec),
        fit.held,
        frozenset(smooth.name for smooth in spec.smooths) | noise_smooths(spec.noise),
    )


def _check(spec: AutoregressiveSpec, logits: np.ndarray, identified: bool, converged: bool) -> bool:
    """Whether the estimate can be trusted. If not, a warning says why."""
    at_edge = bool((np.abs(logits) > _EDGE).any())
    spatial_names = " or ".join(spec.priors.spatial) or "every parameter"
    if at_edge:
        remedy = (
            "With two graphs the process is then barely stable; they may be too alike."
            if len(spec.process.lags) == 2
            else "If that is the lower end, try ScaledBeta(lower='eigenvalue')."
        )
        warn(
            f"The likelihood is highest at an end of the interval of {spatial_names}, so standard "
            f"errors do not apply. {remedy}"
        )
    elif not identified:
        warn(f"The information matrix is singular: the data do not identify {spatial_names}.")
    elif not converged:
        warn("The search for the maximum of the likelihood did not converge.")
    return converged and identified and not at_edge


def _inverse_root(information: np.ndarray) -> tuple[np.ndarray, bool]:
    """R with R R' the inverse, and whether there is one. Flat directions get huge errors."""
    scales = np.sqrt(np.diag(information))
    eigenvalues, vectors = np.linalg.eigh(information / scales / scales[:, None])
    root = vectors / np.sqrt(np.maximum(eigenvalues, 1e-13)) / scales[:, None]
    return root, bool((eigenvalues > 1e-13).all())


def _shrinkage(gram: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    """S^(1/2) inv(G + S) S^(1/2). One less its diagonal is each column's edf."""
    if not penalty.any():
        return np.zeros_like(gram)
    factor = np.linalg.cholesky(gram + np.diag(penalty))
    half = linalg.solve_triangular(factor, np.diag(np.sqrt(penalty)), lower=True)
    return half.T @ half


def _free_parameters(spec: AutoregressiveSpec) -> np.ndarray:
    """Which of (theta, spatial, sigma) are estimated."""
    spatial = [p.prior for p in spec.priors.spatial.values() for _ in range(p.region.axes)]
    rest = [not isinstance(prior, Fixed) for prior in (*spatial, spec.priors.sigma)]
    return np.array([True] * spec.design.size + rest)


def _log_sd_root(spec: AutoregressiveSpec, ratios: np.ndarray, shrinkage: np.ndarray) -> np.ndarray:
    """The errors of the log smoothing sds, from REML's expected information.

    A sd that is estimated as zero is on the boundary, and has none.
    """
    shares = spec.design.penalties / ratios[:, None] ** 2
    shares /= np.maximum(shares.sum(axis=0), 1e-300)
    kept = np.eye(len(shrinkage)) - shrinkage
    information = 2 * shares @ kept**2 @ shares.T
    fixed = np.array(
        [
            isinstance(s.prior, Fixed | FixedRatio)
            for s in spec.priors.smooths
            for _ in range(s.size)
        ],
        bool,
    )
    interior = ~fixed & (shares @ np.diag(kept) > 0.01)
    root = np.zeros_like(information)
    block = np.ix_(interior, interior)
    root[block] = _inverse_root(information[block])[0]
    root[~fixed & ~interior] = np.nan
    return root


def _variable_roots(
    spec: AutoregressiveSpec,
    root: np.ndarray,
    log_sd_root: np.ndarray,
    values: dict[str, np.ndarray],
) -> dict[str, np.ndarray]:
    design = spec.design
    log_sd_root = np.pad(log_sd_root, ((0, 0), (root.shape[1], 0)))
    root = np.pad(root, ((0, 0), (0, len(log_sd_root))))
    rho, lam = np.split(root[design.size : -1], [len(spec.process.lags)])
    roots = {
        "beta": design.to_beta[:, :-1] @ np.vstack([root[: design.linear_size], rho]),
        "rho": rho,
        "lam": lam,
        "sigma": root[-1:],
    }
    for smooth, place in zip(spec.smooths, design.smooth_slices, strict=True):
        own, log_sd_root = np.split(log_sd_root, [len(smooth.penalties)])
        roots[smooth.name] = smooth.transform @ root[place]
        roots[f"{smooth.name}_sd"] = own * values[f"{smooth.name}_sd"].reshape(-1, 1)
    return {name: roots[name] for name in values}


def _edf(spec: AutoregressiveSpec, by_column: np.ndarray) -> pd.Series:
    rows: list[tuple[str, float]] = list(Counter(spec.design.linear.terms).items())
    for smooth, place in zip(spec.smooths, spec.design.smooth_slices, strict=True):
        rows.append((smooth.name, by_column[place].sum()))
    for name, each in spec.priors.spatial.items():
        rows.append((name, 0 if isinstance(each.prior, Fixed) else each.region.axes))
    free = sum(edf for name, edf in rows[len(rows) - len(spec.priors.spatial) :])
    rows += noise_edf(spec.noise, by_column[spec.design.size + int(free) :]).items()
    return pd.Series([float(edf) for _, edf in rows], [name for name, _ in rows], name="edf")


def _admissible(spec: AutoregressiveSpec, draws: Draws) -> np.ndarray:
    inside = noise_admissible(draws)
    for name, each in spec.priors.spatial.items():
        inside &= each.region.contains(draws[name].reshape(len(inside), -1))
    return inside
