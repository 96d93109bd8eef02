"""Fields, walks, products and slopes, against dense algebra on their definitions."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import space_time
from scipy import sparse, stats
from space_time import ZONES, panel
from support import NO_COMPILER, assert_draws_have_pymcs_density, assert_uniform_ranks, long_but

import spatialzoo as sz
from spatialzoo.numerics.shifts import shifted_log_determinant
from spatialzoo.priors import Beta, Exponential, Fixed, Flat, HalfNormal, HalfStudent, Normal
from spatialzoo.solvers.blocks import evening

pytestmark = pytest.mark.filterwarnings("ignore:The graph has 1 island")

FRAME = panel(copies=2)
TERMS = space_time.terms(FRAME)
SPLINES = {
    "ps(east, k=5, period=2)": "ps_east",
    "ti(east, north, year, k=1)": "ti_east_north_year",
    "ti(east, north, k=1, by=x)": "ti_east_north_by_x",
}
SD, SIGMA = 0.8, 0.6


def fixed_model(text, factory="linear"):
    name, shapes, _ = TERMS[text]
    prefix = "mu_" if factory == "gamlss" else ""
    priors = {f"{prefix}{name}_{key}": Fixed(x) for key, x in ({"sd": SD} | shapes).items()}
    priors[f"{prefix}beta"] = Flat()
    if factory == "linear":
        priors["sigma"] = Fixed(SIGMA)
    return getattr(sz.models, factory)(
        f"z ~ x + {text}", FRAME, regions={"zone": ZONES}, priors=priors
    )


def kriging(text, new, sigma=SIGMA):
    """The mean's conditional mean and sd at the new rows, and the sd of the slope on x."""
    rows, known = pd.concat([FRAME, new]), len(FRAME)
    covariance = SD**2 * TERMS[text][2](rows)
    lines = [rows["year"] - 2003.5] if text == "rw(year, order=2)" else []
    columns = np.column_stack([np.ones(len(rows)), rows["x"], *lines])
    weights = np.linalg.inv(covariance[:known, :known] + sigma**2 * np.eye(known))
    of_beta = np.linalg.inv(columns[:known].T @ weights @ columns[:known])
    beta = of_beta @ columns[:known].T @ weights @ FRAME["z"].to_numpy()
    gain = covariance[known:, :known] @ weights
    rest = columns[known:] - gain @ columns[:known]
    variance = (
        covariance[known:, known:] - gain @ covariance[:known, known:] + rest @ of_beta @ rest.T
    )
    return (
        rest @ beta + gain @ FRAME["z"].to_numpy(),
        variance.diagonal() ** 0.5,
        of_beta[1, 1] ** 0.5,
    )


@pytest.mark.filterwarnings("ignore:The coefficients of mu use")
@pytest.mark.parametrize("factory", ["linear", "gamlss"])
@pytest.mark.parametrize("text", TERMS)
def test_the_estimate_is_kriging(text, factory):
    model = fixed_model(text, factory)
    fit = sz.estimate(model)
    sigma = SIGMA if factory == "linear" else np.exp(fit.params["sigma_beta[Intercept]"])
    mean, _, of_slope = kriging(text, FRAME, sigma)
    np.testing.assert_allclose(sz.predict(model, fit)[0, 0], mean, atol=2e-3)
    if factory == "linear":
        assert fit.std_errors["beta[x]"] == pytest.approx(of_slope, rel=1e-5)
        name = TERMS[text][0]
        spread = fit.sample(4000, random_seed=0).posterior[name].std("draw").values.ravel()
        errors = fit.std_errors.filter(like=f"{name}[")
        np.testing.assert_allclose(errors, spread, rtol=4.5 / np.sqrt(2 * 4000))


