"""The spatial lags of linear columns."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from .._messages import suggestion
from ..dependence.lag import Lag
from ..formulas.setting import Setting
from ..numerics.factored import Factored, Tall, as_sparse, joined
from .formula import parse_formula, term_label
from .linear import Columns


@dataclass(frozen=True, eq=False)
class Durbin:
    lagged: list[int] = field(default_factory=list)
    """The columns whose lags follow all the columns, once for each weight matrix."""
    means: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """An island's lag of each."""

    @classmethod
    def learn(
        cls,
        linear: Columns,
        durbin: bool | str | Sequence[str],
        *,
        island_mean: bool,
        periods: np.ndarray | None = None,
    ) -> "Durbin":
        """In a panel, `periods` numbers each row's."""
        lagged = _lagged_columns(linear, durbin)
        if periods is not None and isinstance(durbin, bool | np.bool_) and durbin:
            lagged = _varying_within(linear, lagged, periods)
        means = linear.values[:, lagged].mean(axis=0) if island_mean else np.zeros(len(lagged))
        return cls(lagged, means)

    def extend(self, linear: Columns, neighbours: Sequence[Lag]) -> Columns:
        """The columns, then their lags."""
        if not self.lagged or not neighbours:
            return linear
        prefixes = ["W_"] if len(neighbours) == 1 else ["W1_", "W2_"]
        plain = [linear.names[position] for position in self.lagged]
        while any(prefix + name in linear.names for prefix in prefixes for name in plain):
            prefixes = [prefix + "_" for prefix in prefixes]
        names = [prefix + name for prefix in prefixes for name in plain]
        terms = [prefix + linear.terms[position] for prefix in prefixes for position in self.lagged]
        lags = (_lagged(lag, linear.values[:, self.lagged], self.means) for lag in neighbours)
        values = joined([linear.values, *lags])
        return Columns(values, linear.names + names, linear.terms + terms)


def _lagged(lag: Lag, columns: Tall, means: np.ndarray) -> Tall:
    if not isinstance(columns, Factored):
        return lag.of(columns, means)
    of_islands = sparse.csr_array(lag.islands[:, None].astype(float)) @ sparse.csr_array(
        means[None]
    )
    return Factored(lag.matrix @ as_sparse(columns) + of_islands)


def _varying_within(linear: Columns, positions: list[int], periods: np.ndarray) -> list[int]:
    """What is the same for all units in a period is its own lag."""
    first_rows = np.unique(periods, return_index=True)[1][periods]
    varying = [
        at for at in positions if (linear.values[:, at] != linear.values[first_rows, at]).any()
    ]
    if not varying:
        raise ValueError("durbin=True has nothing to lag, as no covariate varies within a period.")
    return varying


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
