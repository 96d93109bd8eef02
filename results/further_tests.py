"""The score tests of a linear model that `sz.lm_tests` adds on request."""

import numpy as np
from scipy import linalg

from ..dependence.lag import Lag
from ..specs.predictor import Predictor
from ..terms.formula import term_label

_ROUNDING = 1e-9  # of a column's length: what is left of one that repeats others


def durbin_test(
    mu: Predictor, lag: Lag, errors: np.ndarray, *, island_mean: bool
) -> tuple[float, int]:
    """The statistic and its df, against lags of the covariates that have none yet."""
    design, written = mu.coefficients.design, {term_label(x) for x in mu.linear.terms if x}
    columns = design.values[:, [at for at, term in enumerate(design.terms) if term in written]]
    lagged = lag.of(columns, columns.mean(axis=0) if island_mean else 0.0)
    left = lagged if mu.absorption is None else mu.absorption.dummies.within(lagged)
    known = np.linalg.qr(mu.coefficients.basis.orthogonal)[0]
    basis = _basis(left - known @ (known.T @ left), lagged)
    share = np.sum((errors @ basis) ** 2) / (errors @ errors)
    return (len(errors) - mu.absorbed) * share if basis.size else np.nan, basis.shape[1]


def breusch_pagan_test(mu: Predictor, errors: np.ndarray) -> tuple[float, int]:
    """Koenker's form, which needs no normal errors, against a variance linear in the covariates."""
    columns, squares = mu.coefficients.design.values, errors**2
    if mu.absorption is not None:
        # Demeaning a group of T rows shrinks its squares by 1 - 1 / T.
        groups = mu.absorption.dummies.blocks[0]
        sizes = groups @ groups.sum(axis=0)
        kept = np.flatnonzero(sizes > 1)
        groups, sizes, columns = groups[kept], sizes[kept], columns[kept]
        squares = squares[kept] * sizes / (sizes - 1)
    basis = _basis(columns - columns.mean(axis=0), columns)
    scores, variance = (squares - squares.mean()) @ basis, np.eye(basis.shape[1])
    if mu.absorption is not None:
        # It also gives any two of those squares the correlation 1 / (T - 1)^2.
        scaled = basis / (sizes - 1)[:, None]
        sums = groups.T @ scaled
        variance += sums.T @ sums - scaled.T @ scaled
    statistic = (
        scores @ np.linalg.lstsq(variance, scores)[0] / squares.var() if basis.size else np.nan
    )
    return statistic, basis.shape[1]


def _basis(left: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Orthonormal, for what is `left` of the `whole` columns."""
    lengths = np.linalg.norm(whole, axis=0)
    if not lengths.any():
        return left[:, :0]
    vectors, values, _ = linalg.svd(
        left[:, lengths > 0] / lengths[lengths > 0], full_matrices=False
    )
    return vectors[:, values > _ROUNDING]
