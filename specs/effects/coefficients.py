"""The effect of a formula's linear terms, X beta."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..._messages import suggestion
from ...numerics.chunks import chunks
from ...numerics.factored import Factored, as_sparse
from ...priors import Flat, GPrior, Normal, NormalInverseGamma
from ...priors.distributions import Improper, RootNormal
from ...priors.mapped import Affine, mapped
from ...priors.starts import Magnified
from ...terms.durbin import Durbin
from ...terms.linear import Columns, LinearTerms
from ..given_priors import in_words
from ..graph_builder import GraphBuilder
from ..variables import Draws, Role, Variable
from ..yardstick import Yardstick
from .effect import Effect, Linearised, Share, Site
from .linear_basis import LinearBasis

_ENTRIES_AT_ONCE = 10_000_000
ORTHOGONAL = "for the columns once orthogonal and of sd 1"


@dataclass(frozen=True, eq=False)
class CoefficientPrior:
    """`rows @ (theta, rho, 1)` is standard normal, times sigma if `scaled`. A flat one has none."""

    rows: np.ndarray
    words: str
    scaled: bool = False
    proper: bool = True
    default: bool = False
    """Whether it is so wide that solvers may propose from a flat prior's posterior."""
    chosen: bool = False
    """Whether the user gave a proper prior to every coefficient."""

    @property
    def flat(self) -> bool:
        return not len(self.rows) and not self.proper

    @classmethod
    def of(
        cls, given: Any, basis: LinearBasis, yardstick: Yardstick, centre: str
    ) -> "CoefficientPrior":
        """`centre` says in words where the default is centred."""
        sd = yardstick.sd_of_each(basis.size)
        usual = cls(
            rows=basis.standardised / sd,
            words=f"Normal(0, {sd:.3g}) {ORTHOGONAL}{centre}",
            default=not yardstick.weak,
            chosen=yardstick.weak,
        )
        if given is None:
            return usual
        if isinstance(given, Mapping):
            return _with_exceptions(usual, given, basis)
        if isinstance(given, GPrior) or not basis.size:
            g = given.g if isinstance(given, GPrior) else None
            width = np.sqrt(g / len(basis.orthogonal)) if g else 1.0
            return cls(basis.standardised / width, in_words(given), scaled=True)
        if isinstance(given, Flat):
            return cls(basis.to_beta[:0], in_words(given), proper=False)
        rows = _normal_rows(given, basis.design.names, basis.to_beta)
        if isinstance(given, Normal):
            return cls(rows, in_words(given), chosen=True)
        is_papers = np.ndim(given.cov) == np.ndim(given.mu) == 0 and given == NormalInverseGamma()
        words = "Normal(0, 1e6 sigma)" if is_papers else in_words(given)
        return cls(rows, words, scaled=True, proper=given.alpha > 0)


def _normal_rows(
    prior: Normal | NormalInverseGamma, names: list[str], to_beta: np.ndarray
) -> np.ndarray:
    mean, root = prior.mean_and_root(names)
    rows = root @ to_beta
    rows[:, -1] -= root @ mean
    return rows


def _with_exceptions(
    usual: CoefficientPrior, given: Mapping[str, Any], basis: LinearBasis
) -> CoefficientPrior:
    """The named coefficients get their own priors, and the others the default given those."""
    names = basis.design.names
    for name, prior in given.items():
        if name not in names:
            raise ValueError(f"priors: there is no coefficient {name!r}. {suggestion(name, names)}")
        if not isinstance(prior, Normal):
            raise TypeError(
                f"priors: the coefficient {name!r} takes Normal from sz.priors, not "
                f"{type(prior).__name__}. Any other prior must be given for all the coefficients."
            )
    if not given:
        return usual
    to_named = basis.to_beta[[names.index(name) for name in given]]
    own = [
        _normal_rows(prior, [name], row[None])
        for (name, prior), row in zip(given.items(), to_named, strict=True)
    ]
    # The default is spherical in its own standard coordinates. Given the named coefficients it
    # is so still, along the directions that leave them alone.
    moves = np.linalg.solve(usual.rows[:, : basis.size].T, to_named[:, : basis.size].T)
    others = np.linalg.qr(moves, mode="complete")[0][:, len(given) :]
    words = "; ".join(f"{name}: {in_words(prior)}" for name, prior in given.items())
    rows = np.vstack([others.T @ usual.rows, *own])
    return CoefficientPrior(rows, f"{words}; otherwise {usual.words}", chosen=not others.size)


