"""With Student errors or a formula for sigma, the fast samplers draw from PyMC's posterior."""

import itertools

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import zoo
from noise_support import OPTIONS, Noisy
from scipy import stats
from scipy.special import softmax
from support import (
    NO_COMPILER,
    assert_draws_have_pymcs_density,
    assert_mean,
    assert_same_posterior,
    assert_uniform_ranks,
    each_draw,
    long_but,
    nearest,
    nuts,
    pymc_log_density,
    solver_of,
    standardized,
)

import spatialzoo as sz
from spatialzoo.priors import (
    Fixed,
    Flat,
    HalfNormal,
    InverseGamma,
    Normal,
    ScaledBeta,
    ShiftedGamma,
)
from spatialzoo.solvers.joint.batches import BatchedJoint

pytestmark = pytest.mark.filterwarnings("ignore:The chains mix poorly")

STUDENT = {"errors": "student"}
MODELS = {
    "sar": lambda: Noisy("sar", "student").model,
    "sem": lambda: Noisy("sem", "formula").model,
    "sac-pair": lambda: Noisy("sac-pair", "both").model,
    "own-priors": lambda: (
        Noisy(
            "sac", "both", priors={"beta": Normal(0, 30), "sigma_beta": Normal([2, 0], [1, 0.1])}
        ).model
    ),
    "fixed": lambda: (
        Noisy("sac", "student", priors={"lam": Fixed(0.3), "nu": Fixed(4), "sigma": Fixed(8)}).model
    ),
    "flat": lambda: Noisy("slx", "student", priors={"beta": Flat(), "sigma": HalfNormal(9)}).model,
    "smooth-mean": lambda: Noisy("sar", "student", formula="CRIME ~ INC + ps(HOVAL, k=3)").model,
    "fixed-edf": lambda: Noisy("sar", "both", formula="CRIME ~ ps(HOVAL, k=3, edf=2)").model,
    "smooth-sigma": lambda: zoo.build(
        "sem", sigma="ps(X, k=2) + re(zone) + offset(INC / 50)", **STUDENT
    ),
    "trend": lambda: zoo.build("ps_sar", priors={"te_X_Y_sd": InverseGamma(3, 50)}, **STUDENT),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_joint_density_is_pymcs_and_has_the_right_gradient(name):
    model, rng = MODELS[name](), np.random.default_rng(0)
    solver, theirs = solver_of(model), model.compile_logp(**NO_COMPILER)
    joint, differences = solver.joint, []
    transforms = ((rv, model.rvs_to_transforms[rv]) for rv in model.free_RVs)
    forward = [rv if t is None else t.forward(rv, *rv.owner.inputs) for rv, t in transforms]
    unconstrain = pm.pytensorf.compile(model.free_RVs, forward, **NO_COMPILER)
    size = joint.layout.size

    def ours(x, h):
        return [a + b for a, b in zip(joint.likelihood(x), joint.prior(x, h), strict=True)]

    def to_pymc(point):
        draw = solver.variables(point[None, :size], point[None, size:])
        return unconstrain(*(draw[rv.name][0] for rv in model.free_RVs))

    for point in 0.4 * rng.standard_normal((3, size + joint.layout.h_size)):
        (x, h), steps = np.split(point, [size]), 1e-5 * np.eye(len(point))
        flat = [[np.concatenate(to_pymc(point + s), axis=None) for s in d] for d in (steps, -steps)]
        volume = np.linalg.slogdet(np.subtract(*flat))[1]
        values = dict(zip((v.name for v in model.value_vars), to_pymc(point), strict=True))
        differences.append(theirs(values) + volume - ours(x, h)[0])
        if not joint.layout.smoothing.size:
            assert BatchedJoint(joint)(x[None])[0] == pytest.approx(ours(x, h)[0])
        slopes = [(ours(x + s, h)[0] - ours(x - s, h)[0]) / 2e-5 for s in steps[:size, :size]]
        np.testing.assert_allclose(ours(x, h)[1], slopes, rtol=1e-4, atol=1e-4)
    assert np.ptp(differences) < 1e-5


@pytest.mark.parametrize(
    "name", long_but(["sem"], ["sar", "sem", "fixed", "smooth-mean", "smooth-sigma"])
)
def test_the_draws_have_pymcs_density(name):
    model = MODELS[name]()
    assert_draws_have_pymcs_density(model, sz.sample(model, 400, chains=2, cores=1, random_seed=0))


@pytest.mark.parametrize("noise", OPTIONS)
def test_pymcs_likelihood_is_the_dense_one(noise):
    dense = Noisy("sac-two-graphs", noise)
    fit, model = zoo.draw(dense.model, 2), dense.model
    prior = pm.pytensorf.compile(
        model.free_RVs, sum(pm.logp(rv, rv).sum() for rv in model.free_RVs), **NO_COMPILER
    )
    density = pymc_log_density(model)
    for draw in each_draw(fit):
        likelihood = density(draw) - prior(*(draw[rv.name] for rv in model.free_RVs))
        assert likelihood == pytest.approx(dense.log_likelihood(**draw), abs=1e-5)


@pytest.mark.long
def test_pymcs_predictive_draws_have_student_innovations():
    dense = Noisy("sac", "both", priors={"nu": Fixed(3)})
    fit = zoo.draw(dense.model, 50)
    drawn = pm.sample_posterior_predictive(fit, dense.model, random_seed=0, progressbar=False)
    levels = []
    for draw, y in zip(
        each_draw(fit), drawn.posterior_predictive["y"].values.reshape(-1, 49), strict=True
    ):
        dense.y = y
        levels.append(dense.errors(**draw).cdf(dense.innovations(**draw)))
    assert stats.kstest(np.ravel(levels), "uniform").pvalue > 1e-3
    assert stats.binomtest(int((np.array(levels) < 0.01).sum()), 4900, 0.01).pvalue > 1e-3


def many_rows(factory):
    houses = sz.data.lucas(1995)
    formula = "log(price) ~ age + log(TLA)"
    return getattr(sz.models, factory)(formula, houses.frame, houses.graph, sigma="age", **STUDENT)


@pytest.mark.parametrize("factory", long_but(["sem"], ["sar", "sem"]))
def test_with_many_rows_the_surrogate_proposes_the_draws(factory):
    model = many_rows(factory)
    fit = sz.sample(model, 300, chains=2, cores=1, random_seed=0)
    assert fit.posterior.attrs["sampler"] == "surrogate_metropolis"
    assert_draws_have_pymcs_density(model, fit)


@pytest.mark.long
def test_both_modes_of_a_combined_model_are_visited():
    """Without covariates rho and lam can trade places, so each is the larger half of the time."""
    rng = np.random.default_rng(1)
    links = nearest(rng.random((300, 2)), 5)
    weights, identity = standardized(links), np.eye(300)
    y = np.linalg.solve(
        (identity - 0.85 * weights) @ (identity + 0.6 * weights), rng.standard_t(4, 300)
    )
    model = sz.models.sac("y ~ 0", pd.DataFrame({"y": y}), links, errors="student")
    draws = sz.sample(model, 400, chains=2, cores=1, random_seed=0).posterior
    assert abs(draws["rho"] - draws["lam"]).mean() > 1
    assert_mean((draws["rho"] > draws["lam"]).astype(float), 0.5)


@pytest.mark.long
def test_a_filter_matches_enumeration_with_importance_sampling():
    frame, rng = zoo.FRAME, np.random.default_rng(0)
    priors = {"nu": Fixed(3), "sigma_beta": Normal([2.5, 0], [0.3, 0.02])}
    options = {
        "max_vectors": 2,
        "varying": ["1"],
        "c": 4,
        "inclusion": 0.5,
        "sigma": "INC",
        "priors": priors,
    }
    model = sz.models.spatial_filter("CRIME ~ HOVAL", frame, zoo.CITY.graph, **options, **STUDENT)
    fit = sz.sample(model, 1500, chains=2, cores=1, random_seed=0)
    vectors = sz.weights.eigenvectors(zoo.CITY.graph, max_vectors=2)
    columns, y = np.column_stack([stats.zscore(frame["HOVAL"]), vectors]), frame["CRIME"].to_numpy()
    models, evidence, count = np.array(list(itertools.product([0, 1], repeat=3))), [], 150_000
    slopes = rng.normal([2.5, 0], [0.3, 0.02], (count, 2))
    logs = slopes[:, :1] + slopes[:, 1:] * frame["INC"].to_numpy()
    typical = np.exp(logs.mean(axis=1, keepdims=True))
    for inside in models == 1:
        design = np.column_stack([np.ones(49), columns[:, inside]])
        inverse = np.linalg.inv(design.T @ design + np.diag(np.r_[0, np.full(inside.sum(), 0.25)]))
        guess = stats.multivariate_t(inverse @ design.T @ y, 200 * inverse, df=6, seed=0)
        beta = guess.rvs(count).reshape(count, -1)
        weights = stats.t.logpdf(y, 3, beta @ design.T, np.exp(logs)).sum(axis=1)
        weights += stats.norm.logpdf(beta[:, 1:], 0, 2 * typical).sum(axis=1)
        weights += stats.norm.logpdf(beta[:, 0], y.mean(), 100 * typical[:, 0])
        evidence.append(np.logaddexp.reduce(weights - guess.logpdf(beta)))
    for j, share in enumerate(softmax(evidence) @ models):
        assert fit.posterior["included"][..., j].mean() == pytest.approx(share, abs=0.04)


def test_a_filter_has_all_of_pymcs_variables():
    model = zoo.build("spatial_filter", sigma="ps(X, k=2)", priors=None, **STUDENT)
    draw = next(each_draw(zoo.draw(model, 2)))
    assert set(draw) == {v.name for v in model.free_RVs + model.deterministics}
    derive = pm.pytensorf.compile(
        model.free_RVs, model.deterministics, on_unused_input="ignore", **NO_COMPILER
    )
    derived = derive(*(draw[rv.name] for rv in model.free_RVs))
    for variable, value in zip(model.deterministics, derived, strict=True):
        np.testing.assert_allclose(draw[variable.name], value, atol=1e-8)


ROWS, DRAWS = 40, 31
POINTS = np.random.default_rng(0).random((ROWS, 3))
LINKS = nearest(POINTS[:, :2], 3)
TABLE = pd.DataFrame({"x": POINTS[:, 2] * 4 - 2, "g": np.arange(ROWS) % 5})


def ranks(case, seed):
    rng, weights, identity = np.random.default_rng(seed), standardized(LINKS), np.eye(ROWS)
    design, formula, scale = np.column_stack([np.ones(ROWS), TABLE["x"]]), "y ~ x", "x"
    factory = case if case in ("sar", "sem", "sac") else "sar"
    spatial = {"sar": ["rho"], "sem": ["lam"], "sac": ["rho", "lam"]}[factory]
    truth = {name: 2 * rng.beta(2, 2) - 1 for name in spatial}
    truth |= {"nu": 1 + rng.gamma(2, 2), "beta": rng.normal(0, 2, 2)}
    truth["sigma_beta"] = rng.normal(0, 0.4, 2)
    priors = {"nu": ShiftedGamma(2, 0.5), "beta": Normal(0, 2), "sigma_beta": Normal(0, 0.4)}
    priors |= dict.fromkeys(spatial, ScaledBeta(2))
    mean, log_sigma = design @ truth["beta"], design @ truth["sigma_beta"]
    if case == "groups":
        for name, width in (("re_g", 1.0), ("sigma_re_g", 0.4)):
            truth[f"{name}_sd"], priors[f"{name}_sd"] = abs(rng.normal(0, width)), HalfNormal(width)
            truth[name] = truth[f"{name}_sd"] * rng.standard_normal(5)
        mean, log_sigma = (
            mean + truth["re_g"][TABLE["g"]],
            log_sigma + truth["sigma_re_g"][TABLE["g"]],
        )
        formula, scale = "y ~ x + re(g)", "x + re(g)"
    errors = np.exp(log_sigma) * rng.standard_t(truth["nu"], ROWS)
    errors = np.linalg.solve(identity - truth.get("lam", 0) * weights, errors)
    table = TABLE.assign(y=np.linalg.solve(identity - truth.get("rho", 0) * weights, mean + errors))
    model = getattr(sz.models, factory)(
        formula, table, LINKS, sigma=scale, priors=priors, **STUDENT
    )
    return ranks_among_draws(model, truth, seed, thin=4 if case == "groups" else 2)


def filter_ranks(seed):
    rng, links = np.random.default_rng(seed), np.maximum(LINKS, LINKS.T)
    vectors = sz.weights.eigenvectors(links, max_vectors=4).to_numpy()
    columns = np.column_stack([stats.zscore(TABLE["x"]), vectors])
    truth = {"nu": 1 + rng.gamma(2, 2), "sigma": np.sqrt(3 / rng.gamma(4))}
    slopes = rng.normal(0, 3 * truth["sigma"], 5) * (rng.random(5) < 0.5)
    y = columns @ slopes + truth["sigma"] * rng.standard_t(truth["nu"], ROWS)
    priors = {"nu": ShiftedGamma(2, 0.5), "sigma": InverseGamma(4, 3), "Intercept": Flat()}
    options = {
        "max_vectors": 4,
        "varying": ["1"],
        "c": 9,
        "inclusion": 0.5,
        "priors": priors,
        **STUDENT,
    }
    model = sz.models.spatial_filter("y ~ x", TABLE.assign(y=y), links, **options)
    truth["beta"] = np.r_[np.nan, slopes[0] / TABLE["x"].std(ddof=0), slopes[1:]]
    return ranks_among_draws(model, truth, seed, thin=6)


def ranks_among_draws(model, truth, seed, thin):
    """A tie, as between excluded coefficients, is broken at random."""
    fit = sz.sample(model, DRAWS, chains=1, tune=80, thin=thin, random_seed=seed)
    rng, found = np.random.default_rng([seed, 1]), {}
    for name, values in truth.items():
        draws = fit.posterior[name].values[0].reshape(DRAWS, -1)
        for j, value in enumerate(np.ravel(values)):
            if np.isfinite(value):
                ties = rng.integers((draws[:, j] == value).sum() + 1)
                found[name, j] = (draws[:, j] < value).sum() + ties
    return found


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*gross outlier")  # the prior has such tails, and rho near zero
@pytest.mark.parametrize("case", ["sar", "sem", "sac", "groups"])
def test_full_calibration(case):
    assert_uniform_ranks([ranks(case, seed) for seed in range(300)], DRAWS)


@pytest.mark.long
def test_full_calibration_of_a_filter():
    assert_uniform_ranks([filter_ranks(seed) for seed in range(400)], DRAWS)


@pytest.mark.long
@pytest.mark.parametrize("name", ["sar", "sem", "sac-pair", "smooth-sigma", "trend"])
def test_the_same_posterior_as_nuts(name):
    model = MODELS[name]()
    ours = sz.sample(model, 1500, cores=1, random_seed=0)
    assert_same_posterior(ours, nuts(model, target_accept=0.95))


@pytest.mark.long
def test_with_many_rows_the_same_posterior_as_nuts():
    model = many_rows("sac")
    assert_same_posterior(sz.sample(model, 1500, cores=1, random_seed=0), nuts(model))
