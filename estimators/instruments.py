"""The instruments of a GMM fit, their strength, and the test of those that are to spare."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from .._memory import require_memory
from .._messages import count, listing, suggestion, warn
from ..formulas.setting import Setting
from ..formulas.spelling import quoted
from ..numerics.chunks import CACHED_ENTRIES, chunks
from ..specs.responses.regression import Regression
from ..specs.spec import Spec
from ..terms.formula import parse_formula, term_label
from ..terms.linear import LinearTerms
from ..terms.table import read_table
from .sandwich import Kernel, fitted_rows

type Given = Mapping[str, str | Sequence[str]]
type Tests = dict[str, tuple[float, float]]
type LagScores = Callable[[int, float], np.ndarray | None]
"""From an endogenous column's position and its usual F: for a lag of y that may be weak, the scores of
its first stage, whose errors are dependent."""

_WEAK = 10  # Staiger and Stock's rule for the first stage's F
_ROUNDING = 1e-9  # of a column's length: what is left of one that repeats others
_REPEATED = 1e-12  # likewise, as an eigenvalue of the correlations
_ILL_CONDITIONED = 1e-6  # such an eigenvalue, below which one pass leaves too much rounding
_UNRELATED = 1e-7  # a canonical correlation with the instruments


@dataclass(frozen=True, eq=False)
class Instruments:
    """All columns are net of the fixed effects."""

    basis: np.ndarray
    """Orthonormal: the exogenous columns, and then the excluded instruments."""
    included: int
    endogenous: np.ndarray
    """The endogenous covariates and the lags of y, net of the exogenous columns."""
    names: list[str]

    @classmethod
    def of(cls, spec: Spec, given: Given, orders: int) -> "Instruments":
        response, mu = spec.response, spec.predictors["mu"]
        assert isinstance(response, Regression)
        design, basis, lags = mu.coefficients.design, mu.coefficients.basis, response.process.lags
        is_endogenous, outside = _read(spec, given)
        within = np.asarray if mu.absorption is None else mu.absorption.dummies.within
        exogenous, endogenous = basis.orthogonal, basis.rest[:, :-1]
        if is_endogenous.any():
            exogenous = np.linalg.qr(within(design.values[:, ~is_endogenous]))[0]
            lags_of_y = [x.of_response(spec.y, response.links.response_mean) for x in lags]
            endogenous = within(np.column_stack([design.values[:, is_endogenous], *lags_of_y]))
            endogenous = endogenous - exogenous @ (exogenous.T @ endogenous)

        if lags:
            is_lagged = ~is_endogenous & (np.array(design.terms, str) != "Intercept")
            own = design.values.compress(is_lagged, axis=1)
            own = np.hstack([own, outside]) if outside.size else own
        else:  # only the lags of an endogenous covariate need lagged instruments
            own = outside
            orders = int(is_endogenous[mu.coefficients.durbin.lagged].any())
        columns = _beside_lags([exogenous, outside], response, own, orders)
        included = exogenous.shape[1]
        lengths = _lengths(columns)
        known, candidates = columns[:, :included], columns[:, included:]
        known /= lengths[:included]
        if mu.absorption is not None:
            candidates[:] = within(candidates)
        excluded = _keep_new_directions(candidates, lengths[included:], known)
        names = [name for name, flag in zip(design.names, is_endogenous, strict=True) if flag]
        names += [
            f"{w} {response.text}" for w in (["W1", "W2"] if len(lags) == 2 else ["W"] * len(lags))
        ]
        found = cls(columns[:, : included + excluded], included, endogenous, names)
        found._require_identification(len(spec.y) - mu.absorbed)
        return found

    @property
    def excluded(self) -> np.ndarray:
        return self.basis[:, self.included :]

    @property
    def spare(self) -> int:
        return self.excluded.shape[1] - len(self.names)

    def _require_identification(self, rows: int) -> None:
        if self.spare < 0:
            raise ValueError(
                f"There are too few instruments: {listing(self.names)} need at least "
                f"{len(self.names)}, but only {self.excluded.shape[1]} add to the formula's own "
                "columns and fixed effects. Name more in instruments=. A lag of y takes its own "
                "from the exogenous covariates, so it needs one that varies over the map."
            )
        if self.basis.shape[1] >= rows:
            raise ValueError(
                f"There are as many instruments as {count(rows, 'row')}, so they remove no bias. "
                "Use fewer, or orders=1."
            )
        if self.names:
            related = self.excluded.T @ np.linalg.qr(self.endogenous)[0]
            if np.linalg.svd(related, compute_uv=False).min() < _UNRELATED:
                raise ValueError(
                    f"The instruments are unrelated to {listing(self.names)}, or cannot tell them "
                    "apart. Name others in instruments=."
                )

    def strength(self, kernel: Kernel, rows: int, factor: float, lag_scores: LagScores) -> Tests:
        """Sanderson and Windmeijer's F of each, given the other endogenous columns. For one column
        it is the first stage's F. `rows` are net of the fixed effects."""
        tests, excluded, freedom = {}, self.excluded, self.spare + 1
        fits, left = excluded.T @ self.endogenous, rows - self.basis.shape[1]
        for position, name in enumerate(self.names):
            others = np.arange(len(self.names)) != position
            shares = np.linalg.lstsq(fits[:, others], fits[:, position])[0]
            fit = fits[:, position] - fits[:, others] @ shares
            rest = (
                self.endogenous[:, position] - self.endogenous[:, others] @ shares - excluded @ fit
            )
            if kernel.kind == "classical":
                statistic = fit @ fit / (rest @ rest / left) / freedom
            elif kernel.kind == "cluster" and kernel.size <= len(fit):
                statistic = np.nan
            else:
                meat = factor * kernel.meat(excluded, rest)
                statistic = fit @ np.linalg.lstsq(meat, fit)[0] / freedom
            tests[f"first-stage F, {name}"] = kernel.joint_test(statistic, freedom, left)
            if (scores := lag_scores(position, statistic)) is not None:
                meat = factor * kernel.meat(scores)
                allowing = min(fit @ np.linalg.lstsq(meat, fit)[0] / freedom, statistic)
                tests[f"first-stage F, {name}"] = kernel.joint_test(allowing, freedom, left)
        self._warn_if_weak([statistic for statistic, _ in tests.values()])
        return tests

    def _warn_if_weak(self, statistics: list[float]) -> None:
        pairs = zip(self.names, statistics, strict=True)
        if np.isnan(statistics).any():
            warn(
                f"There are no more clusters than the {self.excluded.shape[1]} excluded instruments, "
                "so these cannot be tested. Use fewer, as with orders=1, or smaller clusters."
            )
        elif weak := [f"{name} (F = {value:.1f})" for name, value in pairs if value < _WEAK]:
            warn(
                f"The instruments are weak for {', '.join(weak)}. With a first-stage F below "
                f"{_WEAK}, estimates lean towards least squares and intervals are too short. Use "
                "stronger instruments, or fewer with orders=1. A lag of y alone needs none under ML."
            )

    def overidentification(
        self, kernel: Kernel, projected: np.ndarray, e: np.ndarray, rows: int, factor: float
    ) -> Tests:
        """From `basis.T` times the filtered regressors. Hansen's J is at the efficient fit."""
        if not self.spare or not self.names:
            return {}
        moments = self.basis.T @ e
        # Only these combinations are left once the coefficients are fitted.
        spare = np.linalg.qr(projected, mode="complete")[0][:, projected.shape[1] :]
        moments = moments @ spare
        if kernel.kind == "classical":
            name, statistic = "Sargan", rows * moments @ moments / (e @ e)
        elif kernel.kind == "cluster" and kernel.size <= self.spare:
            name, statistic = "Hansen J", np.nan
        else:
            meat = factor * spare.T @ kernel.meat(self.basis, e) @ spare
            name, statistic = "Hansen J", moments @ np.linalg.lstsq(meat, moments)[0]
        result = float(statistic), float(stats.chi2.sf(statistic, self.spare))
        return {f"over-identification, {name} ({self.spare} df)": result}


