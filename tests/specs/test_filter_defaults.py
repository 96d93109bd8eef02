"""A filter that learns c and its size: against dense algebra, and on awkward data."""

import itertools
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from filter_support import XY, beta_binomial, build, candidates, sales
from scipy import sparse, special, stats
from support import NO_COMPILER, assert_mean, each_draw, long_but, pymc_log_density, solver_of

import spatialzoo as sz
from spatialzoo.models.attachment import find_spec
from spatialzoo.priors import BetaBinomial, Fixed, GPrior
from spatialzoo.samplers import selection

pytestmark = pytest.mark.filterwarnings("ignore:The chains")

ROWS, FREEDOM = 60, 57
LOGS = np.arange(-3, 20, 0.1)  # of c
MODELS = np.array(list(itertools.product([0, 1], repeat=9)))


def draw(model, draws=500, **options):
    return sz.sample(model, draws, **{"chains": 2, "cores": 1, "random_seed": 0, **options})


@cache
def exact():
    """The manual's default model, in the space of the rows: arrays by model and value of c."""
    frame = sales()
    columns, y = candidates(frame), frame["z"].to_numpy()
    values = np.array(sz.weights.eigenvectors(frame, 0, 3, coords=XY).attrs["eigenvalues"])
    spatial = columns[:, 2:] * np.tile(values / values[-1], 3) ** 0.25
    own = np.column_stack([np.ones(ROWS), columns[:, :2]])
    contrasts = np.linalg.svd(own)[0][:, 3:]
    shape, scale = 0.1, (1e-5 * y.std()) ** 2 / 2
    c = np.exp(LOGS)[:, None]
    evidence, variances, slopes = [], [], []
    for model in MODELS == 1:
        z = contrasts.T @ spatial[:, model]
        spectrum, turn = np.linalg.eigh(z @ z.T)
        stretch, turned = 1 + c * spectrum, y @ contrasts @ turn
        half_squares = scale + (turned**2 / stretch).sum(axis=1) / 2
        evidence.append(
            -np.log(stretch).sum(axis=1) / 2 - (shape + FREEDOM / 2) * np.log(half_squares)
        )
        variances.append(half_squares / (shape + FREEDOM / 2 - 1))
        pattern = c * (turned / stretch) @ turn.T @ z @ spatial[:, model].T
        slopes.append((y - pattern) @ np.linalg.pinv(own)[1] / frame["a"].std(ddof=0))
    constant = shape * np.log(scale) - special.gammaln(shape) + special.gammaln(shape + FREEDOM / 2)
    constant -= ROWS / 2 * np.log(2 * np.pi) + 3 * np.log(1000 * y.std() * np.sqrt(ROWS))
    at_c = np.array(evidence) + constant
    with_c = at_c + stats.invgamma.logpdf(np.exp(LOGS), 1, scale=10) + LOGS + np.log(0.1)
    log_prior = beta_binomial(1, FREEDOM / 16)(MODELS.sum(axis=1), 9)
    return {
        "marginal": special.logsumexp(with_c, axis=1),
        "weights": special.softmax(with_c + log_prior[:, None]),
        "variances": np.array(variances),
        "slopes": np.array(slopes),
    }


def assert_moments(posterior, weights):
    assert_mean(np.log(posterior["c"]), (weights * LOGS).sum())
    assert_mean(np.log(posterior["c"]) ** 2, (weights * LOGS**2).sum())
    assert_mean(posterior["sigma"] ** 2, (weights * exact()["variances"]).sum())
    assert_mean(posterior["beta"].sel(coef="a"), (weights * exact()["slopes"]).sum())


@pytest.mark.parametrize(
    "sampler",
    long_but(
        ["one_block", "three_blocks", "paper"], ["one_block", "three_blocks", "paper", "weighted"]
    ),
)
def test_each_sampler_matches_enumeration_and_quadrature(sampler, monkeypatch):
    if sampler == "three_blocks":
        monkeypatch.setattr(selection, "_BLOCK", 4)
    if sampler == "weighted":  # with errors that are as good as normal
        fit = draw(build(sales(), errors="student", priors={"nu": Fixed(1e6)}), 1000)
    else:
        options = {"method": "paper", "thin": 40} if sampler == "paper" else {}
        fit = draw(build(sales()), 8000, **options)
    weights, included = exact()["weights"], fit.posterior["included"].to_numpy()
    assert included[..., :2].all()
    for column, share in enumerate(weights.sum(axis=1) @ MODELS):
        if 0.02 < share < 0.98:
            assert_mean(included[..., 2 + column].astype(float), share)
    assert_moments(fit.posterior, weights)


