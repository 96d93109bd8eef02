from functools import cache

import arviz as az
import numba
import numpy as np
import pymc as pm
import pytest
from filter_support import (
    XY,
    bernoulli,
    beta_binomial,
    build,
    candidates,
    covariance,
    enumerate_models,
    sales,
)
from scipy import stats
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist
from support import NO_COMPILER, assert_mean, each_draw, long_but, pymc_log_density, solver_of

import spatialzoo as sz
from spatialzoo.priors import BetaBinomial, Flat, GPrior, InverseGamma
from spatialzoo.samplers import selection
from spatialzoo.solvers.selection.block_flips import _sweep_many
from spatialzoo.solvers.selection.single_moves import add_delete_swap

pytestmark = pytest.mark.filterwarnings("ignore:The chains mix poorly")

IMPROPER = {"sigma": InverseGamma(0, 0), "Intercept": Flat()}
FIXED = {"c": 100, "inclusion": 0.5}
CASES = {  # the data, the model's options, and the same for the enumeration
    "plain": ({}, {}, bernoulli(0.5), {}),
    "collinear": ({"collinear": True}, {"c": 1000}, bernoulli(0.5), {"c": 1000}),
    "empty": ({"signal": 0}, {"inclusion": 0.03}, bernoulli(0.03), {}),
    "full": ({}, {"inclusion": 0.95, "c": 5}, bernoulli(0.95), {"c": 5}),
    "zellner": (
        {"collinear": True},
        {"priors": {"beta": GPrior(), "included": BetaBinomial(1, 2), **IMPROPER}},
        beta_binomial(1, 2),
        {"g": 60},
    ),
    "few_rows": ({"size": 10, "seed": 7}, {}, bernoulli(0.5), {}),
}


@cache
def problem(case):
    data, options, log_prior, slopes = CASES[case]
    frame = sales(**data)
    if case == "few_rows":  # tight pairs, so that enough eigenvalues are positive
        frame[["x", "y"]] = 0.01 * frame[["x", "y"]] + np.repeat(np.c_[:5, [0, 1, 0, 2, 0]], 2, 0)
    model = build(frame, **{"priors": "paper", **options})
    assert len(model.coords["candidate"]) == 11
    return (
        frame,
        model,
        enumerate_models(frame["z"].to_numpy(), candidates(frame), log_prior, **slopes),
    )


def assert_share(hits, expected):
    """With the variance of the truth, as a rare event may never be drawn."""
    hits = np.asarray(hits, float)
    size = min(az.ess(hits, method="mean"), hits.size) if np.ptp(hits) else hits.size / 20
    assert abs(hits.mean() - expected) <= 4.5 * np.sqrt(expected * (1 - expected) / size) + 3 / size


def assert_matches_enumeration(case, fit):
    frame, model, (models, weights, fits, variances) = problem(case)
    included = fit.posterior["included"].to_numpy()
    for column, expected in enumerate(weights @ models):
        assert_share(included[..., column], min(expected, 1))
    for size in range(12):
        assert_share(included.sum(axis=-1) == size, weights[models.sum(axis=1) == size].sum())
    for best in np.argsort(-weights)[:5]:
        assert_share((included == models[best]).all(axis=-1), weights[best])
    assert_mean(fit.posterior["sigma"] ** 2, weights @ variances)
    means = sz.predict(model, fit, frame.head(3)).to_numpy() - frame["z"].mean()
    for row in range(3):
        assert_mean(means[..., row], weights @ fits[:, row])


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("sampler", ["one_block", "three_blocks", "paper"])
def test_samplers_match_enumeration(case, sampler, monkeypatch):
    if sampler == "three_blocks":
        monkeypatch.setattr(selection, "_BLOCK", 4)
    options = {"method": "paper", "thin": 30} if sampler == "paper" else {}
    fit = sz.sample(problem(case)[1], 5000, random_seed=1, cores=1, **options)
    assert_matches_enumeration(case, fit)


