"""The effect of a spatial filter: covariates, eigenvectors and their products, each in or out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ...numerics.chunks import row_blocks
from ...priors import BetaBinomial, InverseGamma
from ...priors.distributions import Improper
from ...priors.mapped import Mapping, mapped
from ...terms.candidates import Candidates, Ingredients
from ...terms.linear import LinearTerms
from ...weights.graphs import as_adjacency
from ..given_priors import in_words
from ..graph_builder import GraphBuilder
from ..predictive import Request
from ..variables import Draws, Role, Variable
from .coefficients import ORTHOGONAL, share_of_columns
from .effect import Effect, Linearised, Share, Site
from .filter_places import FilterPlaces
from .filter_priors import WIDE, FilterPriors

_MOST_ENTRIES = 50_000_000  # of the candidates at all rows, for a linearisation
_ROWS_AT_ONCE = 2_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Filter(Effect):
    """`beta` is `included` times `slab`, after an intercept that gives the mean `beta_level`."""

    name = "beta"

    terms: LinearTerms
    places: FilterPlaces
    design: Candidates
    priors: FilterPriors
    level: float
    """The mean of the outcome: the response less its offset, tamed under Student errors."""
    standardised: bool

    @property
    def selectable(self) -> int:
        """The number of candidates that a model may leave out."""
        return self.design.size - self.priors.kept

    @property
    def learns_c(self) -> bool:
        return isinstance(self.priors.variance, InverseGamma)

    @property
    def further_columns(self) -> tuple[str, ...]:
        return self.places.columns

    @property
    def matches_ids(self) -> bool:
        return self.places.on_graph

    @cached_property
    def variables(self) -> dict[str, Variable]:
        names = pd.Index(self.design.names)
        variables = {
            "beta": Variable(Role.COEFFICIENT, {"coef": names}),
            "included": Variable(Role.VALUES, {"candidate": names[1:]}),
            "slab": Variable(Role.AUXILIARY, {"candidate": names[1:]}),
            "beta_level": Variable(Role.AUXILIARY),
        }
        if self.learns_c:
            variables["c"] = Variable(Role.HYPERPARAMETER)
        if isinstance(self.priors.inclusion, BetaBinomial):
            variables["included_share"] = Variable(Role.AUXILIARY)
        return variables

    def prepare(self, request: Request) -> Request:
        if request.graph is None:
            return request
        graph = as_adjacency(request.graph, self.places.id_column)
        # A matrix places new rows, whatever their ids.
        return replace(request, graph=graph, replace=request.replace or graph.ids is None)

    def at(self, site: Site, draws: Draws) -> Share | None:
        if site.own:
            rows = self.design.rows
        elif site.table is None or site.request is None:
            return share_of_columns(site.linear_columns(self.terms), draws["beta"], site)
        else:
            if not site.request.replace:
                self.places.refuse_moved_ids(site.request.data, site.table)
            vectors = self.places.vectors_at(site.table, site.request.graph)
            rows = Ingredients(np.asarray(site.linear_columns(self.terms).values), vectors)
        return Share(
            values=lambda part: self.design.mean(draws["beta"], rows, part),
            columns=lambda part: self.design.columns(rows, part),
            coefficients=draws["beta"],
        )

    def auxiliary(self, draws: Draws, sigma: np.ndarray, rng: np.random.Generator) -> Draws:
        """The slab of a candidate that is out keeps its prior."""
        design, priors, included = self.design, self.priors, draws["included"]
        slopes = draws["beta"][:, 1:]
        c = draws["c"] if isinstance(priors.variance, InverseGamma) else priors.variance
        spread = sigma * np.sqrt(c)
        from_prior = rng.standard_normal(slopes.shape) * spread[:, None] / design.scales
        auxiliary = {
            "slab": np.where(included, slopes, from_prior),
            "beta_level": draws["beta"][:, 0] + slopes @ design.means,
        }
        if isinstance(prior := priors.inclusion, BetaBinomial):
            inside = included[:, priors.kept :].sum(axis=1)
            outside = self.selectable - inside
            auxiliary["included_share"] = rng.beta(prior.alpha + inside, prior.beta + outside)
        return auxiliary

    def to_pymc(self, builder: GraphBuilder) -> TensorVariable:
        design, width = self.design, len(self.design.linear_names)
        included = self._included()
        slopes = included * self._slab(builder, included)
        intercept = self._level(builder) - slopes @ design.means
        beta = pm.Deterministic("beta", pt.concatenate([intercept[None], slopes]), dims="coef")
        mean = pt.as_tensor(design.rows.linear) @ beta[:width]
        if design.varying:
            by_surface = beta[width:].reshape((len(design.varying), -1))
            surfaces = pt.as_tensor(design.rows.vectors) @ by_surface.T
            mean += (surfaces * design.multipliers(design.rows.linear)).sum(axis=1)
        return mean

    def _included(self) -> TensorVariable:
        prior, kept = self.priors.inclusion, self.priors.kept
        if isinstance(prior, BetaBinomial):
            share = pm.Beta("included_share", np.float64(prior.alpha), np.float64(prior.beta))
        else:
            share = np.float64(prior)
        if kept:
            share = pt.where(np.arange(self.design.size) < kept, 1.0, share)
        return pm.Bernoulli("included", share, dims="candidate")

    def _level(self, builder: GraphBuilder) -> TensorVariable:
        priors, centre = self.priors, np.float64(self.level)
        if priors.wide_level:
            return pm.Normal("beta_level", centre, np.float64(WIDE * priors.wide_unit))
        if np.isinf(priors.level_sd):
            return Improper("beta_level", 0.0, centre)
        return pm.Normal("beta_level", centre, priors.level_sd * builder.sigma)

    def _slab(self, builder: GraphBuilder, included: TensorVariable) -> TensorVariable:
        priors = self.priors
        if isinstance(prior := priors.variance, InverseGamma):
            c = pm.InverseGamma("c", np.float64(prior.alpha), np.float64(prior.beta))
        else:
            c = np.float64(prior)

        def default(dims: tuple[str, ...]) -> TensorVariable:
            widths = np.r_[np.full(priors.kept, WIDE), np.ones(self.selectable)]
            base, spread = pm.Normal.dist(np.float64(0), widths), builder.sigma * pt.sqrt(c)
            if priors.zellner:
                return mapped("slab", base, _Zellner(self.design), [spread, included], dims=dims)
            return mapped("slab", base, _Independent(self.design, priors), [spread], dims=dims)

        return builder.variable("slab", default)

    def priors_in_words(self) -> dict[str, str]:
        priors, share = self.priors, self.priors.inclusion
        wide = f"{WIDE * priors.wide_unit:.3g}"
        words = {"Intercept": "Flat()"}
        if priors.wide_level or np.isfinite(priors.level_sd):
            sd = wide if priors.wide_level else f"{priors.level_sd:g} sigma"
            words["Intercept"] = f"Normal({self.level:.4g}, {sd}) for the mean prediction"

        if isinstance(priors.variance, InverseGamma):
            slab = "Normal(0, sqrt(c) sigma) for the finest eigenvector, and wider for broader ones"
        else:
            slab = f"Normal(0, {np.sqrt(priors.variance):.4g} sigma)"
        if self.standardised:
            slab += ", per sd of a covariate"
        if priors.zellner:
            slab = f"GPrior(g={priors.variance:g})"
        words["beta"] = f"{slab}, if included"
        words["included"] = f"Bernoulli({share:g})" if isinstance(share, float) else in_words(share)
        if priors.kept:
            words["beta"] += f"; the formula's own have Normal(0, {wide}) {ORTHOGONAL}"
            words["included"] += "; the formula's own columns are always in"
        if isinstance(c := priors.variance, InverseGamma):
            words["c"] = f"InverseGamma(alpha={c.alpha:g}, beta={c.beta:g})"
        return words

    def fingerprint(self, frame: pd.DataFrame) -> list[np.ndarray]:
        return [self.design.rows.linear, *self.places.fingerprint()]

    def linearised(self, frame: pd.DataFrame, draws: Draws) -> Linearised:
        """Selection takes the candidates that fit the noise best, so absorbs more than their number.

        With all candidates in the working model, it does not matter which were taken. Where they are
        too many, those of varying slopes, which have the least spatial pattern, count only if taken.
        """
        design, rows = self.design, len(frame)
        used = _is_taken(draws)
        used |= (design.owners == 0) | (design.size <= min(rows / 2, _MOST_ENTRIES / rows))
        used[: len(design.linear_names) - 1] = True
        return self._of_columns(used, rows)

    def linearised_as_selected(self, frame: pd.DataFrame, draws: Draws) -> Linearised:
        return self._of_columns(_is_taken(draws), len(frame))

    def _of_columns(self, used: np.ndarray, rows: int) -> Linearised:
        blocks = [self.design.working(part)[:, used] for part in row_blocks(rows, _ROWS_AT_ONCE)]
        return Linearised(np.column_stack([np.ones(rows), np.vstack(blocks)]))


def _is_taken(draws: Draws) -> np.ndarray:
    return draws["included"].mean(axis=0) >= 0.5


class _Independent(Mapping):
    """Its parameter is the sd of a working coefficient. The kept ones are wide once orthogonal."""

    def __init__(self, design: Candidates, priors: FilterPriors) -> None:
        self._scales, self._kept = design.scales, priors.kept
        columns = design.rows.linear[:, 1 : 1 + priors.kept] - design.means[: priors.kept]
        root = np.linalg.qr(columns, mode="r") / (priors.wide_unit * np.sqrt(len(columns)))
        self._root = root * np.sign(root.diagonal())[:, None]

    def value(self, z: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        rest = parameters[0] * z[self._kept :] / self._scales[self._kept :]
        if not self._kept:
            return rest
        return pt.concatenate([pt.as_tensor(np.linalg.inv(self._root)) @ z[: self._kept], rest])

    def inverse(self, value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        rest = value[self._kept :] * self._scales[self._kept :] / parameters[0]
        if not self._kept:
            return rest
        return pt.concatenate([pt.as_tensor(self._root) @ value[: self._kept], rest])

    def log_volume(self, z: TensorVariable, *parameters: TensorVariable) -> Any:
        of_rest = pt.log(parameters[0] / self._scales[self._kept :]).sum()
        return of_rest - np.log(self._root.diagonal()).sum()


class _Zellner(Mapping):
    """Its parameters are sigma times the root of g, and which candidates are in."""

    def __init__(self, design: Candidates) -> None:
        self._scales = design.scales
        self._gram = design.cross_products(np.zeros(len(design.rows.linear)))[:-1, :-1]

    def _root(self, mask: TensorVariable) -> TensorVariable:
        return pt.linalg.cholesky(pt.outer(mask, mask) * self._gram + pt.diag(1 - mask)).T

    def value(self, z: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        spread, mask = parameters
        working = pt.linalg.solve_triangular(self._root(mask), z, lower=False, b_ndim=1)
        return spread * working / self._scales

    def inverse(self, value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        spread, mask = parameters
        return self._root(mask) @ (value * self._scales) / spread

    def log_volume(self, z: TensorVariable, *parameters: TensorVariable) -> Any:
        spread, mask = parameters
        return pt.log(spread / self._scales / pt.diagonal(self._root(mask))).sum()