@dataclass(frozen=True, eq=False)
class Coefficients(Effect):
    prefix: str
    terms: LinearTerms
    basis: LinearBasis
    prior: CoefficientPrior
    durbin: Durbin = field(default_factory=Durbin)
    magnified: float = 1.0
    """How much larger than theta PyMC's samplers see it."""

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.prefix}beta"

    @property
    def design(self) -> Columns:
        return self.basis.design

    @property
    def matches_ids(self) -> bool:
        return bool(self.durbin.lagged)

    @property
    def variables(self) -> dict[str, Variable]:
        if not self.basis.size:
            return {}
        coords = {f"{self.prefix}coef": pd.Index(self.design.names)}
        return {self.name: Variable(Role.COEFFICIENT, coords)}

    def at(self, site: Site, draws: Draws) -> Share | None:
        if not self.basis.size:
            return None
        if site.own:
            return share_of_columns(self.design, draws[self.name], site)
        columns = self.durbin.extend(site.linear_columns(self.terms), site.neighbours)
        return share_of_columns(columns, draws[self.name], site)

    def to_pymc(self, builder: GraphBuilder) -> TensorVariable:
        if not self.basis.size:
            return pt.as_tensor(np.float64(0))
        beta = builder.variable(self.name, lambda dims: self._beta(builder, dims))
        if isinstance(self.design.values, Factored):
            entries = as_sparse(self.design.values).tocoo()
            rows, columns = pt.as_tensor(entries.row), pt.as_tensor(entries.col)
            return pt.zeros(entries.shape[0])[rows].inc(pt.as_tensor(entries.data) * beta[columns])
        return pt.as_tensor(self.design.values) @ beta

    def _beta(self, builder: GraphBuilder, dims: tuple[str, ...]) -> TensorVariable:
        """NUTS moves theta, which does not trade off against rho."""
        size, rows, to_beta = self.basis.size, self.prior.rows, self.basis.to_beta
        ends = pt.as_tensor(np.ones(1))
        if to_beta.shape[1] > size + 1:
            ends = pt.concatenate([builder.rho, ends])
        if self.prior.flat:
            theta = Improper.dist(0.0, shape=size)
        else:
            scale = builder.sigma if self.prior.scaled else np.float64(1)
            theta = RootNormal.dist(-rows[:, size:] @ ends, rows[:, :size], scale)
        shift = pt.as_tensor(to_beta[:, size:]) @ ends
        mapping, transform = Affine(to_beta[:, :size]), Magnified(self.magnified)
        return mapped(self.name, theta, mapping, [shift], dims=dims, transform=transform)

    def priors_in_words(self) -> dict[str, str]:
        return {self.name: self.prior.words} if self.basis.size else {}

    def fingerprint(self, frame: pd.DataFrame) -> Iterable[np.ndarray]:
        values = self.design.values
        if not isinstance(values, Factored):
            return [values]
        parts = chunks(*values.shape, entries=_ENTRIES_AT_ONCE)
        if self.terms.may_have_minus_zeros(frame):
            return (self._dense_rows(frame, rows) for rows in parts)
        matrix = as_sparse(values)
        return (matrix[rows].toarray() for rows in parts)

    def _dense_rows(self, frame: pd.DataFrame, rows: slice) -> np.ndarray:
        """To the last bit as saved fits know them."""
        own = self.terms(frame.iloc[rows], dense=True).values
        lags = self.design.values[rows, own.shape[1] :]
        return np.hstack([own, lags]) if lags.size else own

    def linearised(self, frame: pd.DataFrame, draws: Draws) -> Linearised:
        return Linearised(self.basis.orthogonal)

    def from_coefficients(self, coefficients: Draws) -> Draws:
        return {self.name: coefficients[self.name]} if self.basis.size else {}


def share_of_columns(columns: Columns, beta: np.ndarray, site: Site) -> Share | None:
    """`beta` may go on beyond the columns."""
    kept = [position for position, term in enumerate(columns.terms) if site.counts(term)]
    if not kept:
        return None
    values = columns.values if len(kept) == len(columns.terms) else columns.values[:, kept]
    if isinstance(values, Factored):
        return Share.of_sparse(as_sparse(values), beta[:, kept])
    return Share.linear(values.__getitem__, beta[:, kept])
