"""Sigma counts the degrees of freedom that the coefficients cost."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import assert_draws_have_pymcs_density, assert_mean, nearest, standardized

import spatialzoo as sz
from spatialzoo.priors import Fixed, GPrior
from spatialzoo.specs import yardstick

ROWS = 60
RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"x": RNG.normal(size=ROWS), "g": np.arange(ROWS) // 2})
FRAME["y"] = 3 + FRAME["x"] + RNG.normal(size=ROWS)
GRAPH = nearest(RNG.random((ROWS, 2)), 4)
FORMULA, FREEDOM = "y ~ x + C(g)", ROWS - 31
DESIGN = np.column_stack([FRAME["x"], pd.get_dummies(FRAME["g"])]).astype(float)
(SLOPE, *_), (SQUARES,), *_ = np.linalg.lstsq(DESIGN, FRAME["y"])
ERROR = np.sqrt(SQUARES / FREEDOM * np.linalg.inv(DESIGN.T @ DESIGN)[0, 0])


@pytest.mark.parametrize(
    ("options", "freedom"),
    [({}, FREEDOM), ({"priors": {"beta": GPrior(1e6)}}, ROWS)],
    ids=["default", "g-prior"],
)
def test_the_precision_has_its_chi_squared(options, freedom):
    fit = sz.sample(sz.models.linear(FORMULA, FRAME, **options), random_seed=0)
    assert fit.posterior.attrs["sampler"] == "collapsed"
    assert_mean(fit.posterior["sigma"] ** -2, (freedom + 1) / SQUARES)  # the prior counts as a row


def test_so_has_it_under_nearly_normal_student_errors():
    model = sz.models.linear(FORMULA, FRAME, errors="student", priors={"nu": Fixed(1e4)})
    fit = sz.sample(model, 500, chains=1, random_seed=0)
    assert_mean(fit.posterior["sigma"] ** -2, (FREEDOM + 1) / SQUARES)


def narrow_the_defaults(monkeypatch, width):
    monkeypatch.setattr(yardstick, "WEAK", width)


@pytest.mark.parametrize(
    ("width", "factory", "formula", "sampler"),
    [
        (1.2, "sar", "y ~ x", "collapsed"),
        pytest.param(1.2, "sem", "y ~ ps(x, k=3)", "collapsed_metropolis", marks=pytest.mark.long),
        (0.1, "sar", "y ~ x", "collapsed_metropolis"),
    ],
)
def test_rejection_is_exact_where_the_prior_matters(monkeypatch, width, factory, formula, sampler):
    """The default is too wide to notice. At the narrowest, the envelope is given up."""
    narrow_the_defaults(monkeypatch, width)
    model = getattr(sz.models, factory)(formula, FRAME[:12], GRAPH[:12, :12] + np.eye(12)[::-1])
    fit = sz.sample(model, 2500, chains=1, random_seed=0)
    assert fit.posterior.attrs["sampler"] == sampler
    assert_draws_have_pymcs_density(model, fit)


@pytest.mark.parametrize("width", [100.0, 1.0])
def test_the_marginal_likelihood_against_quadrature_over_sigma(monkeypatch, width):
    narrow_the_defaults(monkeypatch, width)
    y, x = FRAME["y"].to_numpy(), stats.zscore(FRAME["x"].to_numpy())
    prior = (width * y.std()) ** 2 * (1 + np.outer(x, x))
    variances = np.linspace(0.2, 4, 150)
    densities = [
        stats.multivariate_normal.pdf(y - y.mean(), cov=prior + variance * np.eye(ROWS))
        for variance in variances
    ]
    densities *= stats.invgamma.pdf(variances, 0.5, scale=(y.std() / width) ** 2 / 2)
    found = sz.log_marginal_likelihood(sz.models.linear("y ~ x", FRAME))
    assert found == pytest.approx(np.log(integrate.simpson(densities, x=variances)), abs=1e-5)


def test_a_fit_without_dependence_is_least_squares():
    fit = sz.estimate(sz.models.linear(FORMULA, FRAME))
    assert fit.std_errors["beta[x]"] == pytest.approx(ERROR)
    assert fit.params["sigma"] == pytest.approx(np.sqrt(SQUARES / ROWS))
    intervals, slope = fit.conf_int(0.1), stats.t(FREEDOM, SLOPE, ERROR)
    np.testing.assert_allclose(intervals.loc["beta[x]"], slope.interval(0.9))
    np.testing.assert_allclose(
        SQUARES / intervals.loc["sigma"][::-1] ** 2, stats.chi2.interval(0.9, FREEDOM)
    )
    assert fit.summary().table.loc["beta[x]", "p_value"] == pytest.approx(2 * slope.cdf(0))
    draws = fit.sample(4000, random_seed=0).posterior.isel(chain=0)
    assert stats.kstest(draws["beta"].sel(coef="x"), slope.cdf).pvalue > 0.001
    assert stats.kstest(SQUARES / draws["sigma"] ** 2, stats.chi2(FREEDOM).cdf).pvalue > 0.001


@pytest.mark.parametrize("options", [{}, {"sigma": "x"}])
def test_with_dependence_it_warns(options):
    with pytest.warns(UserWarning, match="31 coefficients for 60 rows.*too small, by about 30%"):
        sz.estimate(sz.models.sem(FORMULA, FRAME, GRAPH, **options))


@pytest.mark.parametrize("fit", [sz.estimate, sz.sample])
def test_levels_that_absorb_the_dependence_are_named(fit):
    rng, points = np.random.default_rng(1), np.random.default_rng(2).random((400, 2))
    weights = standardized(nearest(points, 5))
    frame = pd.DataFrame({"district": (7 * points).astype(int) @ [7, 1]})
    frame["y"] = np.linalg.solve(np.eye(400) - 0.5 * weights, rng.normal(size=400))
    with pytest.warns(
        UserWarning, match=r"49 coefficients absorb.*too low by about 0\.[12].*re\(g\)"
    ):
        fit(sz.models.sar("y ~ C(district)", frame, weights))


def test_a_vague_prior_is_named_when_it_chooses_the_covariates(city):
    def models(*formulas, **options):
        return {text: sz.models.sar(text, city.frame, city.graph, **options) for text in formulas}

    nested = ("CRIME ~ INC", "CRIME ~ INC + HOVAL")
    for options in ({}, {"priors": {"beta": sz.priors.Normal(0, 1e4)}}):
        with pytest.warns(UserWarning, match="different covariates.*vague"):
            sz.model_probabilities(models(*nested, **options))
    assert sz.model_probabilities(models(*nested, priors={"beta": GPrior()})).iloc[1] > 0.8
    assert sz.model_probabilities(models("CRIME ~ INC", "CRIME ~ OPEN")).iloc[0] > 0.99


def test_a_trend_that_absorbs_the_dependence_is_named(city):
    with pytest.warns(UserWarning, match="The trend absorbs.*49 rows, so rho is too low"):
        sz.estimate(sz.models.ps_sar("CRIME ~ INC", city.frame, city.graph, coords=("X", "Y")))