def test_top_models_and_select_integrate_c_out():
    model = build(sales())
    fit, weights = draw(model, 2000), exact()["weights"]
    order, names = np.argsort(-weights.sum(axis=1))[:5], np.array(model.coords["candidate"][2:])
    top = sz.top_models(model, fit, 5)
    assert top["candidates"].tolist() == [("a", "b", *names[MODELS[i] == 1]) for i in order]
    np.testing.assert_allclose(
        top["log_marginal_likelihood"], exact()["marginal"][order], atol=1e-5
    )
    expected = weights.sum(axis=1)[order]
    np.testing.assert_allclose(
        top["probability"] / top["probability"][1], expected / expected[0], rtol=1e-5
    )
    given_best = weights * (np.arange(len(MODELS)) == order[0])[:, None] / expected[0]
    assert_moments(sz.select(model, fit, "most_probable", random_seed=0).posterior, given_best)


def test_a_large_models_score_matches_dense_algebra():
    """More candidates are in than one strip of the kernel holds."""
    model = build(sales(300), max_vectors=30, inclusion=0.9)
    fit, spec = draw(model, 5, chains=1), find_spec(model)
    columns = solver_of(model).design.working()
    gaps = []
    for one, score in zip(each_draw(fit), fit.sample_stats["model_lp"].values[0], strict=True):
        z, y = columns[:, one["included"] == 1], spec.y - spec.y.mean()
        assert z.shape[1] > 50
        matrix = np.eye(300) + one["c"] * z @ z.T
        dense = -np.linalg.slogdet(matrix)[1] / 2 - 149.6 * np.log(y @ np.linalg.solve(matrix, y))
        gaps.append(score - dense - z.shape[1] * np.log(9))
    np.testing.assert_allclose(gaps, gaps[0], atol=1e-6)


def test_pymc_has_the_default_density():
    frame = sales()
    model = build(frame)
    fit, joint, y = draw(model, 5, chains=1), pymc_log_density(model), frame["z"].to_numpy()
    beta = model.compile_fn(
        model["beta"], inputs=model.free_RVs, on_unused_input="ignore", **NO_COMPILER
    )
    means, design = sz.predict(model, fit).to_numpy()[0], solver_of(model).design
    wide = 1e6 * y.var() * np.linalg.inv(np.cov(design.rows.linear[:, 1:].T, bias=True))
    scales = design.scales[2:]
    for one, mean in zip(each_draw(fit), means, strict=True):
        sigma, share = one["sigma"], one["included_share"]
        density = stats.norm.logpdf(y, mean, sigma).sum() + np.log(2 * sigma)
        density += stats.invgamma.logpdf(sigma**2, 0.1, scale=(1e-5 * y.std()) ** 2 / 2)
        density += stats.invgamma.logpdf(one["c"], 1, scale=10)
        density += stats.beta.logpdf(share, 1, FREEDOM / 16)
        density += stats.bernoulli.logpmf(one["included"][2:], share).sum()
        density += stats.multivariate_normal.logpdf(one["slab"][:2], cov=wide)
        density += stats.norm.logpdf(one["slab"][2:], 0, sigma * one["c"] ** 0.5 / scales).sum()
        density += stats.norm.logpdf(mean.mean(), y.mean(), 1000 * y.std())
        assert joint(one) == pytest.approx(density, abs=1e-6)
        free = {rv.name: one[rv.name] for rv in model.free_RVs}
        np.testing.assert_allclose(beta(free), one["beta"], atol=1e-9)


def noise(rows, seed=0):
    """With `z` of pure noise."""
    frame = sales(rows, signal=0, seed=seed)
    return frame.assign(z=frame["z"] - 5)


def test_pure_noise_keeps_next_to_nothing():
    frame = noise(400)
    model = sz.models.spatial_filter("z ~ a + b", frame, coords=XY)
    posterior = draw(model).posterior
    assert posterior.sizes["candidate"] > 150
    assert posterior["included"][..., 2:].sum("candidate").mean() < 3
    assert posterior["sigma"].mean() == pytest.approx(frame["z"].std(), rel=0.02)
    assert sz.estimate(model).params["sigma"] == pytest.approx(frame["z"].std(), rel=0.05)
    with pytest.warns(UserWarning, match="overfits.*enter="):
        sz.estimate(model, enter=0.05)


@pytest.mark.parametrize("strength", [1e3, 1e5])
def test_a_strong_pattern_leaves_sigma_alone(strength):
    frame = noise(200)
    errors = frame["z"].std()
    frame["z"] += strength * sz.weights.eigenvectors(frame, coords=XY)["E1"]
    posterior = draw(sz.models.spatial_filter("z ~ a", frame, coords=XY)).posterior
    assert posterior["sigma"].mean() == pytest.approx(errors, rel=0.02)


