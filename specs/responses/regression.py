"""y as a mean plus errors, which may be autoregressive: B (A y - mu) = e."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import sparse

from ..._messages import warn
from ...dependence.conditionals import Conditionals
from ...dependence.process import Autoregression
from ...dependence.unknowns import Unknowns
from ...families.autoregressive import Autoregressive
from ...families.family import Family
from ...numerics.chunks import chunks
from ...numerics.convolution import Convolution
from ...numerics.squares import sums_of_squares
from ...terms.kinds.gaussian_process import GaussianProcess
from ...terms.table import Table
from ...weights.periods import with_levels_as_columns
from ..breakdown import NEIGHBOURS, NEIGHBOURS_AND_PAST, PAST, with_dependence
from ..effects.effect import Rows, Site
from ..graph_builder import GraphBuilder
from ..own_effects import OfRows, own_effects
from ..predictive import Predictive, Request, Terms
from ..predictor import Predictors
from ..variables import RESPONSE, Draws, Role, Variable, draw_count, posterior_mean, side_by_side
from .noise import Noise
from .potentials import add_potentials
from .response import Response
from .scenes import Links, Scene, find_panel_scene, find_scene
from .spatial import TIME_NAMES, SpatialPrior

TOLERATED_SHIFT = 0.1
"""How far the log-determinant's error may move rho or lam, in standard deviations."""
_LEAST_COMPONENTS = 400  # of the normal mixture that stands for a Student prediction


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression(Response):
    """Priors that are relative to sigma refer, under a formula, to its geometric mean."""

    noise: Noise
    process: Autoregression
    links: Links = field(default_factory=Links)
    spatial: dict[str, SpatialPrior] = field(default_factory=dict)
    series_error: float = 0.0

    @property
    def family(self) -> Family:
        return self.noise.family

    @property
    def is_normal(self) -> bool:
        return not self.noise.student

    @property
    def matches_ids(self) -> bool:
        return bool(self.process.parameters) or self.links.lags_covariates

    def columns_for(self, request: Request) -> list[str]:
        panel = self.links.panel
        of_panel = [panel.unit, panel.time] if panel is not None and self.matches_ids else []
        return super().columns_for(request) + of_panel

    @property
    def unscored(self) -> np.ndarray:
        panel = self.links.panel
        return self.unobserved if panel is None or panel.late is None else panel.late

    def as_frame(self, data: Any) -> Any:
        panel = self.links.panel
        return data if panel is None else with_levels_as_columns(data, [panel.unit, panel.time])

    def predictable(self, table: Table) -> Table:
        return table if self.links.panel is None else self.links.panel.without_starts(table)

    def link_name(self, parameter: str) -> str:
        return "identity" if parameter == "mu" else "log"

    def link(self, parameter: str, values: np.ndarray) -> np.ndarray:
        return values if parameter == "mu" else np.log(values)

    def inverse_link(self, parameter: str, eta: np.ndarray) -> np.ndarray:
        return eta if parameter == "mu" else np.exp(eta)

    def variables(self, predictors: Predictors) -> dict[str, Variable]:
        of_mu = predictors["mu"].variables
        variables = {name: x for name, x in of_mu.items() if x.role is Role.COEFFICIENT}
        variables |= {name: each.variable for name, each in self.spatial.items()}
        variables |= self.noise.variable("sigma") or predictors["sigma"].variables
        return variables | self.noise.variable("nu") | of_mu

    def priors_in_words(self) -> dict[str, str]:
        spatial = {name: each.in_words() for name, each in self.spatial.items()}
        for name in spatial.keys() & TIME_NAMES:
            spatial[name] += ", where the process is stable" if self.spatial[name].free else ""
        return spatial | self.noise.priors_in_words()

    def fingerprint(self) -> list[np.ndarray]:
        graphs = [lag.matrix for lag in (*self.process.lags, *self.process.error_lags)]
        return [self.y, self.island_lags, *(a for w in graphs for a in (w.data, w.indices))]

    @cached_property
    def island_lags(self) -> np.ndarray:
        """For each lag of y, a column with its constant part: at islands, and from first periods."""
        zeros = np.zeros(len(self.y))
        constants = [lag.of_response(zeros, self.links.response_mean) for lag in self.process.lags]
        return np.reshape(constants, (-1, len(self.y))).T

    def to_pymc(self, predictors: Predictors, builder: GraphBuilder) -> None:
        spatial = self.spatial_to_pymc(builder)
        if "sigma" in predictors:
            logs = predictors["sigma"].to_pymc(builder)
            sigma = pt.exp(logs)
            builder.sigma = pt.exp(logs.mean())
        else:
            sigma = builder.sigma = self.noise.to_pymc("sigma", builder)
        nu = self.noise.to_pymc("nu", builder) if self.noise.student else None
        mean = self.mean_to_pymc(predictors, builder)
        if spatial:
            values = pt.concatenate(spatial)
            Autoregressive(
                RESPONSE, self.process, values, mean, sigma, nu, observed=self.y, dims="obs"
            )
            add_potentials(self.process, builder.rho)
        else:
            self.noise.observe(self.y, mean, sigma, nu)

    def spatial_to_pymc(self, builder: GraphBuilder) -> list[TensorVariable]:
        spatial = {name: each.to_pymc(name, builder) for name, each in self.spatial.items()}
        if of_lags := [values for name, values in spatial.items() if name != "lam"]:
            builder.rho = pt.concatenate(of_lags)
        return list(spatial.values())

    def mean_to_pymc(self, predictors: Predictors, builder: GraphBuilder) -> TensorVariable:
        """That of A y."""
        mean = predictors["mu"].to_pymc(builder)
        return (
            mean + pt.as_tensor(self.island_lags) @ builder.rho if self.island_lags.any() else mean
        )

    def spatial_draws(self, draws: Draws) -> np.ndarray:
        """A row for each draw, with each rho and lam."""
        return side_by_side(draws, list(self.spatial))

    def named_spatial(self, spatial: np.ndarray) -> Draws:
        """The reverse, along the last axis."""
        ends = np.cumsum([each.region.axes for each in self.spatial.values()], dtype=int)
        return dict(zip(self.spatial, np.split(spatial, ends, axis=-1), strict=False))

    @property
    def _site(self) -> Site:
        return Site(self.table.frame, own=True)

    def sigmas(
        self, predictors: Predictors, draws: Draws, site: Site | None = None
    ) -> Callable[[Rows], np.ndarray]:
        """A function of rows: sigma by draw and row, or as one column if it is constant."""
        if "sigma" not in predictors:
            return lambda rows: draws["sigma"][:, None]
        logs = predictors["sigma"].at(site or self._site, draws)
        return lambda rows: np.exp(logs(rows))

    def typical_sigma(self, predictors: Predictors, draws: Draws) -> np.ndarray:
        if "sigma" not in predictors:
            return draws["sigma"]
        logs = predictors["sigma"].at(self._site, draws)
        means = logs.columns(slice(None)).mean(axis=0)
        return np.exp(logs.offset.mean() + logs.coefficients @ means)

    def _conditionals(
        self, predictors: Predictors, draws: Draws, process: Autoregression, site: Site, y: Any
    ) -> Conditionals:
        mu, spatial = predictors["mu"].at(site, draws), self.spatial_draws(draws)
        lags = [lag.of_response(y, self.links.response_mean) for lag in process.lags]
        columns = mu.columns(slice(None), further=[*lags, y - mu.offset])
        weights = np.column_stack([-mu.coefficients, -process.split(spatial)[0], np.ones(mu.count)])
        if sparse.issparse(columns):  # SciPy would otherwise copy them for each product
            weights = np.asfortranarray(weights)
        sigmas = self.sigmas(predictors, draws, site)
        return Conditionals(process, spatial, columns, weights, sigmas, draws.get("nu"))

    def _own_conditionals(self, predictors: Predictors, draws: Draws) -> Conditionals:
        return self._conditionals(predictors, draws, self.process, self._site, self.y)

    def _innovations(self, predictors: Predictors, draws: Draws) -> Callable[[slice], np.ndarray]:
        """A function of rows, by draw and row."""
        if self.process.parameters:
            return self._own_conditionals(predictors, draws).innovations
        mu = predictors["mu"].at(self._site, draws)
        return lambda rows: self.y[rows] - mu(rows)

    def pointwise_log_likelihood(
        self, predictors: Predictors, draws: Draws
    ) -> Callable[[slice], np.ndarray]:
        if self.process.parameters:
            return self._own_conditionals(predictors, draws).log_density
        if (own := self._own_effects(predictors, draws)) is None:
            return self._log_densities(predictors, draws)
        errors, sigmas = self._innovations(predictors, draws), self.sigmas(predictors, draws)
        nu = draws["nu"][:, None] if self.noise.student else None

        def of_rows(rows: slice) -> np.ndarray:
            given = own(rows)
            return Convolution(
                errors(rows) + given.gap, sigmas(rows), given.variance, nu
            ).log_density

        return of_rows

    def _own_effects(self, predictors: Predictors, draws: Draws) -> OfRows | None:
        """A rough field follows each row, so its value there is integrated out given the others."""
        if not any(isinstance(term, GaussianProcess) for term in predictors["mu"].terms):
            return None
        return own_effects(predictors["mu"], self.table.frame, draws)

    def pointwise_replicates(
        self, predictors: Predictors, draws: Draws, rng: np.random.Generator
    ) -> Callable[[slice], np.ndarray]:
        if self.process.parameters:
            given = self._own_conditionals(predictors, draws)
            return lambda rows: self.y[rows] + given.random_shifts(rows, rng)
        own = self._own_effects(predictors, draws)
        mu, sigmas = predictors["mu"].at(self._site, draws), self.sigmas(predictors, draws)

        def of_rows(rows: slice) -> np.ndarray:
            mean = mu(rows) if own is None else own(rows).redrawn(mu(rows), rng)
            return mean + sigmas(rows) * self.noise.random(draws, rng, mean.shape)

        return of_rows

    def log_likelihood_by_draw(self, predictors: Predictors, draws: Draws) -> np.ndarray:
        """With what fixed effects take from the Jacobian."""
        spatial = self.spatial_draws(draws)
        adjustment = self.process.log_jacobian(spatial) - self.process.log_determinant(spatial)
        return self.joint_log_likelihood(predictors, draws) + adjustment

    def _log_densities(self, predictors: Predictors, draws: Draws) -> Callable[[slice], np.ndarray]:
        """Of the innovations."""
        errors, sigmas = self._innovations(predictors, draws), self.sigmas(predictors, draws)
        return lambda rows: self.noise.log_density(draws, errors(rows), sigmas(rows))

    def joint_log_likelihood(self, predictors: Predictors, draws: Draws) -> np.ndarray:
        """By draw."""
        total = self.process.log_determinant(self.spatial_draws(draws))
        count = draw_count(draws)
        width = side_by_side(posterior_mean(draws), list(predictors["mu"].variables)).shape[1]
        if self.noise.plain and count > width:
            variance, squares = draws["sigma"] ** 2, self._squares(predictors, draws)
            return total - (len(self.y) * np.log(2 * np.pi * variance) + squares / variance) / 2
        densities = self._log_densities(predictors, draws)
        for rows in chunks(len(self.y), count, least=16):
            total += densities(rows).sum(axis=1)
        return total

    def _squares(self, predictors: Predictors, draws: Draws) -> np.ndarray:
        """Of the innovations, by draw, in one pass over the rows."""
        if not self.process.parameters:
            mu = predictors["mu"].at(self._site, draws)
            weights = np.column_stack([-mu.coefficients, np.ones(mu.count)])
            outcome = self.y - mu.offset
            return sums_of_squares(lambda rows: mu.columns(rows, [outcome]), len(self.y), weights)
        given = self._own_conditionals(predictors, draws)
        columns, weights = given.columns, given.weights
        if self.process.error is not None:
            both = [columns, self.process.error.matrix @ columns]
            columns = sparse.hstack(both, "csr") if sparse.issparse(columns) else np.hstack(both)
            weights = np.hstack([weights, -given.spatial[:, -1:] * weights])
        return sums_of_squares(columns.__getitem__, len(self.y), weights)

    def deviances(self, predictors: Predictors, draws: Draws) -> tuple[float, float]:
        mean = self.joint_log_likelihood(predictors, draws).mean()
        at_centre = self.joint_log_likelihood(predictors, self.noise.centre(draws))[0]
        return -2 * float(mean), -2 * float(at_centre)

    def mean(self, predictors: Predictors, draws: Draws) -> np.ndarray:
        """The mean of A y, at the posterior mean."""
        centre = posterior_mean(draws)
        rho = self.process.split(self.spatial_draws(centre)[0])[0]
        return predictors["mu"].at(self._site, centre)()[0] + self.island_lags @ rho

    def innovations(self, predictors: Predictors, draws: Draws) -> np.ndarray:
        """At the posterior mean."""
        spatial = self.spatial_draws(draws).mean(axis=0)
        return self.process.innovations(spatial, self.y, self.mean(predictors, draws))

    def residuals(
        self, predictors: Predictors, draws: Draws, rng: np.random.Generator | None = None
    ) -> np.ndarray:
        centre = self.noise.centre(draws)
        sigmas = self.sigmas(predictors, centre)(slice(None))[0]
        return self.noise.normal_scores(centre, self.innovations(predictors, draws) / sigmas)

    def fitted(self, predictors: Predictors, draws: Draws) -> np.ndarray:
        return self.y - self.innovations(predictors, draws)

    def innovation_slopes(self, predictors: Predictors, draws: Draws) -> np.ndarray:
        """The mean derivative of each row's residual in its innovation."""
        centre = self.noise.centre(draws)
        sigmas = self.sigmas(predictors, centre)(slice(None))[0]
        return np.full(len(self.y), self.noise.mean_slope(centre)) / sigmas

    def residual_slopes(self, predictors: Predictors, draws: Draws) -> dict[str, sparse.csr_array]:
        error_filter = self.process.filters(self.spatial_draws(draws).mean(axis=0))[1]
        slopes = sparse.diags_array(self.innovation_slopes(predictors, draws), format="csr")
        return {"mu": slopes @ error_filter}

    def information_root(
        self, predictors: Predictors, draw: Draws, parameter: str
    ) -> sparse.csr_array:
        lost = 1 / (draw["nu"].item() + 3) if self.noise.student else 0.0
        seen = ~self.unobserved
        if parameter == "sigma":
            return sparse.diags_array(seen * np.sqrt(2 - 6 * lost), format="csr")
        roots = seen * np.sqrt(1 - 2 * lost) / self.sigmas(predictors, draw)(slice(None))[0]
        error_filter = self.process.filters(self.spatial_draws(draw)[0])[1]
        return sparse.diags_array(roots, format="csr") @ error_filter

    def predictive(
        self, predictors: Predictors, draws: Draws, table: Table, request: Request
    ) -> Predictive:
        if self.matches_ids:
            scene = self.scene(table, request)
            site = self.site_of(scene.frame, request, neighbours=scene.neighbours)
            terms = self.terms_at(predictors, draws, site, scene.wanted)
            found = self._predictive_on_graph(predictors, draws, table, request, scene, site)
            return self.with_terms(found, terms, predictors, draws)
        site = self.site_of(table.frame, request, table=table)
        terms = self.terms_at(predictors, draws, site)
        mu, sigmas = predictors["mu"].at(site, draws), self.sigmas(predictors, draws, site)
        found = self.noise.predictive(draws, table, lambda rows: (mu(rows), sigmas(rows)))
        return replace(found, terms=terms)

    def with_terms(
        self, predictive: Predictive, terms: Terms | None, predictors: Predictors, draws: Draws
    ) -> Predictive:
        """Those of mu's predictor, and one for what the other rows add to it."""
        if terms is None or not self.spatial:
            return replace(predictive, terms=terms)
        label = NEIGHBOURS
        if "rho_time" in self.spatial:
            label = NEIGHBOURS_AND_PAST if len(self.spatial) > 1 else PAST
        mean = predictive.mean or (lambda rows: predictive.parameters(rows)["mu"])
        typical = self.mean_fitted(predictors, draws)
        return replace(predictive, terms=with_dependence(terms, label, mean, typical))

    def mean_fitted(self, predictors: Predictors, draws: Draws) -> np.ndarray:
        """By draw, the mean over the rows of y less its innovation."""
        return self.y.mean() - self._own_conditionals(predictors, draws).mean_innovation()

    @property
    def known_y(self) -> np.ndarray:
        """On the scale of the lags."""
        return self.y

    def scene(self, table: Table, request: Request) -> Scene:
        if self.links.panel is None:
            return find_scene(self.table, table, request, self.process, self.links)
        return find_panel_scene(self.table, self.known_y, table, request, self.process, self.links)

    def _predictive_on_graph(
        self,
        predictors: Predictors,
        draws: Draws,
        table: Table,
        request: Request,
        scene: Scene,
        site: Site,
    ) -> Predictive:
        wanted, known, rng = scene.wanted, np.zeros(len(scene.frame)), request.rng
        given_count = len(self.y) if request.given == "neighbours" and self.spatial else 0
        known[:given_count] = self.y[:given_count]
        given = self._conditionals(predictors, draws, scene.process, site, known)
        lean_on_wanted = (
            part[wanted].count_nonzero() for part in scene.process.transposed_parts[1:]
        )
        if not any(lean_on_wanted) and (given_count or not self.spatial):

            def own_moments(rows: slice) -> tuple[np.ndarray, np.ndarray]:
                at = wanted[rows]
                return known[at] - given.innovations(at), given.sigmas(at)

            return self.noise.predictive(draws, table, own_moments)

        count, components, mixed = draw_count(draws), None, given
        if self.noise.student:
            repeats = int(np.ceil(_LEAST_COMPONENTS / count))
            components = count * repeats
            if given_count and repeats > 1 and request.by_term:
                mixed = given.repeated(repeats)  # new levels keep the values that their terms show
            elif given_count and repeats > 1:
                repeated = {name: values.repeat(repeats, axis=0) for name, values in draws.items()}
                mixed = self._conditionals(predictors, repeated, scene.process, site, known)
        if given_count == len(known):

            def moments(rows: slice) -> tuple[np.ndarray, np.ndarray]:
                gap, precision = mixed.normal(wanted[rows], rng if components else None)
                return known[wanted[rows]] - gap, precision**-0.5

            def mean(rows: slice) -> np.ndarray:
                return known[wanted[rows]] - given.gaps(wanted[rows])

            return Predictive.normal(table, moments, mean=mean, components=components)

        joint = Unknowns(mixed, np.arange(given_count, len(known)), wanted, rng)
        repeats = len(mixed.weights) // count
        return Predictive.normal(
            table,
            lambda rows: (joint.means[:, rows], joint.sds[:, rows]),
            mean=lambda rows: joint.means[:, rows].reshape(count, repeats, -1).mean(axis=1),
            draw=lambda rng: joint.draw(rng)[::repeats],
            components=components,
        )

    def log_determinant_report(self, spatial: np.ndarray, sd: np.ndarray) -> dict[str, Any]:
        """The method, and the shift that its error could cause in an estimate with this `sd`."""
        used = [(table, spatial[at], sd[at]) for table, at in self.process.by_table(spatial)]
        if not used:
            return {}
        # The series' error holds the interpolation's at the pilot estimate already.
        error = max(self.series_error, *(table.interpolation_error(*at) for table, *at in used))
        if error > TOLERATED_SHIFT >= self.series_error:
            warn_of_shift(error)
        methods = dict.fromkeys(table.method for table, *_ in used)
        return {"logdet_method": " and ".join(methods), "logdet_error": error}


def warn_of_shift(error: float) -> None:
    warn(
        f"The error of the log-determinant could move rho or lam by {error:.2g} of its standard "
        "deviation. If the series was used, logdet='sparse' is exact, but slower."
    )