def tall_product(columns: np.ndarray, small: np.ndarray) -> np.ndarray:
    """Stored by column, like all that is tall here: joining and scaling those is much quicker."""
    return (small.T @ columns.T).T


def _beside_lags(
    first: list[np.ndarray], response: Regression, columns: np.ndarray, orders: int
) -> np.ndarray:
    """The `first` blocks, and then the lags of `columns`. Fresh memory costs more than the algebra,
    so each goes straight to its place."""
    links, graphs = response.links, response.process.lags or response.links.neighbours
    widths = [columns.shape[1] * len(graphs) ** order for order in range(1, orders + 1)]
    what = f"The instruments of orders={orders}"
    require_memory(len(columns) * sum(widths), what, "Use fewer orders.")
    filled = sum(block.shape[1] for block in first)
    found = np.empty((len(columns), filled + sum(widths)), order="F")
    np.concatenate(first, axis=1, out=found[:, :filled])
    for width in widths:
        lagged = [lag.matrix @ columns for lag in graphs]
        for lag, each in zip(graphs, lagged, strict=True):
            if links.island_mean and len(lag.islands):
                each[lag.islands] = columns.mean(axis=0)
        columns = lagged[0] if len(lagged) == 1 else np.hstack(lagged)
        found[:, filled : filled + width] = columns
        filled += width
    return found