@pytest.mark.parametrize("text", long_but([x for x in TERMS if "leroux(zone):" not in x], TERMS))
def test_draws_at_old_and_new_times_are_kriging(text):
    new = panel([1999, 2002, 2004, 2007, 2009], seed=1)
    if text.startswith(("re(zone)", "(")):
        new.loc[new["zone"] == 3, "zone"] = 30
    model, draws = fixed_model(text), 2000
    found = sz.predict(model, sz.sample(model, draws, chains=1, random_seed=0), new, random_seed=0)[
        0
    ]
    mean, sd, _ = kriging(text, new)
    np.testing.assert_array_less(np.abs(found.mean("draw") - mean), 4.5 * sd / np.sqrt(draws))
    np.testing.assert_allclose(found.std("draw"), sd, rtol=4.5 / np.sqrt(2 * draws))


@pytest.mark.parametrize("text", [text for text in TERMS if text != "rw(year, order=2)"])
def test_pymcs_prior_draws_have_the_covariance(text):
    model, (name, _, between) = fixed_model(text), TERMS[text]
    draws = pm.draw(model[name], 600, random_seed=0, **NO_COMPILER).reshape(600, -1)
    basis = model._spatialzoo.spec.predictors["mu"].terms[0].basis(FRAME)
    values, vectors = np.linalg.eigh(SD**2 * between(FRAME))
    kept, at_rows = values > 1e-9, draws @ basis.T
    np.testing.assert_allclose(at_rows @ vectors[:, ~kept], 0, atol=1e-6)
    white = at_rows @ vectors[:, kept] / np.sqrt(values[kept])
    np.testing.assert_allclose(
        white.T @ white / 600, np.eye(kept.sum()), atol=4.5 * np.sqrt(2 / 600)
    )


@pytest.mark.parametrize("text", [text for text in TERMS if text != "rw(year, order=2)"])
def test_the_marginal_likelihood_is_the_dense_one(text):
    name, shapes, between = TERMS[text]
    priors = {"beta": Normal(0, 3), "sigma": Fixed(SIGMA)}
    priors |= {f"{name}_{key}": Fixed(x) for key, x in ({"sd": SD} | shapes).items()}
    model = sz.models.linear(f"z ~ x + {text}", FRAME, regions={"zone": ZONES}, priors=priors)
    columns = np.column_stack([np.ones(len(FRAME)), FRAME["x"]])
    covariance = 9 * columns @ columns.T + SD**2 * between(FRAME) + SIGMA**2 * np.eye(len(FRAME))
    expected = stats.multivariate_normal(cov=covariance).logpdf(FRAME["z"])
    assert float(sz.log_marginal_likelihood(model)) == pytest.approx(expected, abs=1e-5)


def counts(text, frame=FRAME, **options):
    frame = frame.assign(n=np.random.default_rng(0).poisson(np.exp(1 + frame["z"] / 3)))
    return sz.models.gamlss(f"n ~ x + {text}", frame, ZONES, family="PO", **options)


@pytest.mark.parametrize("text", long_but(["leroux(zone):ar1(year)"], [*TERMS, "bym2(zone):x"]))
def test_the_block_sampler_has_pymcs_density(text):
    model = counts(text)
    assert_draws_have_pymcs_density(model, sz.sample(model, 600, chains=1, thin=2, random_seed=1))


@pytest.mark.long
def test_a_surrogate_with_even_weights_leaves_the_posterior_exact(monkeypatch):
    monkeypatch.setattr(evening, "_LEAST_WORK", 0)
    frame = panel(range(2001, 2005), copies=2).iloc[3:]
    model = counts("bym2(zone) + rw(year) + mrf(zone):rw(year)", frame)
    assert_draws_have_pymcs_density(model, sz.sample(model, 600, chains=1, thin=2, random_seed=1))