@pytest.mark.long
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "paper", "thin": 20, "max_changes": 12, "zeta": 0.7, "target_acceptance": 0.25},
    ],
)
def test_long_chains_and_large_moves_match_enumeration(case, options):
    fit = sz.sample(problem(case)[1], 40_000, random_seed=2, cores=1, **options)
    assert_matches_enumeration(case, fit)


@pytest.mark.parametrize("case", long_but(["few_rows"], ["few_rows", "empty", "full"]))
def test_moves_that_are_often_cut_short_keep_the_posterior(case):
    """zeta is held where most moves ask for more candidates than there are."""
    solver, rng = solver_of(problem(case)[1]), np.random.default_rng(0)
    models, state = np.empty((20_000, 11), np.int8), np.zeros(11, np.int8)
    add_delete_swap(
        solver.target, state, (12, 0.0, 0.3), 0.45, 0, 200, models, np.empty(20_000), rng
    )
    draws = solver.draw_given(models, rng)[0]
    chains = {name: values.reshape(4, -1, *values.shape[1:]) for name, values in draws.items()}
    assert_matches_enumeration(case, solver.spec.to_tree(chains, {}))


@pytest.mark.parametrize("case, size", [("empty", 0), ("full", 11)])
def test_the_extreme_models_are_likely_in_their_cases(case, size):
    models, weights, *_ = problem(case)[2]
    assert models[weights.argmax()].sum() == size


@pytest.mark.parametrize("g", [None, 30])
@pytest.mark.parametrize("standardize", [True, False])
def test_the_marginal_likelihood_is_a_student_density(g, standardize):
    frame = sales()
    priors = {"sigma": InverseGamma(2, 3)} | ({"beta": GPrior(g)} if g else {})
    model = build(frame, priors=priors, standardize=standardize, **FIXED)
    names, columns = np.array(model.coords["candidate"]), candidates(frame, 3, standardize)
    for row in sz.top_models(model, sz.sample(model, 50, random_seed=0)).itertuples():
        shape = np.eye(60) + 100**2 + covariance(columns[:, np.isin(names, row.candidates)], g=g)
        density = stats.multivariate_t(np.full(60, frame["z"].mean()), shape * 3 / 2, df=4)
        assert row.log_marginal_likelihood == pytest.approx(density.logpdf(frame["z"]), abs=1e-6)


@pytest.mark.parametrize(
    "priors", [None, "paper", {"beta": GPrior(), "included": BetaBinomial(2, 3)}]
)
def test_pymc_has_the_density_that_the_samplers_target(priors):
    """The joint density, over that of the rest given the model, is the model's score."""
    frame = sales()
    model = build(frame, priors=priors, **FIXED)
    fit, joint = sz.sample(model, 6, chains=1, random_seed=0), pymc_log_density(model)
    columns, y, zellner = candidates(frame), frame["z"].to_numpy(), isinstance(priors, dict)
    shape, scale = (29.5, 0) if priors == "paper" else (30.5, (y.std() / 100) ** 2 / 2)
    beta = model.compile_fn(
        model["beta"], inputs=model.free_RVs, on_unused_input="ignore", **NO_COMPILER
    )
    gaps = []
    for draw, score in zip(each_draw(fit), fit.sample_stats["model_lp"].values[0], strict=True):
        inside, sigma = draw["included"] == 1, draw["sigma"]
        z = np.zeros_like(columns)
        part = columns[:, inside]
        z[:, inside] = (
            np.sqrt(60) * part @ np.linalg.inv(np.linalg.cholesky(part.T @ part)).T
            if zellner
            else 10 * part
        )
        spread = np.linalg.inv(z.T @ z + np.eye(11))
        mean = spread @ z.T @ y
        squares = 60 * y.var() - y @ z @ mean
        rest = stats.invgamma.logpdf(sigma**2, shape, scale=scale + squares / 2) + np.log(2 * sigma)
        to_standard = np.eye(11) / (np.sqrt(60) if zellner else 10)
        if zellner:
            to_standard[np.ix_(inside, inside)] = np.linalg.cholesky(part.T @ part).T / np.sqrt(60)
        to_standard *= solver_of(model).design.scales / sigma
        rest += stats.multivariate_normal.logpdf(to_standard @ draw["slab"], mean / sigma, spread)
        rest += np.linalg.slogdet(to_standard)[1]
        rest += stats.norm.logpdf(
            draw["beta_level"], y.mean(), sigma / np.sqrt(60 + 1e-4 * (priors != "paper"))
        )
        if zellner:
            rest += stats.beta.logpdf(draw["included_share"], 2 + inside.sum(), 14 - inside.sum())
        gaps.append(joint(draw) - rest - score)
        np.testing.assert_allclose(
            beta({rv.name: draw[rv.name] for rv in model.free_RVs}), draw["beta"], atol=1e-9
        )
    np.testing.assert_allclose(gaps, -np.log(2) * (priors == "paper"), atol=1e-6)


