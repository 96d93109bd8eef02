"""A regression whose y is latent in some rows: a probit, a Tobit, or one with missing responses.

Given a draw of those values it is an ordinary regression, and so are its results.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from scipy import sparse, special, stats

from ...dependence.conditionals import Conditionals
from ...dependence.gaps import Gaps
from ...dependence.process import Autoregression
from ...dependence.unknowns import Unknowns
from ...families.bounded import normal_log_probability
from ...families.catalogue import find_family
from ...families.family import Family
from ...families.likelihood import Likelihood
from ...numerics.chunks import chunks
from ...terms.limits import Seen
from ...terms.table import Table
from ..effects.effect import Site
from ..graph_builder import GraphBuilder
from ..predictive import Predictive, Request
from ..predictor import Predictors
from ..variables import RESPONSE, Draws, Role, Variable, draw_count, posterior_mean
from .bounded_variable import BoundedResponse, BoundedSample
from .latent_variable import Recorded, Recording, unseen_values
from .potentials import add_potentials
from .regression import Regression
from .rows import BoundedRows
from .scenes import Scene

LATENT, LATENT_DIM = "y_latent", "latent_obs"
_SURE = 8.0  # sds, beyond which a probability would round to 1


@dataclass(frozen=True, eq=False, kw_only=True)
class LatentRegression(Regression):
    """Its errors are normal with one sigma, which in a probit is 1."""

    bounds: Seen
    """What is known of the latent y."""
    start: np.ndarray
    """A latent y within them, around which the linear basis is built."""

    @property
    def is_probit(self) -> bool:
        return self.limits is None

    @property
    def is_cut(self) -> bool:
        return self.limits is None or self.limits.word == "censored"

    @property
    def family(self) -> Family:
        return find_family("BI" if self.is_probit else "NO")

    @property
    def is_normal(self) -> bool:
        return False

    @property
    def has_likelihood(self) -> bool:
        return not self.spatial

    @property
    def is_only_missing(self) -> bool:
        return bool((self.bounds.exact | self.bounds.missing).all())

    def _integrates(self, draws: Draws) -> bool:
        """Whether results take the missing y from the parameters. One draw, as of an estimate,
        could not stand for their spread; many would each cost a factorisation."""
        return draw_count(draws) == 1 and LATENT in draws and self.is_only_missing

    @property
    def known_y(self) -> np.ndarray:
        return self.start

    @cached_property
    def unseen(self) -> np.ndarray:
        return np.flatnonzero(~self.bounds.exact)

    def name_of(self, factory: str) -> str:
        return f"{factory} ({'probit' if self.limits is None else self.limits.word})"

    def fingerprint(self) -> list[np.ndarray]:
        """A normal model of the same zeros and ones has another."""
        return [*super().fingerprint(), self.bounds.low, self.bounds.high]

    def variables(self, predictors: Predictors) -> dict[str, Variable]:
        """Without dependence, no result needs the latent values."""
        variables = super().variables(predictors)
        if self.is_probit:
            del variables["sigma"]
        if self.spatial:
            variables[LATENT] = Variable(Role.LATENT, {LATENT_DIM: self.table.labels[self.unseen]})
        return variables

    def priors_in_words(self) -> dict[str, str]:
        words = super().priors_in_words()
        return {name: text for name, text in words.items() if name != "sigma" or not self.is_probit}

    def typical_sigma(self, predictors: Predictors, draws: Draws) -> np.ndarray:
        return draws.get("sigma", np.ones(draw_count(draws)))

    def recording_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Those at which a latent y is cut."""
        if self.limits is not None and self.limits.word == "censored":
            return self.limits.ends(self.table.frame)
        return np.full(len(self.y), -np.inf), np.full(len(self.y), np.inf)

    @cached_property
    def independent_rows(self) -> BoundedRows:
        """The likelihood if there is no dependence, in the mean and log sigma."""
        units = {"mu": self.noise.start, "sigma": 1.0}
        return BoundedRows(
            Likelihood(find_family("NO")), self.start, None, self.bounds, False, units
        )

    def to_pymc(self, predictors: Predictors, builder: GraphBuilder) -> None:
        spatial = self.spatial_to_pymc(builder)
        if not self.is_probit:
            builder.sigma = self.noise.to_pymc("sigma", builder)
        mean, ends = self.mean_to_pymc(predictors, builder), self.recording_bounds()
        observed = {"observed": self.y, "dims": "obs"}
        if not spatial:
            word = "probit" if self.limits is None else self.limits.word
            sample = BoundedSample(self.independent_rows, word, *ends, 1.0)
            BoundedResponse(RESPONSE, sample, [mean, pt.log(builder.sigma)], **observed)
            return
        rows = self.unseen
        unseen = unseen_values(LATENT, self.bounds[rows], self.start[rows], LATENT_DIM)
        recording = Recording(self.process, rows, *ends, self.is_probit)
        Recorded(
            RESPONSE, recording, pt.concatenate(spatial), mean, builder.sigma, unseen, **observed
        )
        add_potentials(self.process, builder.rho)

    def _completed(
        self, predictors: Predictors, draws: Draws, process: Autoregression, site: Site, given: int
    ) -> Iterator[tuple[slice, np.ndarray, Conditionals]]:
        """For a few draws at a time: the latent y of the first rows, which are `given`, and zero
        for the others; and the regression with that response."""
        mu, spatial = predictors["mu"].at(site, draws), self.spatial_draws(draws)
        columns, coefficients = mu.columns(slice(None)), mu.coefficients
        sigma, size = self.typical_sigma(predictors, draws), process.size
        constants = [
            lag.of_response(np.zeros(size), self.links.response_mean) for lag in process.lags
        ]
        identity = sparse.eye_array(size, format="csr")
        for part in chunks(mu.count, size):
            y = np.zeros((part.stop - part.start, size))
            y[:, :given] = self.start[:given]
            if given and LATENT in draws:
                y[:, self.unseen] = draws[LATENT][part]
            residuals = y - mu.offset - (columns @ coefficients[part].T).T
            for lag, constant, rho in zip(process.lags, constants, spatial[part].T, strict=False):
                residuals -= rho[:, None] * ((lag.matrix @ y.T).T + constant)
            scales = _Constant(sigma[part, None])
            yield part, y, Conditionals(process, spatial[part], identity, residuals, scales)

    def _filled(
        self,
        predictors: Predictors,
        draw: Draws,
        process: Autoregression,
        site: Site,
        rng: np.random.Generator | None = None,
    ) -> tuple[Gaps, Draws]:
        """With the missing y at their mean given the others, or with `rng` drawn."""
        given = next(self._completed(predictors, draw, process, site, len(self.y)))[2]
        gaps = Gaps(process, given.spatial[0], self.unseen)
        noise = 0.0 if rng is None else draw["sigma"] * rng.standard_normal(len(self.unseen))
        shift = gaps.shift(given.innovations(slice(None))[0], noise)
        return gaps, draw | {LATENT: draw[LATENT] + shift}

    def observed_log_likelihood(self, predictors: Predictors, draw: Draws) -> float:
        """Where responses are only missing, and are at their means in this one `draw`."""
        given = next(self._completed(predictors, draw, self.process, self._site, len(self.y)))[2]
        rows = slice(None) if self.spatial else self.bounds.exact
        variance, squares = draw["sigma"][0] ** 2, np.sum(given.innovations(rows) ** 2)
        volume = self.process.log_determinant(given.spatial)[0]
        volume -= Gaps(self.process, given.spatial[0], self.unseen).half_log_determinant
        seen = len(self.y) - len(self.unseen)
        return float(volume - (seen * np.log(2 * np.pi * variance) + squares / variance) / 2)

    def _given_the_others(
        self, predictors: Predictors, draws: Draws, scene: Scene, site: Site
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """For a few draws at a time: the mean and the sd of each wanted row's latent y."""
        share = 1.0
        if self._integrates(draws):
            gaps, draws = self._filled(predictors, draws, scene.process, site)
            whole, left = gaps.precisions()
            share = (left / whole)[scene.wanted]
        for part, y, given in self._completed(predictors, draws, scene.process, site, len(self.y)):
            gap, precision = given.normal(scene.wanted)
            yield part, y[:, scene.wanted] - gap / share, (share * precision) ** -0.5

    @property
    def _own_scene(self) -> Scene:
        return Scene(self.table.frame, np.arange(len(self.y)), self.process, self.links.neighbours)

    def pointwise_log_likelihood(
        self, predictors: Predictors, draws: Draws
    ) -> Callable[[slice | np.ndarray], np.ndarray]:
        """Each row's probability or density, given the latent y of all others."""
        kind = draws[LATENT].dtype if LATENT in draws else np.float64
        values, bounds = np.empty((draw_count(draws), len(self.y)), kind), self.bounds
        for part, mean, sd in self._given_the_others(
            predictors, draws, self._own_scene, self._site
        ):
            low, high = (bounds.low - mean) / sd, (bounds.high - mean) / sd
            density = -(np.log(2 * np.pi) + low**2) / 2 - np.log(sd)
            values[part] = np.where(bounds.exact, density, normal_log_probability(low, high))
        return lambda rows: values[:, rows].astype(float)

    def pointwise_replicates(
        self, predictors: Predictors, draws: Draws, rng: np.random.Generator
    ) -> Callable[[slice], np.ndarray]:
        values = np.empty((draw_count(draws), len(self.y)))
        for part, mean, sd in self._given_the_others(
            predictors, draws, self._own_scene, self._site
        ):
            latent = mean + sd * rng.standard_normal(mean.shape)
            values[part] = latent > 0 if self.is_probit else latent
        return lambda rows: values[:, rows]

    def joint_log_likelihood(self, predictors: Predictors, draws: Draws) -> np.ndarray:
        """Under dependence it is only the sum of those."""
        return self.pointwise_log_likelihood(predictors, draws)(slice(None)).sum(axis=1)

    def deviances(self, predictors: Predictors, draws: Draws) -> tuple[float, float]:
        mean = self.joint_log_likelihood(predictors, draws).mean()
        at_centre = self.joint_log_likelihood(predictors, posterior_mean(draws))[0]
        return -2 * float(mean), -2 * float(at_centre)

    def residuals(
        self, predictors: Predictors, draws: Draws, rng: np.random.Generator | None = None
    ) -> np.ndarray:
        """The innovations of one random draw of all unknowns, which are exactly standard normal."""
        rng = rng or np.random.default_rng(0)
        chosen = rng.integers(draw_count(draws))
        draw = {name: values[chosen : chosen + 1] for name, values in draws.items()}
        if self._integrates(draws):
            draw = self._filled(predictors, draw, self.process, self._site, rng)[1]
        _, y, given = next(self._completed(predictors, draw, self.process, self._site, len(self.y)))
        sigma, rows = given.sigmas(slice(None))[0], self.unseen
        scores = given.innovations(slice(None))[0] / sigma
        if not self.spatial:
            ends = (self.bounds.low[rows], self.bounds.high[rows])
            low, high = (scores[rows] + (end - y[0, rows]) / sigma for end in ends)
            scores[rows] = stats.truncnorm.ppf(rng.random(len(rows)), low, high)
        return scores

    def residual_slopes(self, predictors: Predictors, draws: Draws) -> dict[str, sparse.csr_array]:
        """A draw's innovations are not fitted to anything."""
        return {}

    def fitted(self, predictors: Predictors, draws: Draws) -> np.ndarray:
        """The probability, or the latent mean, given the other rows, at the posterior mean."""
        centre = posterior_mean(draws)
        _, mean, sd = next(self._given_the_others(predictors, centre, self._own_scene, self._site))
        return special.ndtr(mean / sd)[0] if self.is_probit else mean[0]

    def predictive(
        self, predictors: Predictors, draws: Draws, table: Table, request: Request
    ) -> Predictive:
        latent = super().predictive(predictors, draws, table, request)
        return _as_binary(latent, request) if self.is_probit else latent

    def mean_fitted(self, predictors: Predictors, draws: Draws) -> np.ndarray:
        batches = self._completed(predictors, draws, self.process, self._site, len(self.y))
        return np.concatenate([y.mean(axis=1) - each.mean_innovation() for _, y, each in batches])

    def _predictive_on_graph(
        self,
        predictors: Predictors,
        draws: Draws,
        table: Table,
        request: Request,
        scene: Scene,
        site: Site,
    ) -> Predictive:
        given, wanted = len(self.y) if request.given == "neighbours" else 0, scene.wanted
        means, sds = np.empty((2, draw_count(draws), len(wanted)))
        if given == len(scene.frame):
            for part, mean, sd in self._given_the_others(predictors, draws, scene, site):
                means[part], sds[part] = mean, sd
            own = self.pointwise_log_likelihood(predictors, draws)
            for rows in chunks(len(wanted), len(means)):
                chosen = _without_own_response(means[:, rows], own(wanted[rows]))
                for values in (means, sds):
                    values[:, rows] = np.take_along_axis(values[:, rows], chosen, axis=0)
            return Predictive.normal(table, lambda rows: (means[:, rows], sds[:, rows]))

        unknown = np.arange(given, len(scene.frame))
        if given and self._integrates(draws):
            unknown = np.r_[self.unseen, unknown]
            draws = draws | {LATENT: np.zeros((1, len(self.unseen)))}

        def batches() -> Iterator[tuple[slice, Unknowns]]:
            for part, _, known in self._completed(predictors, draws, scene.process, site, given):
                yield part, Unknowns(known, unknown, wanted, request.rng)

        for part, joint in batches():
            means[part] = joint.means(slice(None))
        sigma = _Constant(self.typical_sigma(predictors, draws)[:, None])
        every = replace(joint.given, spatial=self.spatial_draws(draws), sigmas=sigma)
        sds = replace(joint, given=every).sds
        return Predictive.normal(
            table,
            lambda rows: (means[:, rows], sds[:, rows]),
            draw=lambda rng: np.vstack([joint.draw(rng) for _, joint in batches()]),
        )


@dataclass(frozen=True, eq=False)
class _Constant:
    """A sigma for each draw, whatever the rows."""

    values: np.ndarray

    def __call__(self, rows: object) -> np.ndarray:
        return self.values


def _without_own_response(means: np.ndarray, log_likelihood: np.ndarray) -> np.ndarray:
    """By row, the draws that stand for a posterior which has not seen its response.

    The neighbours' latent values have, and would give it away. The draws are resampled in the order
    of their means, with the weights of Ionides, Truncated importance sampling.
    """
    count, order = len(means), means.argsort(axis=0)
    weights = special.softmax(-np.take_along_axis(log_likelihood, order, axis=0), axis=0)
    shares = np.minimum(weights, count**-0.5).cumsum(axis=0)
    levels, chosen = (np.arange(count) + 0.5) / count, np.empty_like(order)
    for row, (ranked, share) in enumerate(zip(order.T, shares.T, strict=True)):
        chosen[ranked, row] = ranked[np.searchsorted(share, levels * share[-1])]
    return chosen


def _as_binary(latent: Predictive, request: Request) -> Predictive:
    joint = latent.draw

    def parameters(rows: slice) -> dict[str, np.ndarray]:
        found = latent.parameters(rows)
        chance = special.ndtr(np.clip(found["mu"] / found["sigma"], -30, _SURE))
        return {"mu": chance} | (
            {} if request.parameters_only else {"trials": np.ones_like(chance)}
        )

    return Predictive(
        latent.table,
        find_family("BI"),
        parameters,
        draw=None if joint is None else lambda rng: joint(rng) > 0,
        trials=np.ones(len(latent.table.frame)),
        terms=latent.terms,
    )
