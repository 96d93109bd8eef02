"""The columns of the regression, and a well-conditioned basis for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg

from ..._choices import learnt
from ..._messages import count, suggestion
from ...dependence.lag import Lag
from ...formulas.setting import Setting
from ...numerics.robust import robust_noise, tamed
from ...terms.formula import parse_formula, term_label
from ...terms.linear import Columns, centred, require_independent
from ...terms.predictor import Predictor

WEAK = 100.0
"""How many times wider than the response's spread the default priors are."""


@dataclass(frozen=True, eq=False)
class Design:
    """Z theta, in the data's own columns and in the working ones.

    The working columns are the linear ones made orthogonal, the free columns of each smooth term,
    each W_j y and -y, the last two less their least-squares fit. With v = (theta, rho, 1), the
    residual A y - mean is `-working @ v`.
    """

    predictor: Predictor
    linear: Columns
    lagged: list[int]
    """The linear columns whose lags follow them, once for each weight matrix."""
    lagged_means: np.ndarray
    """An island's lag of each of those."""
    response_mean: float
    """An island's lag of y."""
    offset: np.ndarray
    working: np.ndarray
    to_beta: np.ndarray
    """beta is `to_beta @ (theta of the linear columns, rho, 1)`."""
    standardized_beta: np.ndarray
    """Likewise the coefficients of the orthogonal columns; for the intercept, the mean residual."""
    spread: float
    """The sd of y."""
    noise: float
    """The residual sd of least squares. Under Student errors both discount wild values."""
    reach: float
    """About the largest that a coefficient of an orthogonal column can be."""

    @property
    def linear_size(self) -> int:
        return len(self.linear.names)

    @cached_property
    def smooth_slices(self) -> list[slice]:
        """Each smooth term's place among the working columns."""
        widths = [smooth.transform.shape[1] for smooth in self.predictor.smooths]
        ends = self.linear_size + np.cumsum(widths, dtype=int)
        return [slice(end - width, end) for end, width in zip(ends.tolist(), widths, strict=True)]

    @property
    def size(self) -> int:
        """The length of theta."""
        return self.smooth_slices[-1].stop if self.smooth_slices else self.linear_size

    @cached_property
    def penalties(self) -> np.ndarray:
        """The diagonal of each smoothing parameter's penalty on theta."""
        blocks = (smooth.penalties for smooth in self.predictor.smooths)
        return linalg.block_diag(np.zeros((0, self.linear_size)), *blocks)

    @cached_property
    def mean_squares(self) -> np.ndarray:
        columns = self.working[:, : self.size]
        return np.einsum("ij,ij->j", columns, columns) / len(columns)

    @property
    def prior_scale(self) -> float:
        """The default priors' unit: the sd of y, unless that dwarfs the noise."""
        return min(self.spread, 10 * self.noise)

    @property
    def wide_sd(self) -> float:
        """The default prior sd of the coefficient of an orthogonal column of sd 1."""
        return WEAK * self.reach

    @property
    def weak_sd(self) -> float:
        """A wide prior sd of a term's values, in units of sigma."""
        return WEAK * self.spread / self.prior_scale


def build_design(
    predictor: Predictor,
    frame: pd.DataFrame,
    y: np.ndarray,
    *,
    lags: Sequence[Lag],
    neighbours: Sequence[Lag],
    durbin: bool | str | Sequence[str],
    island_mean: bool,
    robust: bool,
) -> Design:
    """`lags` give the lags of y, and `neighbours` those of the Durbin columns."""
    own = predictor.linear(frame)
    lagged = _lagged_columns(own, durbin)
    lagged_means = own.values[:, lagged].mean(axis=0) if island_mean else np.zeros(len(lagged))
    response_mean = float(y.mean()) if island_mean else 0.0
    linear = _with_lags(own, lagged, lagged_means, neighbours)
    offset = predictor.offset(frame)
    smooth = [term.design(frame) for term in predictor.smooths]
    unpenalised = [
        block[:, term.unpenalised] for term, block in zip(predictor.smooths, smooth, strict=True)
    ]
    outcomes = np.column_stack([*(lag.of(y, response_mean) for lag in lags), y - offset])
    columns = np.column_stack([linear.values, *unpenalised, outcomes])
    rows, size, last = len(y), len(linear.names), slice(-outcomes.shape[1], None)
    if rows < columns.shape[1]:
        raise ValueError(
            f"The model has {count(columns.shape[1] - 1, 'coefficient')} but only "
            f"{count(rows, 'row')}. It needs more rows than coefficients: use fewer terms."
        )
    means = np.zeros(columns.shape[1])
    has_intercept = () in predictor.formula.linear
    if has_intercept:
        columns[:, 1:], means[1:] = centred(columns[:, 1:])
    root = _checked_root(columns, linear, predictor, len(lags))
    lengths = np.linalg.norm(root, axis=0) / np.sqrt(rows)
    inverse = linalg.solve_triangular(root[:size, :size], np.eye(size))
    projection = inverse @ root[:size, last]
    signs = np.r_[-np.ones(len(lags)), 1.0]
    leftovers = (columns[:, :size] @ projection - columns[:, last]) * signs
    orthogonal = columns[:, :size] @ inverse * np.sqrt(rows)
    noise = abs(root[-1, -1]) / np.sqrt(rows - len(root) + 1)
    if smooth:
        noise = min(noise, _ridge_noise(np.column_stack([orthogonal, *smooth, leftovers])))
    reach = max(lengths[last] / [*(lag.radius for lag in lags), 1])
    spread = lengths[-1]
    if robust:
        spread, noise = _robust_scales(y - offset, [orthogonal, *smooth], noise, has_intercept)
    spread, noise = learnt("spread and noise", lambda: (float(spread), float(noise)))

    centred_beta = np.column_stack([inverse * np.sqrt(rows) * noise, projection * signs])
    to_beta = centred_beta.copy()
    if has_intercept:
        to_beta[0] += np.r_[np.zeros(size), means[last] * signs] - means[:size] @ centred_beta
    return Design(
        predictor=predictor,
        linear=linear,
        lagged=lagged,
        lagged_means=lagged_means,
        response_mean=response_mean,
        offset=offset,
        working=np.column_stack([orthogonal * noise, *smooth, leftovers]),
        to_beta=to_beta,
        standardized_beta=root[:size, :size] @ centred_beta / np.sqrt(rows),
        spread=spread,
        noise=noise,
        reach=learnt("reach of the coefficients", lambda: float(reach)),
    )