def test_excluded_coefficients_are_zero_and_their_slabs_keep_the_prior():
    model = build(sales())
    posterior = sz.sample(model, 500, random_seed=0).posterior
    out = posterior["included"].to_numpy() == 0
    assert (posterior["beta"].to_numpy()[..., 1:][out] == 0).all()
    sds = posterior["sigma"] * np.sqrt(posterior.get("c", 100))
    standard = (posterior["slab"] / sds).to_numpy() * solver_of(model).design.scales
    assert stats.kstest(standard[out], "norm").pvalue > 1e-4


def test_many_sweeps_at_once_match_dense_algebra():
    """The matrix is wider than one strip of the update, unlike those that can be enumerated."""
    rng = np.random.default_rng(0)
    matrix = np.cov(rng.normal(size=(75, 200)))
    swept, inside = matrix.copy(), np.zeros(75, bool)
    sweep_many = numba.njit(lambda swept, pivots: _sweep_many(swept, pivots))
    for _ in range(50):
        pivots = rng.choice(74, rng.integers(1, 30), replace=False)
        sweep_many(swept, pivots)
        inside[pivots] ^= True
    inverse = np.zeros_like(matrix)
    inverse[np.ix_(inside, inside)] = np.linalg.inv(matrix[np.ix_(inside, inside)])
    slopes = inverse @ matrix * ~inside
    expected = (matrix - matrix @ inverse @ matrix) + slopes + slopes.T - inverse
    np.testing.assert_allclose(np.tril(swept), np.tril(expected), atol=1e-9)


def test_the_samplers_agree_on_a_problem_too_large_to_enumerate():
    model = build(sales(200), max_vectors=28)
    fits = (
        sz.sample(model, random_seed=0),
        sz.sample(model, method="paper", thin=150, random_seed=0),
    )
    ours, theirs = (fit.posterior["included"].to_numpy().astype(float) for fit in fits)
    for column in np.flatnonzero(np.abs(ours.mean(axis=(0, 1)) - 0.5) < 0.48):
        first, second = ours[..., column], theirs[..., column]
        error = np.hypot(az.mcse(first, method="mean"), az.mcse(second, method="mean"))
        assert abs(first.mean() - second.mean()) < 4.5 * error


def test_the_three_rules_and_the_top_models():
    _, model, (models, weights, *_) = problem("plain")
    fit = sz.sample(model, 2000, random_seed=0)
    names, order = np.array(model.coords["candidate"]), np.argsort(-weights)
    top = sz.top_models(model, fit, 4)
    assert top["candidates"].tolist() == [tuple(names[models[i] == 1]) for i in order[:4]]
    np.testing.assert_allclose(
        top["probability"] / top["probability"][1], weights[order[:4]] / weights.max()
    )
    for rule, expected in (
        ("most_probable", models[order[0]]),
        ("median", weights @ models >= 0.5),
    ):
        assert (sz.select(model, fit, rule).posterior["included"].to_numpy() == expected).all()
    inside = weights * (weights >= weights.max() / 20)
    occam = sz.select(model, fit, "occam", window=20, random_seed=0).posterior
    assert occam.attrs["models"] == np.count_nonzero(inside)
    for column, share in enumerate(inside @ models / inside.sum()):
        assert_share(occam["included"][..., column], min(share, 1))