def _lengths(columns: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->j", columns, columns))


def _keep_new_directions(columns: np.ndarray, lengths: np.ndarray, known: np.ndarray) -> int:
    """The first so many columns become an orthonormal basis of what all add to the `known` one."""
    blocks = chunks(*columns.shape, entries=CACHED_ENTRIES)
    shares, gram = known.T @ columns, np.zeros((len(lengths),) * 2)
    for rows in blocks:
        columns[rows] -= tall_product(known[rows], shares)
        gram += columns[rows].T @ columns[rows]
    left = np.sqrt(gram.diagonal())
    scales = np.divide(1, left, out=np.zeros(len(left)), where=left > _ROUNDING * lengths)
    eigenvalues, vectors = np.linalg.eigh(gram * np.outer(scales, scales))
    kept = eigenvalues > _REPEATED
    to_basis = scales[:, None] * vectors[:, kept] / np.sqrt(eigenvalues[kept])
    size = to_basis.shape[1]
    for rows in blocks:
        columns[rows, :size] = tall_product(columns[rows], to_basis)
    if (eigenvalues[kept] < _ILL_CONDITIONED).any():
        return _keep_new_directions(columns[:, :size], np.ones(size), known)
    return size


def _read(spec: Spec, given: Given) -> tuple[np.ndarray, np.ndarray]:
    """Which linear columns are endogenous, and the columns of the instruments that were named."""
    if not isinstance(given, Mapping):
        raise TypeError(
            "instruments maps each endogenous covariate to its instruments, as in "
            f"{{'price': ['cost', 'tax']}}. It is {given!r}."
        )
    mu = spec.predictors["mu"]
    design, lagged = mu.coefficients.design, mu.coefficients.durbin.lagged
    reads = {term_label(x): {name for f in x for name in f.columns} for x in mu.linear.terms if x}
    known = {name: {name} for names in reads.values() for name in sorted(names)} | reads
    spaceless = {name.replace(" ", ""): names for name, names in known.items()}
    suspects = []
    texts: list[str] = []
    for key, value in given.items():
        if (names := known.get(key) or spaceless.get(str(key).replace(" ", ""))) is None:
            raise ValueError(f"instruments: {key!r} is not a covariate. {suggestion(key, known)}")
        own = [value] if isinstance(value, str) else value
        if not isinstance(own, list | tuple) or not own or not all(isinstance(x, str) for x in own):
            raise ValueError(f"instruments: {key!r} needs a list of one or more names of columns.")
        suspects.append(names)
        texts += own
    # Whatever is computed from an endogenous covariate is endogenous too, as are its lags.
    flags = np.array(
        [any(x <= reads.get(term, set()) for x in suspects) for term in design.terms], bool
    )
    if lagged:
        assert isinstance(spec.response, Regression)
        copies = np.tile(lagged, len(spec.response.links.neighbours))
        flags[-len(copies) :] = flags[copies]
    assert mu.formula.response is not None
    suspects.append(set(mu.formula.response.columns))
    columns = [_instrument(spec, text, suspects) for text in dict.fromkeys(texts)]
    return flags, np.hstack([np.zeros((len(spec.y), 0)), *columns])


def _instrument(spec: Spec, text: str, suspects: list[set[str]]) -> np.ndarray:
    data = fitted_rows(spec)
    source = quoted(text) if text in data.columns else text
    formula = parse_formula(source, Setting(whole_model=False), response=False)
    if formula.smooths or formula.offsets or not formula.columns:
        raise ValueError(f"instruments: {text!r} must be a column, or linear terms such as log(z).")
    if any(names <= set(formula.columns) for names in suspects):
        raise ValueError(
            f"instruments: {text!r} comes from the response or an endogenous covariate, so it is "
            "not exogenous. Leave it out."
        )
    found = LinearTerms(formula.linear, {})(read_table(data, formula.columns, dropna=None).frame)
    return found.values[:, np.array(found.terms) != "Intercept"]