def _robust_scales(
    outcome: np.ndarray, blocks: list[np.ndarray], noise: float, has_intercept: bool
) -> tuple[float, float]:
    """The spread and the noise. `blocks` are the linear columns, then each smooth term's."""
    calm = tamed(outcome)
    spread = calm.std() if has_intercept else np.sqrt(np.mean(calm**2))
    columns = np.hstack(blocks)
    if not 0 < 2 * columns.shape[1] < len(outcome):  # a median residual would say nothing
        return spread, min(noise, spread)
    return spread, robust_noise(columns, outcome, noise)


def _checked_root(
    columns: np.ndarray, linear: Columns, predictor: Predictor, lags: int
) -> np.ndarray:
    response = predictor.formula.response
    assert response is not None
    names = list(linear.names)
    remedies = ["Remove one of them from the formula."] * len(names)
    for position, (name, term) in enumerate(zip(names, linear.terms, strict=True)):
        if term.startswith(("W_", "W1_", "W2_")) and name.startswith(term.partition("_")[0]):
            remedies[position] = "Remove it, or pass durbin= a list of terms without this one."
    for smooth in predictor.smooths:
        number = int(smooth.unpenalised.sum())
        names += [smooth.request.text] * number
        remedies += ["A spline holds the straight line too: use the covariate once."] * number
    names += [f"W{j + 1 if lags > 1 else ''} {response.text}" for j in range(lags)]
    remedies += ["This lag of the response adds nothing, so rho is not identified."] * lags
    names.append(response.text)
    remedies.append("The response must vary, and have some noise that the covariates leave.")
    return require_independent(columns, names, remedies)


def _ridge_noise(columns: np.ndarray) -> float:
    """The residual sd of the last column on the others, with next to no penalty."""
    rows, size = columns.shape
    if rows < size + 10:
        return np.inf
    gram = columns.T @ columns
    scales = np.sqrt(np.diag(gram)) + 1e-300
    root = np.linalg.cholesky(gram / scales / scales[:, None] + 1e-12 * np.eye(size))
    return float(root[-1, -1] * scales[-1] / np.sqrt(rows - size + 1))


def _lagged_columns(linear: Columns, durbin: bool | str | Sequence[str]) -> list[int]:
    known = [term for term in dict.fromkeys(linear.terms) if term != "Intercept"]
    if isinstance(durbin, bool | np.bool_):
        wanted = known if durbin else []
        if durbin and not known:
            raise ValueError("durbin=True lags the linear covariates, but the formula has none.")
    elif isinstance(durbin, str | list | tuple):
        asked = [durbin] if isinstance(durbin, str) else durbin
        wanted = [term for text in asked for term in _durbin_terms(text, known, linear)]
    else:
        raise TypeError(f"durbin must be True, False or a list of terms, not {durbin!r}.")
    return [
        position
        for position, pair in enumerate(zip(linear.names, linear.terms, strict=True))
        if not set(pair).isdisjoint(wanted)
    ]


def _with_lags(
    linear: Columns, lagged: list[int], means: np.ndarray, neighbours: Sequence[Lag]
) -> Columns:
    if not lagged:
        return linear
    if not neighbours:
        raise ValueError("durbin= lags the covariates, which needs a graph.")
    prefixes = ["W_"] if len(neighbours) == 1 else ["W1_", "W2_"]
    plain = [linear.names[position] for position in lagged]
    while any(prefix + name in linear.names for prefix in prefixes for name in plain):
        prefixes = [prefix + "_" for prefix in prefixes]
    names = [prefix + name for prefix in prefixes for name in plain]
    lags = (lag.of(linear.values[:, lagged], means) for lag in neighbours)
    terms = [prefix + linear.terms[position] for prefix in prefixes for position in lagged]
    values = np.column_stack([linear.values, *lags])
    return Columns(values, linear.names + names, linear.terms + terms)


def _durbin_terms(text: str, known: list[str], linear: Columns) -> list[str]:
    """The terms, or the one column, that an entry of `durbin` means, however it is spaced."""
    if text != "Intercept" and text in (*known, *linear.names):
        return [text]
    parsed = parse_formula(text, Setting(whole_model=False), response=False)
    terms = [term_label(term) for term in parsed.linear if term]
    if parsed.smooths or not terms or not set(terms) <= set(known):
        raise ValueError(
            f"durbin names {text!r}, which is not a linear covariate of the formula. "
            f"{suggestion(text, known)}"
        )
    return terms
