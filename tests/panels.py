"""Simulated panels, and their adjusted likelihood by slow and obvious dense algebra."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import linalg, optimize, sparse
from scipy.sparse.linalg import splu
from support import REFERENCE, standardized

import spatialzoo as sz

KEYS = {"ids": "unit", "time": "period"}


@cache
def produc():
    return pd.read_csv(REFERENCE / "produc.csv"), sz.weights.read(REFERENCE / "produc.gal")


def rook(rows, columns):
    def path(size):
        return sparse.eye_array(size, k=1) + sparse.eye_array(size, k=-1)

    return sparse.csr_array(sparse.kronsum(path(columns), path(rows)))


def simulate(rng, graph, periods, *, rho=0.0, lam=0.0, tau=0.0, eta=0.0, nu=None, trend=0.0):
    """`x` is related to the units' effects. The process starts long before the first period."""
    size = graph.shape[0]
    weights = sparse.diags_array(1 / graph.sum(axis=1)) @ graph
    undo_lag, undo_error = (
        splu(sparse.csc_array(sparse.eye_array(size) - value * weights)).solve
        for value in (rho, lam)
    )
    effects, y, frames = rng.normal(size=size), np.zeros(size), []
    for period in range(-40 if tau or eta else 0, periods):
        x, z = rng.normal(size=size) + 0.5 * effects, rng.uniform(-2, 2, size)
        noise = rng.normal(size=size) if nu is None else rng.standard_t(nu, size)
        mean = x + 0.5 * z + effects + trend * rng.normal()
        y = undo_lag(tau * y + eta * (weights @ y) + mean + undo_error(noise))
        frames.append(pd.DataFrame({"unit": range(size), "period": period, "x": x, "z": z, "y": y}))
    return pd.concat(frames[-periods:], ignore_index=True)


def dense_weights(frame, graph):
    """`graph` is a matrix, or one for each period."""
    units, periods = frame["unit"].to_numpy(), frame["period"].to_numpy()
    links = np.zeros((len(frame), len(frame)))
    for period in np.unique(periods):
        rows = np.flatnonzero(periods == period)
        own = graph[period] if isinstance(graph, dict) else graph
        links[np.ix_(rows, rows)] = own.toarray()[np.ix_(units[rows], units[rows])]
    return standardized(links)


def dense_shift(frame):
    units, periods = frame["unit"].to_numpy(), frame["period"].to_numpy()
    return 1.0 * ((units[:, None] == units) & (periods[:, None] == periods + 1))


def dummies(frame, groups):
    return np.hstack([pd.get_dummies(frame[group]).to_numpy(float) for group in groups])


def dense_fit(frame, graph, groups, *, rho=False, lam=False, dynamic=False):
    """The maximum of the adjusted likelihood of y ~ x + z, as a Series labelled like an estimate."""
    y, weights = frame["y"].to_numpy(), dense_weights(frame, graph)
    shift = dense_shift(frame)
    rows = (frame["period"] > 0).to_numpy() | (not dynamic)
    own, within = frame[rows], dense_weights(frame[rows], graph)
    lags = {"rho": (within, within @ y[rows])} if rho else {}
    if dynamic:
        for name, matrix in (("rho_time", shift), ("rho_spacetime", shift @ weights)):
            lags[name] = (matrix[np.ix_(rows, rows)], (matrix @ y)[rows])
    identity = np.eye(len(own))
    unknown_lags = identity[:, ~shift[rows].any(axis=1) & dynamic]
    basis = linalg.orth(np.hstack([dummies(own, groups), unknown_lags]))
    freedom = len(own) - basis.shape[1]

    def solve(point):
        values = zip(point, lags.values(), strict=False)
        matrix, outcome = identity, y[rows]
        for value, (lag, lagged) in values:
            matrix, outcome = matrix - value * lag, outcome - value * lagged
        errors = identity - lam * point[-1] * within
        design = errors @ np.column_stack([own[["x", "z"]], basis])
        beta, squares = np.linalg.lstsq(design, errors @ outcome)[:2]
        jacobian = np.linalg.slogdet(errors @ matrix)[1]
        jacobian -= np.linalg.slogdet(design[:, 2:].T @ design[:, 2:])[1] / 2
        power, step = basis, identity - matrix
        for order in range(1, 80):  # tr(P log A), by its series
            power = step @ power
            jacobian += np.vdot(basis, power) / order
        return jacobian - freedom / 2 * np.log(squares[0]), beta[:2], squares[0]

    names = [*lags, *["lam"] * lam]
    start = np.full(len(names), 0.1)
    bounds = [(-0.7, 0.7) if dynamic else (-0.9, 0.9)] * len(names)
    best = optimize.minimize(lambda x: -solve(x)[0], start, bounds=bounds, tol=1e-12).x
    _, beta, squares = solve(best)
    labels = ["beta[x]", "beta[z]", *names, "sigma"]
    return pd.Series([*beta, *best, np.sqrt(squares / freedom)], labels)
