"""y as a mean plus errors, which may be autoregressive: B (A y - mu) = e."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import sparse

from ..._messages import warn
from ...families.autoregressive import Autoregressive
from ...numerics.chunks import chunks
from ...numerics.convolution import Convolution
from ...numerics.squares import sums_of_squares
from ...terms.table import Table
from ..effects.effect import Site
from ..graph_builder import GraphBuilder
from ..own_effects import OfRows, own_effects
from ..predictive import Predictive, Request
from ..predictor import Predictors
from ..variables import RESPONSE, Draws, draw_count, posterior_mean, side_by_side
from .equation import Equation
from .graph_prediction import predictive_on_graph, with_terms
from .potentials import add_potentials
from .scenes import Scene

TOLERATED_SHIFT = 0.1
"""How far the log-determinant's error may move rho or lam, in standard deviations."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression(Equation):
    """Priors that are relative to sigma refer, under a formula, to its geometric mean."""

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
        if all(term.kriging is None for term in predictors["mu"].terms):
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
        scene = self.scene(table, request) if self.matches_ids else None
        if scene is None:
            site, wanted = self.site_of(table.frame, request, table=table), None
        else:
            site = self.site_of(scene.frame, request, neighbours=scene.neighbours)
            wanted = scene.wanted
        terms = self.terms_at(predictors, draws, site, wanted)
        if scene is not None and self.spatial:
            found = self._predictive_on_graph(predictors, draws, table, request, scene, site)
            return found if terms is None else with_terms(self, found, terms, predictors, draws)
        mu, sigmas = predictors["mu"].at(site, draws), self.sigmas(predictors, draws, site)

        def moments(rows: slice) -> tuple[np.ndarray, np.ndarray]:
            at = rows if wanted is None else wanted[rows]
            return mu(at), sigmas(at)

        return replace(self.noise.predictive(draws, table, moments), terms=terms)

    def _predictive_on_graph(
        self,
        predictors: Predictors,
        draws: Draws,
        table: Table,
        request: Request,
        scene: Scene,
        site: Site,
    ) -> Predictive:
        return predictive_on_graph(self, predictors, draws, table, request, scene, site)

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
