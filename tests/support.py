"""Reference files, slow and obvious dense algebra, and statistical assertions."""

import json
import warnings
from functools import cache
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats
from scipy.interpolate import BSpline
from scipy.spatial.distance import cdist

import spatialzoo as sz

REFERENCE = Path(__file__).parent / "reference"
BASE = "CRIME ~ INC + HOVAL"
LUCAS = "log(price) ~ age + I(age^2) + I(age^3) + log(lotsize) + rooms + log(TLA) + beds + C(syear)"
LUCAS_1995 = "log(price) ~ age + I(age**2) + log(lotsize) + log(TLA) + rooms + beds"
NO_COMPILER = {"mode": "FAST_COMPILE"}


@cache
def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def standardized(matrix):
    sums = matrix.sum(axis=1, keepdims=True)
    return matrix / np.where(sums > 0, sums, 1)


def bsplines(x, intervals):
    step = np.ptp(x) / intervals
    knots = np.min(x) + step * np.arange(-3, intervals + 4)
    return BSpline(knots, np.eye(intervals + 3), 3)(x)


def difference_penalty(size):
    differences = np.diff(np.eye(size), 2, axis=0)
    return differences.T @ differences


def nearest(points, k):
    distances = cdist(points, points) + np.diag(np.full(len(points), np.inf))
    return (distances <= np.sort(distances)[:, [k - 1]]).astype(float)


@cache
def columbus_matrices():
    city = sz.data.columbus()
    queen = city.graph.sparse.toarray().astype(float)
    islands = queen.copy()
    islands[[4, 30]] = islands[:, [4, 30]] = 0
    knn = nearest(city.frame[["X", "Y"]].to_numpy(), 4)
    ring = (queen @ queen > 0) * (1 - queen - np.eye(49))
    one_way = knn.copy()
    one_way[[7, 20]] = 0
    return {"queen": queen, "islands": islands, "knn": knn, "one_way": one_way, "ring": ring}


CASES = {
    "sar": ("sar", ["queen"], {}),
    "sar-knn": ("sar", ["knn"], {}),
    "sar-islands": ("sar", ["islands"], {"islands": "zero"}),
    "sar-one-way-islands": ("sar", ["one_way"], {"durbin": True, "islands": "zero"}),
    "sar-binary": ("sar", ["queen"], {"row_standardize": False}),
    "durbin": ("sar", ["queen"], {"durbin": True}),
    "pair": ("sar", ["knn", "ring"], {}),
    "pair-binary-durbin": ("sar", ["queen", "knn"], {"row_standardize": False, "durbin": True}),
    "sem": ("sem", ["queen"], {}),
    "sem-durbin-knn": ("sem", ["knn"], {"durbin": True}),
    "sac": ("sac", ["queen"], {}),
    "sac-two-graphs": ("sac", ["knn"], {"error_graph": "islands"}),
    "sac-pair": ("sac", ["knn", "ring"], {"error_graph": "queen"}),
    "slx": ("linear", ["queen"], {"durbin": True}),
}


class Dense:
    """One of `CASES` on Columbus, as a model and as dense matrices."""

    def __init__(self, case, formula=BASE, **extra):
        factory, names, options = CASES[case]
        frame, matrices = sz.data.columbus().frame, columbus_matrices()
        scale = standardized if options.get("row_standardize", True) else np.array
        self.graphs = [scale(matrices[name]) for name in names]
        self.lags = self.graphs if factory in ("sar", "sac") else []
        error = options.get("error_graph", names[0])
        self.error = scale(matrices[error]) if factory in ("sem", "sac") else None
        self.durbin = self.graphs if options.get("durbin") else []
        covariates = frame[["INC", "HOVAL"]].to_numpy()
        self.X = np.column_stack([np.ones(49), covariates, *(w @ covariates for w in self.durbin)])
        self.y, self.frame = frame["CRIME"].to_numpy(), frame
        if "error_graph" in options:
            options = options | {"error_graph": matrices[error]}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*island")
            graph = tuple(matrices[name] for name in names)
            self.model = getattr(sz.models, factory)(formula, frame, graph, **options, **extra)

    def filters(self, rho=(), lam=0.0, **_):
        lag = np.eye(49) - sum(r * w for r, w in zip(np.ravel(rho), self.lags, strict=True))
        return lag, np.eye(49) - (0 if self.error is None else lam * self.error)

    def moments(self, beta, sigma, **spatial):
        lag, error = self.filters(**spatial)
        root = np.linalg.inv(error @ lag) * sigma
        return np.linalg.solve(lag, self.X @ beta), root @ root.T

    def log_likelihood(self, **values):
        return stats.multivariate_normal(*self.moments(**values)).logpdf(self.y)


def long_but(quick, cases):
    """Parameters of a test, of which only the `quick` ones run in `make test`."""
    assert set(quick) <= set(cases)
    return [pytest.param(case, marks=[] if case in quick else pytest.mark.long) for case in cases]


def solver_of(model):
    return model._spatialzoo.solver


def each_draw(fit):
    posterior = fit.posterior
    for chain, draw in np.ndindex(posterior.sizes["chain"], posterior.sizes["draw"]):
        yield {name: array.values[chain, draw] for name, array in posterior.data_vars.items()}


def estimated_values(estimate):
    names = estimate.params.index.str.partition("[").get_level_values(0)
    return {name: np.squeeze(part.to_numpy()) for name, part in estimate.params.groupby(names)}


def pymc_log_density(model):
    """The joint density in the variables themselves, as a function of a draw."""
    plain = remove_value_transforms(model)
    logp = plain.compile_logp(**NO_COMPILER)
    return lambda draw: float(logp({rv.name: draw[rv.name] for rv in plain.free_RVs}))


