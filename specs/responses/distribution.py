"""Independent rows from a family, each of whose parameters has a predictor."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse, special

from ...families.distribution import FamilyDistribution
from ...families.family import Family
from ...families.likelihood import Likelihood
from ...numerics.chunks import chunks
from ...terms.conditionals import Conditional
from ...terms.factors import Factor
from ...terms.limits import Seen
from ...terms.table import Table
from ..effects.effect import Site
from ..graph_builder import GraphBuilder
from ..own_effects import own_effects
from ..predictive import Predictive, Request
from ..predictor import Predictors
from ..variables import RESPONSE, Draws, Variable, draw_count, posterior_mean
from .bounded_variable import BoundedResponse, BoundedSample
from .integration import integrated_log_density
from .response import MASSES, NORMAL_SCORES, Response
from .rows import BoundedRows, Etas, ExactRows

_LEAST_SHARE = 0.05  # of a parameter's information that lies in the residuals' mean
_MOST_ATTEMPTS = 20  # at a value within mu's range; after them the draw keeps its own


@dataclass(frozen=True, eq=False, kw_only=True)
class Distribution(Response):
    likelihood: Likelihood[Family]
    trials_column: str | None

    @property
    def family(self) -> Family:
        return self.likelihood.family

    @property
    def is_normal(self) -> bool:
        is_normal = self.family.name in ("NO", "LOGNO") and self.link_name("mu") == "identity"
        return is_normal and self.limits is None

    @cached_property
    def rows(self) -> ExactRows:
        if self.limits is None or self.seen is None:
            return ExactRows(self.likelihood, self.y, self.trials)
        is_truncated = self.limits.word == "truncated"
        ends = Seen(*self.limits.ends(self.table.frame)) if is_truncated else self.seen
        units = dict.fromkeys(self.likelihood.links, 1.0)
        if self.link_name("mu") == "identity":
            units["mu"] = (
                float(np.std(np.log(self.y) if self.family.name == "LOGNO" else self.y)) or 1.0
            )
        return BoundedRows(self.likelihood, self.y, self.trials, ends, is_truncated, units)

    def name_of(self, factory: str) -> str:
        return f"{factory} ({self.family.name})"

    def link_name(self, parameter: str) -> str:
        return self.likelihood.links[parameter].name

    def link(self, parameter: str, values: np.ndarray) -> np.ndarray:
        return self.likelihood.links[parameter].forward(values)

    def inverse_link(self, parameter: str, eta: np.ndarray) -> np.ndarray:
        return self.likelihood.links[parameter].inverse(eta)

    def variables(self, predictors: Predictors) -> dict[str, Variable]:
        return {name: x for each in predictors.values() for name, x in each.variables.items()}

    def columns_for(self, request: Request) -> list[str]:
        trials = [] if request.parameters_only or not self.trials_column else [self.trials_column]
        return trials + super().columns_for(request)

    def fingerprint(self) -> list[np.ndarray]:
        names = " ".join([self.family.name, *map(self.link_name, self.likelihood.links)])
        given = [each for each in (self.trials, self.case_weights) if each is not None]
        return [self.y, *given, np.frombuffer(names.encode(), np.uint8)]

    def to_pymc(self, predictors: Predictors, builder: GraphBuilder) -> None:
        if self.limits is not None and isinstance(self.rows, BoundedRows):
            weights = 1.0 if self.case_weights is None else self.case_weights
            ends = self.limits.ends(self.table.frame)
            sample = BoundedSample(self.rows, self.limits.word, *ends, weights)
            etas = [predictors[name].to_pymc(builder) for name in self.likelihood.links]
            BoundedResponse(RESPONSE, sample, etas, observed=self.y, dims="obs")
            return
        parameters = {
            name: link.symbolic_inverse(predictors[name].to_pymc(builder))
            for name, link in self.likelihood.links.items()
        }
        FamilyDistribution(
            RESPONSE,
            self.family,
            parameters,
            self.trials,
            self.case_weights,
            observed=self.y.astype(np.int64) if self.discrete else self.y,
            dims="obs",
        )

    def weighted(self, values: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        """Times the case weights. A row of weight zero may be impossible."""
        if self.case_weights is None:
            return values
        return np.where(self.case_weights[rows] > 0, values, 0) * self.case_weights[rows]

    def log_likelihood(self, etas: Etas) -> float:
        return float(self.weighted(self.rows.log_density(etas)).sum())

    def score_and_weight(self, parameter: str, etas: Etas) -> tuple[np.ndarray, np.ndarray]:
        score, weight = self.rows.score_and_weight(parameter, etas)
        return self.weighted(score), self.weighted(weight)

    def predictive(
        self, predictors: Predictors, draws: Draws, table: Table, request: Request
    ) -> Predictive:
        if request.graph is not None:
            raise ValueError(
                "A field's regions are fixed with the model, so graph= does not apply. To predict in "
                "a region without data, build the model with a graph that holds it."
            )
        trials = None
        if not request.parameters_only:
            trials = read_trials(self.family, self.trials_column, table.frame)
        site = self.site_of(table.frame, request)
        terms = self.terms_at(predictors, draws, site)
        etas = _etas(predictors, site, draws)

        def parameters(rows: slice) -> dict[str, np.ndarray]:
            found = self.likelihood.parameters(etas(rows))
            for name, values in found.items():
                if not (valid := self.family.range_of(name).contains(values).all(axis=0)).all():
                    first = table.frame.index[rows][~valid][0]
                    raise ValueError(
                        f"The predicted {name} leaves its range at id {first}. "
                        "That row may lie far from the data, or the link may not suit the parameter."
                    )
            if trials is None:
                return found
            return found | {"trials": np.broadcast_to(trials[rows], values.shape)}

        return Predictive(table, self.family, parameters, trials=trials, terms=terms)

    def pointwise_log_likelihood(
        self, predictors: Predictors, draws: Draws
    ) -> Callable[[slice], np.ndarray]:
        if (own := own_effects(predictors["mu"], self.table.frame, draws)) is None:
            return self._given_all_effects(predictors, draws)
        etas = _etas(predictors, Site(self.table.frame, own=True), draws)

        def of_rows(rows: slice) -> np.ndarray:
            counts = None if self.case_weights is None else self.case_weights[rows]
            return integrated_log_density(self.rows[rows], own(rows), etas(rows), counts)

        return of_rows

    def pointwise_replicates(
        self, predictors: Predictors, draws: Draws, rng: np.random.Generator
    ) -> Callable[[slice], np.ndarray]:
        own = own_effects(predictors["mu"], self.table.frame, draws)
        etas = _etas(predictors, Site(self.table.frame, own=True), draws)

        def of_rows(rows: slice) -> np.ndarray:
            found = etas(rows)
            if own is not None:
                found["mu"] = self._redrawn(own(rows), found["mu"], rng)
            return self.rows[rows].random(found, rng)

        return of_rows

    def _redrawn(self, own: Conditional, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Under a link that lets mu leave its range, such a value has no likelihood."""
        possible, values = self.family.range_of("mu").contains, eta
        is_open = np.ones(eta.shape, bool)
        for _ in range(_MOST_ATTEMPTS):
            proposed = own.redrawn(eta, rng)
            is_taken = is_open & possible(self.inverse_link("mu", proposed))
            values, is_open = np.where(is_taken, proposed, values), is_open & ~is_taken
            if not is_open.any():
                break
        return values

    def log_likelihood_by_draw(self, predictors: Predictors, draws: Draws) -> np.ndarray:
        blocks = map(self._given_all_effects(predictors, draws), self._blocks(draws))
        return sum((block.sum(axis=1) for block in blocks), np.zeros(draw_count(draws)))

    def _given_all_effects(
        self, predictors: Predictors, draws: Draws
    ) -> Callable[[slice], np.ndarray]:
        etas = _etas(predictors, Site(self.table.frame, own=True), draws)
        return lambda rows: self.weighted(self.rows[rows].log_density(etas(rows)), rows)

    def _blocks(self, draws: Draws) -> list[slice]:
        return chunks(len(self.y), draw_count(draws), least=16)

    def _mean_etas(self, predictors: Predictors, draws: Draws) -> Etas:
        if not any(predictor.scalings for predictor in predictors.values()):
            draws = posterior_mean(draws)
        etas = _etas(predictors, Site(self.table.frame, own=True), draws)
        blocks = map(etas, self._blocks(draws))
        means = [{name: eta.mean(axis=0) for name, eta in block.items()} for block in blocks]
        return {name: np.concatenate([block[name] for block in means]) for name in predictors}

    def deviances(self, predictors: Predictors, draws: Draws) -> tuple[float, float]:
        blocks = map(self._given_all_effects(predictors, draws), self._blocks(draws))
        mean = sum(float(block.mean(axis=0).sum()) for block in blocks)
        return -2 * mean, -2 * self.log_likelihood(self._mean_etas(predictors, draws))

    def residuals(
        self, predictors: Predictors, draws: Draws, rng: np.random.Generator
    ) -> np.ndarray:
        """Dunn and Smyth's quantile residuals, randomised over each point mass."""
        below, upto = self.rows.levels(self._mean_etas(predictors, draws))
        levels = below + rng.random(len(self.y)) * (upto - below)
        return special.ndtri(np.clip(levels, 1e-300, 1 - 1e-16))

    def fitted(self, predictors: Predictors, draws: Draws) -> np.ndarray:
        return self.inverse_link("mu", self._mean_etas(predictors, draws)["mu"])

    def information_root(
        self, predictors: Predictors, draw: Draws, parameter: str
    ) -> sparse.csr_array:
        weights = self.score_and_weight(parameter, self._mean_etas(predictors, draw))[1]
        return sparse.diags_array(np.sqrt(weights), format="csr")

    def residual_slopes(self, predictors: Predictors, draws: Draws) -> dict[str, sparse.csr_array]:
        """Each is the covariance of the residual with the score. A normal's sigma has none."""
        etas = self._mean_etas(predictors, draws)
        parameters = self.rows.keywords(etas)
        slopes = {name: np.zeros(len(self.y)) for name in etas}
        information = dict.fromkeys(etas, 0.0)
        for node, mass in zip(NORMAL_SCORES, MASSES, strict=True):
            y = self.family.quantile(special.ndtr(node), **parameters)
            for name in etas:
                score = self.likelihood.score_and_weight(name, y, etas, self.trials)[0]
                slopes[name] += mass * node * score
                information[name] += mass * score @ score
        observed = ~self.unobserved
        return {
            name: sparse.diags_array(slope * observed, format="csr")
            for name, slope in slopes.items()
            if slope @ slope > _LEAST_SHARE * information[name]
        }


def _etas(predictors: Predictors, site: Site, draws: Draws) -> Callable[[slice], Etas]:
    """A function of the site's rows: each predictor by draw and row."""
    values = {name: predictor.at(site, draws) for name, predictor in predictors.items()}
    return lambda rows: {name: each(rows) for name, each in values.items()}


def read_trials(family: Family, column: str | None, frame: pd.DataFrame) -> np.ndarray | None:
    """Without a column, a binomial row is one trial."""
    if not family.needs_trials:
        return None
    trials = np.ones(len(frame)) if column is None else Factor.of_column(column).numbers(frame)
    family.check_support(np.zeros(len(frame)), trials, str(column), frame.index)
    return trials