def test_a_strong_slope_far_from_zero_changes_nothing_else():
    frame = sales()
    moved = frame.assign(z=frame["z"] + 1e8 + 1e3 * frame["a"])
    first, second = (draw(build(each), 50).posterior for each in (frame, moved))
    np.testing.assert_array_equal(first["included"], second["included"])
    np.testing.assert_allclose(first["sigma"], second["sigma"], rtol=1e-4)


@pytest.mark.filterwarnings("ignore:The varying coefficients have")
def test_many_levels_and_more_candidates_than_rows_give_least_squares_intervals():
    frame = noise(60).assign(g=np.arange(60) % 25)
    path = sparse.diags_array([np.ones(27)] * 2, offsets=[-1, 1])
    graph = sparse.block_diag([path, path, np.zeros((4, 4))], format="csr")
    posterior = draw(sz.models.spatial_filter("z ~ b + C(g)", frame, graph), 2000).posterior
    assert posterior.sizes["candidate"] > 500
    x = np.column_stack([frame["b"], pd.get_dummies(frame["g"])]).astype(float)
    beta, (squares,), *_ = np.linalg.lstsq(x, frame["z"])
    error = np.sqrt(squares / 34 * np.linalg.inv(x.T @ x)[0, 0])
    slope = stats.t.cdf(posterior["beta"].sel(coef="b"), 34, beta[0], error)
    for levels in (slope, stats.chi2.cdf(squares / posterior["sigma"] ** 2, 34)):
        # The pattern and the prior of sigma add a little to the Monte Carlo error of 0.005.
        assert np.mean(np.abs(levels - 0.5) < 0.45) == pytest.approx(0.9, abs=0.025)


def test_a_wild_response_under_student_errors_counts_no_more_than_it_must():
    frame = sales(100, signal=0)
    frame["z"] += frame["b"]
    options = {"errors": "student", "priors": {"nu": Fixed(4)}}
    clean = build(frame[1:], **options)
    wild = build(frame.assign(z=frame["z"].mask(frame.index == 0, 1e9)), **options)
    first, second = (draw(model, 150).posterior for model in (clean, wild))
    # Any far outlier adds about (nu + 1) / n to the variance.
    assert second["sigma"].mean() == pytest.approx(float(first["sigma"].mean()), rel=0.08)
    slopes = [float(each["beta"].sel(coef="b").mean()) for each in (first, second)]
    assert slopes[1] == pytest.approx(slopes[0], abs=0.04)
    assert sz.estimate(wild).params["beta[b]"] == pytest.approx(slopes[0], abs=0.05)


def test_explicit_values_and_the_papers_priors_learn_nothing():
    frame = sales()
    paper = sz.models.spatial_filter("z ~ a", frame, coords=XY, priors="paper")
    spelt = build(
        frame, "z ~ a", priors="paper", c=100, inclusion=0.5, threshold=0.25, max_vectors=200
    )
    first, second = (draw(model, 20).posterior.to_dataset() for model in (paper, spelt))
    assert first.equals(second)
    assert not {"c", "included_share"} & set(first.data_vars)
    both = build(frame, c=100, inclusion=0.5, priors={"beta": GPrior(), "included": BetaBinomial()})
    assert "c" not in both.named_vars
    assert not draw(build(frame, inclusion=0.5), 100).posterior["included"].sel(candidate="b").all()


def test_a_kernels_default_basis_is_that_of_eigenvectors_as_far_as_the_formula_allows():
    frame = sales(300).assign(g=np.arange(300) % 100)
    vectors = sz.weights.eigenvectors(frame, coords=XY).to_numpy()
    assert vectors.shape[1] > 40
    with warnings.catch_warnings(action="error"):
        narrow = sz.models.spatial_filter("z ~ a", frame, coords=XY)
    np.testing.assert_allclose(solver_of(narrow).design.rows.vectors, vectors)
    with (
        pytest.warns(UserWarning, match="have 600 candidates"),
        pytest.warns(UserWarning, match="only 6 eigenvectors.*varying="),
    ):
        wide = sz.models.spatial_filter("z ~ C(g)", frame, coords=XY)
    np.testing.assert_allclose(solver_of(wide).design.rows.vectors, vectors[:, :6], atol=1e-10)


def test_far_more_candidates_than_rows_are_named():
    frame = sales(60).assign(g=np.arange(60) % 12)
    with pytest.warns(UserWarning, match="have 104 candidates.*only 47 degrees.*varying="):
        build(frame, "z ~ a + C(g)", max_vectors=8)