@pytest.mark.parametrize("factory", long_but(["linear"], ["linear", "gamlss"]))
def test_the_new_priors_are_pymcs(factory):
    prefix = "mu_" if factory == "gamlss" else ""
    given = {
        "bym2_zone_sd": Exponential(3),
        "bym2_zone_phi": Beta(5, 2),
        "ar1_year_rho": Beta(2, 3),
    }
    given["ar1_year_sd"] = HalfStudent(7, 0.2)
    priors = {prefix + name: prior for name, prior in given.items()}
    priors |= {"sigma": Exponential(2)} if factory == "linear" else {}
    build = getattr(sz.models, factory)
    model = build("z ~ bym2(zone) + ar1(year)", FRAME, regions={"zone": ZONES}, priors=priors)
    assert_draws_have_pymcs_density(model, sz.sample(model, 700, chains=1, random_seed=1))


@pytest.mark.long
@pytest.mark.parametrize("text", [*TERMS, *SPLINES])
def test_calibration(text):
    name, draws, ranks = "mu_" + (SPLINES.get(text) or TERMS[text][0]), 49, []
    priors = {"mu_beta": Normal(0.5, 0.3), f"{name}_sd": HalfNormal(0.4)}
    template = counts(text, priors=priors)
    names = [rv.name for rv in template.free_RVs]
    truths = pm.draw([*template.free_RVs, template["y"]], 200, random_seed=0, **NO_COMPILER)
    # Choosing data sets by their data alone keeps the ranks uniform.
    usable = [each for each in zip(*truths, strict=True) if 0 < each[-1].max() < 1e4]
    for seed, (*truth, y) in enumerate(usable[:60]):
        with sz._choices.replaying(template._spatialzoo.spec.choices):
            model = sz.update(template, data=FRAME.assign(n=y))
        fit = sz.sample(model, draws, chains=1, tune=100, thin=4, random_seed=seed).posterior
        pairs = zip(names, truth, strict=True)
        ranks.append(
            {k: (fit[k].values[0].reshape(draws, -1)[:, -1] < x.flat[-1]).sum() for k, x in pairs}
        )
    assert_uniform_ranks(ranks, draws)


def test_a_large_leroux_determinant_needs_no_eigenvalues():
    side = 30
    path = sparse.diags_array([np.ones(side - 1)] * 2, offsets=[-1, 1])
    links = sparse.block_diag([sparse.kronsum(path, path), path, sparse.csr_array((2, 2))])
    laplacian = sparse.csr_array(sparse.diags_array(links.sum(axis=1)) - links)
    nodes, weights = shifted_log_determinant(laplacian, nullity=4)
    exact = np.linalg.eigvalsh(laplacian.toarray()).clip(0)
    assert len(nodes) < 100
    for phi in (1e-7, 0.01, 0.37, 0.9, 0.9999, 1 - 2e-7):
        found = weights @ np.log(1 - phi + phi * nodes)
        assert found == pytest.approx(np.log(1 - phi + phi * exact).sum(), abs=1e-4)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("bym2(zone) + re(zone)", r"bym2\(zone\) already holds what re\(zone\).*Use bym2"),
        ("mrf(zone) + leroux(zone)", r"Use leroux\(zone\) alone"),
        ("(x | zone) + re(zone):x", r"Use \(x \| zone\) alone"),
        ("re(zone:year) + re(zone):re(year)", "cannot tell them apart"),
        ("C(year) + ar1(year)", r"Use ar1\(year\) without the factor"),
        ("year + rw(year, order=2)", "holds the straight line"),
        ("bym2(zone):rw(year)", r"use mrf\(zone\)"),
        ("rw(year):ar1(year)", "crosses a column with itself"),
        ("mrf(zone):C(year)", r"write mrf\(zone\):re\(year\)"),
        ("re(zone:x)", r"write re\(zone\):x"),
        ("re(zone):rw(year):x", "too many factors"),
        ("(C(year) | zone)", r"Write \(1 \| zone\) \+ \(1 \| zone:year\)"),
        ("(x + east | zone)", r"Write \(x \+ east \|\| zone\)"),
        ("(x + east - east || zone)", "only the intercept can be removed"),
        ("rw(x)", r"evenly spaced.*Use ps\(x\)"),
        ("rw(year, order=3)", "order of 1 or 2"),
    ],
)
def test_what_cannot_work_is_refused_with_the_term_to_use(terms, message):
    with pytest.raises(ValueError, match=message):
        sz.models.gamlss(f"z ~ {terms}", FRAME, ZONES)


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("(1 | zone)", {"re_zone"}),
        ("(1 + x | zone)", {"re_zone", "re_zone_corr"}),
        ("(x || zone)", {"re_zone", "re_zone_by_x"}),
        ("(1 | zone/year)", {"re_zone", "re_zone_year"}),
        ("re(zone, year)", {"re_zone_by_year"}),
        ("x:re(zone)", {"re_zone_by_x"}),
        (
            "mrf(zone, component_levels=False) * rw(year)",
            {"mrf_zone", "rw_year", "mrf_zone_rw_year"},
        ),
        ("ar1(zone):ar1(year)", {"ar1_zone_ar1_year", "ar1_zone_ar1_year_rho"}),
    ],
)
def test_the_names_of_the_variables(terms, names):
    model = sz.models.linear(f"z ~ {terms}", FRAME, regions={"zone": ZONES})
    found = set(sz.sample(model, 20, chains=1, random_seed=0).posterior) - {"beta", "sigma"}
    assert {name for name in found if not name.endswith("_sd")} == names