def test_a_seed_fixes_the_draws_on_any_number_of_cores():
    first, second = (sz.sample(problem("plain")[1], 50, random_seed=3, cores=n) for n in (1, 2))
    assert first.posterior.to_dataset().equals(second.posterior.to_dataset())


def recover(surfaces, seed, max_vectors, **priors):
    """The coverage of 95% intervals at 300 fitted and 100 new places, and the correlations."""
    frame, rng = sales(400, seed=seed), np.random.default_rng(99 + seed)
    options = {"threshold": 0, "max_vectors": max_vectors, **priors}
    truth = surfaces(frame, rng)
    x = np.column_stack([np.ones(400), frame[["a", "b"]] - frame[["a", "b"]][:300].mean()])
    frame["z"] = (x * truth).sum(axis=1) + rng.normal(0, 0.7, 400)
    model = build(frame[:300], **options)
    fit = sz.sample(model, 400, chains=1, random_seed=seed)
    local = sz.local_coefficients(model, fit, frame[list(XY)], centred=True).to_numpy()[0]
    low, high = np.quantile(local, [0.025, 0.975], axis=0)
    hits = (low <= truth) & (truth <= high)
    correlations = [np.corrcoef(local.mean(axis=0)[:, k], truth[:, k])[0, 1] for k in range(3)]
    return hits[:300].mean(axis=0), hits[300:].mean(axis=0), correlations


def test_surfaces_from_the_prior_are_recovered_with_intervals_that_cover():
    def surfaces(frame, rng):
        """Nystrom's formula, densely."""
        distances = cdist(frame[list(XY)], frame[list(XY)][:300])
        kernel = np.exp(-distances / minimum_spanning_tree(distances[:300]).max())
        table = sz.weights.eigenvectors(frame[:300], 0, 15, coords=XY)
        vectors = (kernel - kernel[:300].mean(axis=0)) @ table.to_numpy()
        vectors /= np.add(table.attrs["eigenvalues"], 1)
        weights = rng.normal(0, 10 * 0.7, (15, 3)) * (rng.random((15, 3)) < 0.5)
        return [5, 1, -1] + vectors @ weights / np.r_[1, frame[["a", "b"]][:300].std(ddof=0)]

    results = np.array([recover(surfaces, seed, 15, **FIXED) for seed in range(30)])
    assert (results[:, 2].mean(axis=0) > 0.95).all()
    covered = results[:, :2]
    assert (np.abs(covered.mean(axis=0) - 0.95) < 4 * stats.sem(covered, axis=0)).all()


def test_smooth_surfaces_that_are_no_sums_of_eigenvectors_are_recovered():
    def surfaces(frame, rng):
        x, y = frame["x"], frame["y"]
        return np.column_stack([np.sin(4 * x), 0.5 + 0.4 * np.cos(3 * y), 2 * x * y])

    results = np.array([recover(surfaces, seed, 50) for seed in range(12)])
    assert (results[:, 2].mean(axis=0) > 0.8).all()
    # The intervals do not allow for what the eigenvectors cannot represent.
    assert (results[:, :2].mean(axis=0) > 0.8).all()


@pytest.mark.long
@pytest.mark.parametrize("priors", [None, {"beta": GPrior(), "included": BetaBinomial()}])
def test_pymc_samples_and_predicts(priors):
    model = build(sales(), priors=priors)
    ours = sz.sample(model, 500, random_seed=0)
    theirs = pm.sample(
        100,
        tune=100,
        chains=1,
        model=model,
        random_seed=0,
        progressbar=False,
        compute_convergence_checks=False,
    )
    assert set(theirs.posterior.data_vars) == set(ours.posterior.data_vars)
    assert sz.select(model, theirs, "median").posterior.sizes["draw"] == 100
    prior = pm.sample_prior_predictive(50, model=model, random_seed=0)
    assert np.isfinite(prior.prior_predictive["y"]).all()
    replicated = pm.sample_posterior_predictive(ours, model=model, random_seed=0, progressbar=False)
    noise = (replicated.posterior_predictive["y"] - sz.predict(model, ours)) / ours.posterior[
        "sigma"
    ]
    assert stats.kstest(noise.to_numpy().ravel(), "norm").pvalue > 1e-4