def unconstrained_log_density(model):
    """The density that NUTS sees, as a function of a draw."""
    unconstrain, logp = _unconstrainer(model), model.compile_logp(**NO_COMPILER)
    names = [value.name for value in model.value_vars]

    def at(draw):
        point = unconstrain(*(draw[rv.name] for rv in model.free_RVs))
        return float(logp(dict(zip(names, point, strict=True))))

    return at


def _unconstrainer(model):
    transforms = ((rv, model.rvs_to_transforms[rv]) for rv in model.free_RVs)
    forward = [
        rv if each is None else each.forward(rv, *rv.owner.inputs) for rv, each in transforms
    ]
    return pm.pytensorf.compile(model.free_RVs, forward, on_unused_input="ignore", **NO_COMPILER)


def assert_mean(draws, expected, z=4.5):
    """`draws` has the axes chain and draw."""
    draws = np.asarray(draws)
    assert abs(draws.mean() - expected) <= z * az.mcse(draws, method="mean")


def assert_draws_have_pymcs_density(model, fit):
    """Stein's identities, E[score] = 0 and E[x score] = -1, hold only under PyMC's own density.

    The fit must also have every variable, with its dims, as PyMC derives it from the free ones.
    """
    assert set(fit.posterior.data_vars) == {v.name for v in model.free_RVs + model.deterministics}
    for variable, array in fit.posterior.data_vars.items():
        assert array.dims[2:] == tuple(model.named_vars_to_dims.get(variable, ()))
    unconstrain = _unconstrainer(model)
    derive = pm.pytensorf.compile(
        model.free_RVs, model.deterministics, on_unused_input="ignore", **NO_COMPILER
    )
    score = model.compile_dlogp(**NO_COMPILER)
    points, scores = [], []
    for draw in each_draw(fit):
        free = [draw[rv.name] for rv in model.free_RVs]
        point = unconstrain(*free)
        points.append(np.concatenate(point, axis=None))
        scores.append(score({v.name: x for v, x in zip(model.value_vars, point, strict=True)}))
    for variable, value in zip(model.deterministics, derive(*free), strict=True):
        np.testing.assert_allclose(draw[variable.name], value, atol=1e-8)
    shape = (fit.posterior.sizes["chain"], fit.posterior.sizes["draw"], -1)
    points, scores = np.reshape(points, shape), np.reshape(scores, shape)
    for j in range(points.shape[2]):
        assert_mean(scores[..., j], 0, z=5)
        assert_mean(scores[..., j] * (points[..., j] - points[..., j].mean()), -1, z=5)


def assert_same_posterior(ours, theirs, names=None, z=4.5):
    """Each element's probability below three quantiles agrees within Monte Carlo error."""
    for name in names or ours.posterior.data_vars:
        first, second = (fit.posterior[name] for fit in (ours, theirs))
        assert first.dims == second.dims
        for index in np.ndindex(first.shape[2:]):
            pair = [array.values[(slice(None), slice(None), *index)] for array in (first, second)]
            if np.ptp(pair[0]) == 0:
                np.testing.assert_allclose(pair[1], pair[0][0, 0])
                continue
            for cut in np.quantile(np.concatenate(pair, axis=None), [0.1, 0.5, 0.9]):
                below = [(values <= cut).astype(float) for values in pair]
                error = np.hypot(*(az.mcse(values, method="mean") for values in below))
                assert abs(below[0].mean() - below[1].mean()) <= z * error, (name, index)


def assert_uniform_ranks(ranks, draws):
    """Simulation-based calibration: a row for each data set, with ranks from 0 to `draws`."""
    ranks = pd.DataFrame(ranks)
    spread = (ranks + np.random.default_rng(0).random(ranks.shape)) / (draws + 1)
    for name, values in spread.items():
        for folded in (values, np.abs(2 * values - 1)):  # the second detects a wrong width
            assert stats.kstest(folded, "uniform").pvalue > 0.001 / ranks.shape[1], name


def convergence_faults(fit):
    """What keeps a run of NUTS from serving as a reference, by ArviZ.

    A comparison allows for Monte Carlo error, so the limits need only make that error reliable.
    """
    posterior = fit.posterior.to_dataset()
    with np.errstate(divide="ignore", invalid="ignore"):  # a constant has no R-hat
        rhats = az.rhat(posterior).max().to_pandas()
        sizes = np.minimum(az.ess(posterior), az.ess(posterior, method="tail")).min().to_pandas()
    diverging = float(fit.sample_stats["diverging"].mean())
    faults = {
        "rhat": rhats[rhats > 1.03].to_dict(),
        "size": sizes[sizes < 100].to_dict(),
        "diverging": diverging if diverging > 0.01 else None,
    }
    return {kind: found for kind, found in faults.items() if found}


def nuts(model, draws=1500, *, walled=False, **options):
    """A reference that has converged. A near miss is run once more, for longer and with care.

    Where a prior ends at a wall, NUTS rejects a step beyond it, and calls that a divergence.
    """

    def faults_of(fit):
        return {k: x for k, x in convergence_faults(fit).items() if k != "diverging" or not walled}

    def run(draws, options):
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*object mode.*")
            return pm.sample(
                draws,
                tune=800,
                chains=4,
                cores=1,
                model=model,
                nuts_sampler="nutpie",
                random_seed=3,
                progressbar=False,
                compute_convergence_checks=False,
                **options,
            )

    fit = run(draws, options)
    faults = faults_of(fit)
    # A chain that is stuck apart gets no second chance, as users would meet it too.
    if faults and max(faults.get("rhat", {}).values(), default=1) < 1.2:
        fit = run(3 * draws, options | {"target_accept": 0.99})
        faults = faults_of(fit)
    assert not faults, f"The reference has not converged: {faults}"
    return fit