def test_impacts_count_each_groups_slope():
    near = sz.weights.knn(FRAME.iloc[9:], ("east", "north"), 4)
    model = sz.models.sar("z ~ (x | zone) + x + rw(year)", FRAME.iloc[9:], near)
    fit = sz.estimate(model)
    shifted = FRAME.iloc[9:].assign(x=lambda rows: rows["x"] + 1)
    before = sz.predict(model, fit, given="covariates")
    after = sz.predict(model, fit, shifted, given="covariates", replace=True)
    total = sz.impacts(model, fit, by="variable")["total"]
    assert total.sel(covariate="x").item() == pytest.approx(
        float((after - before).mean()), rel=1e-5
    )
    assert list(total["covariate"]) == ["x"]


@pytest.mark.parametrize("factory", ["linear", "gamlss"])
def test_a_value_for_each_row_beside_normal_errors_warns(factory):
    with pytest.warns(UserWarning, match="only the priors part it from sigma"):
        getattr(sz.models, factory)("z ~ re(zone):re(year)", panel())


@pytest.mark.long
@pytest.mark.parametrize("text", ["rw(year) + mrf(zone):rw(year)", "re(zone):ar1(year)"])
def test_forecasts_of_the_next_period_cover(text):
    """With default priors, and hyperparameters that the fit must learn."""
    rows, covered, rng = panel(range(2001, 2008), copies=2), [], np.random.default_rng(0)
    covariance = sum(TERMS[each][2](rows) for each in text.split(" + ") if each in TERMS)
    if "ar1" in text:
        in_time = space_time.by_year(space_time.autoregression(0.6))
        covariance = space_time.same("zone")(rows) * in_time(rows)
    is_next = (rows["year"] == 2007).to_numpy()
    for seed in range(60):
        effects = rng.multivariate_normal(np.zeros(len(rows)), covariance, method="eigh")
        frame = rows.assign(z=rows["x"] + effects + rng.normal(0, 0.5, len(rows)))
        model = sz.models.linear(f"z ~ x + {text}", frame[~is_next], regions={"zone": ZONES})
        fit = sz.sample(model, 200, chains=1, random_seed=seed)
        bounds = sz.quantiles(model, fit, [0.05, 0.95], frame[is_next])
        covered.append(frame["z"][is_next].between(bounds[0.05], bounds[0.95]).mean())
    assert abs(np.mean(covered) - 0.9) < 3.5 * stats.sem(covered)
