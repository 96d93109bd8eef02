"""The samplers against dense quadrature, against PyMC's density, and against NUTS."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp, roots_jacobi, softmax
from support import (
    BASE,
    CASES,
    LUCAS,
    NO_COMPILER,
    Dense,
    assert_draws_have_pymcs_density,
    assert_mean,
    assert_same_posterior,
    each_draw,
    long_but,
    nuts,
    pymc_log_density,
    solver_of,
)

import spatialzoo as sz
from spatialzoo.priors import (
    Fixed,
    Flat,
    HalfNormal,
    InverseGamma,
    Normal,
    NormalInverseGamma,
    ScaledBeta,
)
from spatialzoo.solvers.conjugate.densities import Posterior

MEAN, COV = np.array([30.0, 0.0, -0.1]), np.array([[9.0, -0.1, 0], [-0.1, 0.02, 0], [0, 0, 0.01]])
CONJUGATE = NormalInverseGamma(MEAN, COV, 3.0, 200.0)
PRIORS = {
    "default": None,
    "paper": "paper",
    "conjugate": {"beta": CONJUGATE, "rho": ScaledBeta(3, "eigenvalue")},
    "flat": {"beta": Flat(), "sigma": InverseGamma(0, 0), "rho": ScaledBeta(2, 0, 0.9)},
    "normal": {"beta": Normal(MEAN, [10, 0.5, 0.1]), "sigma": HalfNormal(5)},
    "fixed": {"rho": Fixed(0.3), "sigma": Fixed(9.0)},
}
SMOOTH = "CRIME ~ INC + ps(HOVAL, k=4) + te(X, Y, k=2) + re(CP)"
MODELS = (
    {case: lambda case=case: Dense(case) for case in CASES}
    | {f"priors-{name}": lambda p=p: Dense("sar", priors=p) for name, p in PRIORS.items()}
    | {
        "smooth-sar": lambda: Dense("sar", SMOOTH),
        "smooth-sem": lambda: Dense("sem", "CRIME ~ INC + te(X, Y, k=2)"),
        "smooth-by": lambda: Dense("sac", "CRIME ~ ps(INC, k=3, by=C(EW)) + ps(X, k=5, edf=3)"),
        "smooth-priors": lambda: Dense(
            "sar",
            SMOOTH,
            priors={
                "ps_HOVAL_sd": InverseGamma(2, 5),
                "te_X_Y_sd": HalfNormal(5),
                "re_CP_sd": Fixed(4),
            },
        ),
    }
)
THESIS_MIXES_SLOWLY = pytest.mark.filterwarnings("ignore:The chains mix poorly.*method='paper'")


def student_evidence(dense, **spatial):
    """log p(y | rho, lam) under `CONJUGATE`, as one multivariate Student density."""
    lag, error = dense.filters(**spatial)
    design = error @ dense.X
    shape = 200 / 3 * (np.eye(49) + design @ COV @ design.T)
    density = stats.multivariate_t(design @ MEAN, shape, df=6).logpdf(error @ lag @ dense.y)
    return density + np.linalg.slogdet(error @ lag)[1]


def beta_nodes(d, count, lower=-1.0, upper=1.0):
    """Gauss-Jacobi nodes and weights of the scaled Beta prior."""
    nodes, weights = roots_jacobi(count, d - 1, d - 1)
    return lower + (upper - lower) * (nodes + 1) / 2, weights / weights.sum()


@pytest.mark.parametrize("method", long_but(["auto"], ["auto", "paper"]))
@pytest.mark.parametrize(
    ("d", "lower"), [(0.2, None), (1.01, None), (20, None), (2, 0.3), (3, "eigenvalue")]
)
@THESIS_MIXES_SLOWLY
def test_columbus_against_dense_quadrature(d, lower, method):
    dense = Dense("sar", priors={"beta": CONJUGATE, "rho": ScaledBeta(d, lower)})
    rho, prior = beta_nodes(d, 80, {None: -1, "eigenvalue": -1.533849140256}.get(lower, lower))
    joint = np.log(prior) + [student_evidence(dense, rho=r) for r in rho]
    weights = softmax(joint)
    assert sz.log_marginal_likelihood(dense.model) == pytest.approx(logsumexp(joint), abs=1e-5)

    filtered = dense.y[:, None] - (dense.lags[0] @ dense.y)[:, None] * rho
    residuals = filtered - (dense.X @ MEAN)[:, None]
    solved = np.linalg.solve(np.eye(49) + dense.X @ COV @ dense.X.T, residuals)
    beta = MEAN[:, None] + COV @ dense.X.T @ solved
    variance = (200 + (residuals * solved).sum(axis=0) / 2) / (3 + 49 / 2 - 1)
    spread = np.diag(np.linalg.inv(dense.X.T @ dense.X + np.linalg.inv(COV)))

    draws = 20_000 if method == "auto" else 2_000
    posterior = sz.sample(dense.model, draws, random_seed=2, cores=1, method=method).posterior
    assert_mean(posterior["rho"], weights @ rho)
    assert_mean(posterior["rho"] ** 2, weights @ rho**2)
    assert_mean(posterior["sigma"] ** 2, weights @ variance)
    for j in range(3):
        assert_mean(posterior["beta"][..., j], weights @ beta[j])
        assert_mean(posterior["beta"][..., j] ** 2, weights @ (beta[j] ** 2 + variance * spread[j]))


@pytest.mark.parametrize("method", long_but(["auto"], ["auto", "paper"]))
@pytest.mark.parametrize("case", ["sac", "sac-two-graphs", "pair"])
@THESIS_MIXES_SLOWLY
def test_two_parameters_against_dense_quadrature(case, method):
    dense = Dense(case, priors={"beta": CONJUGATE})
    nodes, prior = beta_nodes(1.01, 40)
    first, second = (grid.ravel() for grid in np.meshgrid(nodes, nodes))
    if case == "pair":
        corners = solver_of(dense.model).spec.response.spatial["rho"].region.corners
        values = corners.T @ np.array([first + second, first - second]) / 2
        joint = [student_evidence(dense, rho=point) for point in values.T]
    else:
        values = np.array([first, second])
        joint = [student_evidence(dense, rho=rho, lam=lam) for rho, lam in values.T]
    joint = joint + np.log(np.outer(prior, prior)).ravel()
    evidence = pytest.approx(logsumexp(joint), abs=1e-3)
    if case == "pair":  # the prior is flat on all stable pairs, whose boundary is known to 1%
        angles = np.linspace(0, np.pi, 200, endpoint=False)
        matrices = np.tensordot(np.c_[np.cos(angles), np.sin(angles)], dense.lags, 1)
        area = np.pi * np.mean(np.abs(np.linalg.eigvals(matrices)).max(axis=1) ** -2.0)
        share = 2 * abs(np.linalg.det(corners)) / area
        evidence = pytest.approx(logsumexp(joint) + np.log(share), abs=0.02)
    assert sz.log_marginal_likelihood(dense.model) == evidence

    draws = 5_000 if method == "auto" else 2_500
    posterior = sz.sample(dense.model, draws, random_seed=2, cores=1, method=method).posterior
    found = (
        np.moveaxis(posterior["rho"].values, -1, 0)
        if case == "pair"
        else [posterior["rho"], posterior["lam"]]
    )
    for powers in [(1, 0), (0, 1), (2, 0), (0, 2), (1, 1)]:
        expected = softmax(joint) @ (values[0] ** powers[0] * values[1] ** powers[1])
        assert_mean(found[0] ** powers[0] * found[1] ** powers[1], expected)


def test_the_thesis_prior_and_the_flat_one_differ_in_the_power_of_the_squares():
    for name, power in (("paper", 49 / 2), ("flat", 46 / 2)):
        dense = Dense("sar", priors=PRIORS[name])
        rho, prior = beta_nodes(1.01, 80) if name == "paper" else beta_nodes(2, 80, 0, 0.9)
        lags = [dense.filters(rho=r)[0] for r in rho]
        squares = np.array([np.linalg.lstsq(dense.X, lag @ dense.y)[1][0] for lag in lags])
        weights = softmax(np.log(prior) + np.linalg.slogdet(lags)[1] - power * np.log(squares))
        assert_mean(sz.sample(dense.model, 50_000, random_seed=0).posterior["rho"], weights @ rho)


def test_lucas(houses):
    rho = sz.sample(sz.models.sar(LUCAS, houses.frame, houses.graph), random_seed=1).posterior[
        "rho"
    ]
    assert rho.mean() == pytest.approx(0.5228, abs=0.0005)
    assert rho.std() == pytest.approx(0.00375, abs=0.0005)
    assert len(np.unique(rho)) == rho.size


@pytest.mark.parametrize("name", [*CASES, *(f"priors-{name}" for name in PRIORS)])
def test_pymc_has_the_dense_likelihood(name):
    dense = MODELS[name]()
    model = pm.model.transform.conditioning.remove_value_transforms(dense.model)
    logp = model.compile_fn(
        model.logp([model["y"]]), inputs=model.value_vars, on_unused_input="ignore", **NO_COMPILER
    )
    for draw in each_draw(sz.sample(dense.model, 3, chains=1, random_seed=0)):
        found = logp({rv.name: draw[rv.name] for rv in model.free_RVs})
        assert found == pytest.approx(dense.log_likelihood(**draw), abs=1e-6)


@pytest.mark.parametrize("name", long_but(["sar", "pair", "smooth-sem"], MODELS))
def test_the_draws_have_pymcs_density(name):
    model = MODELS[name]().model
    assert_draws_have_pymcs_density(model, sz.sample(model, 500, chains=2, random_seed=4, cores=1))


@pytest.mark.parametrize("name", MODELS)
def test_the_collapsed_density_is_pymcs_with_the_coefficients_integrated_out(name):
    """p(y, h) = p(y, h, sigma, theta) / p(sigma, theta | h, y), constants and all."""
    model = MODELS[name]().model
    inner, logp, rng = solver_of(model).model, pymc_log_density(model), np.random.default_rng(0)
    posterior, design = Posterior(inner, exact=True), inner.design
    maps = [design.basis.to_beta[:, : design.linear_size], *(p.transform for p in design.dense)]
    volume = sum(np.log(np.linalg.svd(each, compute_uv=False)).sum() for each in maps)
    gaps = []
    for point in rng.normal(0, 0.7, (4, 1, posterior.coordinates.size)):
        hyper = posterior.coordinates.unpack(point)
        solution = posterior._solve(hyper)[0]
        sigma = np.array([rng.uniform(5, 15)]) if hyper.sigma is None else hyper.sigma
        noise = rng.standard_normal((1, design.size))
        theta, no_groups = solution.theta(sigma * noise), np.zeros((1, 0))
        draw = inner.variables(hyper.spatial, sigma, hyper.smoothing, theta, no_groups)
        ours = posterior(point) + stats.norm.logpdf(noise).sum() + solution.half_log_determinant
        ours -= design.size * np.log(sigma) + volume
        if hyper.sigma is None:
            shape, scale = posterior._sigma_given(solution)
            ours += stats.invgamma(shape, scale=scale).logpdf(sigma**2) + np.log(2 * sigma)
        for rv in model.free_RVs:  # from logits and logs to the variables themselves
            value = draw[rv.name][0]
            if rv.name in ("rho", "lam"):
                region = inner.response.spatial[rv.name].region
                if region.axes == 2:
                    value = value @ region.mixing
                    ours += np.linalg.slogdet(region.mixing)[1]
                ours -= np.log(
                    (value - region.lower) * (region.upper - value) / (region.upper - region.lower)
                ).sum()
            elif "_sd" in rv.name or (rv.name == "sigma" and hyper.sigma is not None):
                ours -= np.log(value).sum()
        gaps.append(ours[0] - logp({name: values[0] for name, values in draw.items()}))
    is_proper = inner.priors.beta.proper and getattr(inner.priors.sigma, "proper", True)
    np.testing.assert_allclose(gaps, 0 if is_proper else gaps[0], atol=1e-6)


@THESIS_MIXES_SLOWLY
@pytest.mark.long
def test_nutpie_agrees_on_columbus(base, base_fit):
    theirs = nuts(base)
    assert_same_posterior(base_fit, theirs)
    assert sz.dic(base, theirs)["dic"] == pytest.approx(sz.dic(base, base_fit)["dic"], abs=0.6)
    assert_same_posterior(sz.sample(base, 4000, method="paper", random_seed=1, cores=1), theirs)


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in MODELS if name != "sar"])
def test_nutpie_agrees(name):
    model = MODELS[name]().model
    ours = sz.sample(model, 2000, random_seed=1)
    assert_same_posterior(ours, nuts(model, target_accept=0.95))
    predicted = pm.sample_posterior_predictive(ours.isel(draw=slice(5)), model, progressbar=False)
    assert set(predicted.posterior_predictive.data_vars) == {"y"}


def test_a_sac_model_with_two_modes(city):
    """Without covariates rho and lam are exchangeable, and here they differ."""
    dense, rng = Dense("sac"), np.random.default_rng(1)
    lag, error = dense.filters(rho=0.9, lam=-0.9)
    frame = city.frame.assign(v=np.linalg.solve(error @ lag, rng.standard_normal(49)))
    posterior = sz.sample(sz.models.sac("v ~ 0", frame, city.graph), random_seed=0).posterior
    assert np.abs(posterior["rho"] - posterior["lam"]).quantile(0.05) > 0.5
    assert_mean((posterior["rho"] > posterior["lam"]).astype(float), 0.5)


def test_the_default_priors_are_weak_even_for_a_nearly_exact_fit(city):
    dense, rng = Dense("sar"), np.random.default_rng(0)
    shock = dense.X @ [1, 2, 3] + 1e-5 * rng.standard_normal(49)
    frame = city.frame.assign(CRIME=np.linalg.solve(dense.filters(rho=0.6)[0], shock))
    model = sz.models.sar(BASE, frame, city.graph)
    sigma = sz.sample(model, random_seed=0).posterior["sigma"]
    unbiased = sz.estimate(model).params["sigma"] * np.sqrt(49 / 45)
    assert sigma.mean() == pytest.approx(unbiased, rel=0.05)
