"""Large grouped terms stay sparse in a regression. Dense columns and dense algebra are the check."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse, stats
from support import assert_draws_have_pymcs_density, assert_same_posterior, long_but, solver_of

import spatialzoo as sz
from spatialzoo.numerics.factor import Elimination, Factor, SparseLayout
from spatialzoo.solvers.conjugate import design
from spatialzoo.solvers.conjugate.densities import Posterior
from spatialzoo.solvers.joint import scale

pytestmark = pytest.mark.filterwarnings("ignore:The graph has", "ignore:The estimate of nu")

P, ROWS = sz.priors, 150
# Two paths, an island, and a region without rows.
PIECES = {0: [1], 1: [0, 2], 2: [1, 3], 3: [2], 4: [5], 5: [4, 6], 6: [5, 8], 7: [], 8: [6]}
PATH = {region: [r for r in (region - 1, region + 1) if 0 <= r < 9] for region in range(9)}


def table():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(size=(ROWS, 3)), columns=["x", "east", "north"])
    frame = frame.assign(r=rng.integers(8, size=ROWS), g=rng.integers(15, size=ROWS))
    effects = 2 * rng.normal(size=8)[frame["r"]] + rng.normal(size=15)[frame["g"]]
    noise = rng.standard_t(5, ROWS) * np.exp(rng.normal(0, 0.5, 15))[frame["g"]]
    return frame.assign(z=np.sin(frame["x"]) + effects + noise / 2)


FRAME = table()
NEAR = sz.weights.knn(FRAME, ("east", "north"), 4)
CASES = {
    "lag": ("sar", "z ~ x + re(g)", {}),
    "errors and levels": ("sem", "z ~ x + mrf(r)", {}),
    "both, with a spline": ("sac", "z ~ ps(x, k=3) + re(g) + mrf(r, component_levels=False)", {}),
    "edf": ("linear", "z ~ x + mrf(r, edf=3, component_levels=False)", {}),
    "own priors": ("sar", "z ~ x + re(g)", {"priors": {"re_g_sd": P.HalfNormal(2)}}),
    "student": ("sem", "z ~ x + re(g) + mrf(r)", {"errors": "student"}),
    "student edf": ("sar", "z ~ mrf(r, edf=4, component_levels=False)", {"errors": "student"}),
    "sigma": ("sar", "z ~ x + re(g) + re(r)", {"sigma": "re(g)"}),
}
PLAIN = [name for name, case in CASES.items() if not {"errors", "sigma"} & set(case[2])]


def build(name):
    factory, formula, options = CASES[name]
    return getattr(sz.models, factory)(formula, FRAME, NEAR, regions={"r": PIECES}, **options)


@pytest.fixture
def pair(request, monkeypatch):
    """The model with dense columns, and with sparse ones."""
    models = []
    for limit in (100, 0):
        for module in (design, scale):
            monkeypatch.setattr(module, "MOST_DENSE_GROUPS", limit)
        models.append(build(request.param))
        getattr(solver_of(models[-1]), "joint", None)  # it is laid out on first use
    return models


@pytest.mark.parametrize("pair", PLAIN, indirect=True)
def test_the_collapsed_density_is_that_of_dense_columns(pair):
    dense, with_fields = (Posterior(solver_of(model).model) for model in pair)
    assert with_fields.model.design.fields and not dense.model.design.fields
    points = np.random.default_rng(0).normal(0, 1, (5, dense.coordinates.size))
    np.testing.assert_allclose(with_fields(points), dense(points), atol=1e-4)


@pytest.mark.parametrize("pair", CASES, indirect=True)
def test_the_estimate_is_that_of_dense_columns(pair):
    dense, with_fields = map(sz.estimate, pair)
    assert dense.converged and with_fields.converged
    named = ~dense.params.index.str.endswith("_sd")
    errors = dense.std_errors[named]
    assert ((with_fields.params - dense.params)[named].abs() < 0.15 * errors).all()
    np.testing.assert_allclose(with_fields.params[~named], dense.params[~named], rtol=0.03)
    np.testing.assert_allclose(with_fields.edf[dense.edf.index], dense.edf, atol=0.1)
    gaps = (with_fields.std_errors[named] / errors - 1).abs()
    if dense.method == "REML":
        assert gaps.drop("sigma").max() < 1e-3
        assert gaps["sigma"] < 0.02
    else:  # sparse values take their expected information, which may differ for a single group
        assert gaps.median() < 0.1
        assert gaps.filter(regex="beta|rho|lam").max() < 0.2
    np.testing.assert_allclose(np.diag(with_fields.cov) ** 0.5, with_fields.std_errors, rtol=1e-6)


@pytest.mark.parametrize("pair", long_but(["both, with a spline"], CASES), indirect=True)
def test_sparse_draws_have_pymcs_density(pair):
    assert_draws_have_pymcs_density(pair[1], sz.sample(pair[1], 200, chains=2, random_seed=0))


@pytest.mark.long
@pytest.mark.parametrize("pair", CASES, indirect=True)
def test_the_posterior_is_that_of_dense_columns(pair):
    fits = [sz.sample(model, 700, cores=1, random_seed=seed) for seed, model in enumerate(pair)]
    assert_same_posterior(*fits)


def test_linear_and_gamlss_give_one_fit_of_a_normal_model_with_a_field():
    formula, regions = "z ~ x + mrf(r)", {"r": PATH}
    linear = sz.models.linear(formula, FRAME, regions=regions)
    first, second = sz.estimate(linear), sz.estimate(sz.models.gamlss(formula, FRAME, PATH))
    np.testing.assert_allclose(first.fitted, second.fitted, atol=1e-3)
    assert first.edf["mrf_r"] == pytest.approx(second.edf["mu_mrf_r"], abs=0.01)

    # The defaults differ in their scales, so the posteriors agree exactly only under one prior.
    sd = P.HalfNormal(3)
    priors = {"beta": P.Flat(), "sigma": P.InverseGamma(0, 0), "mrf_r_sd": sd}
    ours = sz.sample(sz.update(linear, priors=priors), 500, chains=2, random_seed=0)
    priors = {"mu_beta": P.Flat(), "sigma_beta": P.Flat(), "mu_mrf_r_sd": sd}
    gamlss = sz.models.gamlss(formula, FRAME, PATH, priors=priors)
    theirs = sz.sample(gamlss, 500, chains=2, cores=1, random_seed=1)
    posterior = theirs.posterior.to_dataset()
    posterior["sigma"] = np.exp(posterior["sigma_beta"].isel(sigma_coef=0, drop=True))
    names = [name for name in (*posterior.data_vars, "mu_coef") if name.startswith("mu_")]
    theirs["posterior"] = posterior.rename({name: name[3:] for name in names})
    assert_same_posterior(ours, theirs)


def test_the_evidence_of_a_large_field_is_a_dense_normal_density():
    rng, size = np.random.default_rng(0), 120
    ring = {region: [(region - 1) % size, (region + 1) % size] for region in range(size)}
    frame = pd.DataFrame({"r": rng.integers(size, size=200), "z": rng.normal(size=200)})
    priors = {"beta": P.Normal(0, 2), "sigma": P.Fixed(0.9), "mrf_r_sd": P.Fixed(0.3)}
    model = sz.models.linear("z ~ mrf(r)", frame, regions={"r": ring}, priors=priors)
    field = np.linalg.pinv(linalg.circulant(np.r_[2, -1, np.zeros(size - 3), -1]), rcond=1e-10)
    covariance = 4 + 0.81 * np.eye(200) + 0.09 * field[np.ix_(frame["r"], frame["r"])]
    expected = stats.multivariate_normal.logpdf(frame["z"], cov=covariance)
    assert sz.log_marginal_likelihood(model) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("groups", [100, 101])
def test_the_errors_of_sigma_and_an_sd_are_those_of_the_analysis_of_variance(groups):
    rng, group = np.random.default_rng(0), np.arange(groups).repeat(2)
    frame = pd.DataFrame({"g": group, "z": rng.normal(2 * rng.normal(size=groups)[group])})
    fit = sz.estimate(sz.models.linear("z ~ re(g)", frame))
    sigma, sd = fit.params[["sigma", "re_g_sd"]]
    of_within, of_between = 2 * sigma**4 / groups, 2 * (sigma**2 + 2 * sd**2) ** 2 / (groups - 1)
    expected = [np.sqrt(of_within) / (2 * sigma), np.sqrt(of_within + of_between) / (4 * sd)]
    np.testing.assert_allclose(fit.std_errors[["sigma", "re_g_sd"]], expected, rtol=0.005)


@pytest.mark.filterwarnings("ignore:The graph has")
def test_a_fixed_sd_of_the_levels_holds_below_the_least_of_a_free_one():
    priors = {"mrf_r_level_sd": P.Fixed(1e-4)}
    held = sz.models.linear("z ~ x + mrf(r)", FRAME, regions={"r": PIECES}, priors=priors)
    without = sz.update(held, formula="z ~ x + mrf(r, component_levels=False)", priors=None)
    np.testing.assert_allclose(sz.estimate(held).fitted, sz.estimate(without).fitted, atol=1e-3)


def test_the_factor_takes_constraints_that_overlap():
    """As a product of two fields has: sums over the rows and over the columns of a grid."""
    rng = np.random.default_rng(0)
    constraints = np.vstack([np.kron(np.eye(3), np.ones(4)), np.kron(np.ones(3), np.eye(4))[1:]])
    links = sparse.block_diag([sparse.csr_array(rng.uniform(size=(4, 4)))] * 3, format="csr")
    inner = links @ links.T + sparse.eye_array(12)
    cross, dense = rng.normal(0, 0.2, (12, 2)), 3 * np.eye(2)
    layout = SparseLayout(inner, sparse.csr_array(constraints))
    given = Elimination(layout, layout.entries_of(inner), layout.right_sides(cross))
    root = np.array(list(map(Factor(dense.copy(), given).colour, np.eye(14))))

    precision = np.block([[dense, cross.T], [cross, inner.toarray()]])
    allowed = linalg.null_space(np.pad(constraints, ((0, 0), (2, 0))))
    expected = allowed @ np.linalg.inv(allowed.T @ precision @ allowed) @ allowed.T
    np.testing.assert_allclose(root.T @ root, expected, atol=1e-10)


def test_a_field_in_a_regression_asks_for_its_graph():
    with pytest.raises(ValueError, match=r"mrf\(r\) needs a graph.*regions=\{'r': graph\}"):
        sz.models.sar("z ~ mrf(r)", FRAME, NEAR)
    with pytest.raises(ValueError, match="regions: the data have no column 'R'"):
        sz.models.sar("z ~ mrf(r)", FRAME, NEAR, regions={"R": PATH})
    with pytest.raises(TypeError, match="regions must be a dict from the name of a column"):
        sz.models.sar("z ~ mrf(r)", FRAME, NEAR, regions=PATH)
