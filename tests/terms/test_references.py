"""Disease maps against hand-written PyMC models, slopes against lme4, cycles against mgcv."""

import json
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats
from support import long_but

import spatialzoo as sz
from spatialzoo.priors import Fixed, HalfNormal, Normal

pytestmark = pytest.mark.filterwarnings("ignore:The graph has 3 islands")

REFERENCE = Path(__file__).parents[1] / "reference"
SCOTLAND = pd.read_csv(REFERENCE / "scotland.csv")
LIP_CANCER = "cases ~ offset(log(expected)) + aff + "


def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def scotland(terms, frame=SCOTLAND, **options):
    graph = sz.weights.read(REFERENCE / "scotland.gal")
    return sz.models.gamlss(LIP_CANCER + terms, frame, graph, **{"family": "PO", **options})


def assert_agrees(draws, mean, sd, error):
    """`draws` has the axes chain and draw, and `error` is the reference's Monte Carlo error."""
    draws = np.asarray(draws)
    assert abs(draws.mean() - mean) < 4.5 * np.hypot(az.mcse(draws, method="mean"), error)
    assert abs(draws.std() - sd) < 4.5 * np.hypot(az.mcse(draws, method="sd"), 2 * error)


def assert_all_agree(fit, expected, names):
    for theirs, ours in names.items():
        draws = (
            fit.posterior[ours] if ours != "mu_beta" else fit.posterior[ours].sel(mu_coef=theirs)
        )
        assert_agrees(draws, *(expected[theirs][key] for key in ("mean", "sd", "mcse_mean")))


def assert_risks_agree(model, fit, table, prefix):
    risks = np.log(sz.predict(model, fit, offset=False).values)
    for row, expected in enumerate(table[[f"{prefix}_{x}" for x in ("mean", "sd", "mcse")]].values):
        assert_agrees(risks[..., row], *expected)


@pytest.mark.parametrize("word", long_but(["bym2"], ["bym2", "leroux"]))
def test_scotland(word):
    name = f"mu_{word}_id"
    model = scotland(f"{word}(id)", priors={"mu_beta": Normal(0, 10), f"{name}_sd": HalfNormal(1)})
    fit = sz.sample(model, cores=1, random_seed=0)
    names = {"sd": f"{name}_sd", "phi" if word == "bym2" else "rho": f"{name}_phi"}
    names |= dict.fromkeys(["Intercept", "aff"], "mu_beta")
    assert_all_agree(fit, reference("scotland_bym2")[word]["nuts"], names)
    assert_risks_agree(model, fit, pd.read_csv(REFERENCE / "scotland_bym2_regions.csv"), word)


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "term"), [("type1", "re(zone):re(year)"), ("type4", "mrf(zone):rw(year)")]
)
def test_glasgow(kind, term):
    city, interaction = (
        sz.data.glasgow(),
        "mu_re_zone_re_year" if kind == "type1" else "mu_mrf_zone_rw_year",
    )
    names = {
        "sd_space": "mu_bym2_zone_sd",
        "sd_time": "mu_rw_year_sd",
        "sd_interaction": f"{interaction}_sd",
    }
    priors = dict.fromkeys(names.values(), HalfNormal(1)) | {"mu_beta": Normal(0, 10)}
    formula = "observed ~ offset(log(expected)) + pm10 + jsa + price + rw(year) + "
    formula += f"bym2(zone, component_levels=False) + {term}"
    model = sz.models.gamlss(formula, city.frame, city.graph, family="PO", priors=priors)
    fit = sz.sample(model, cores=1, random_seed=0)
    names |= {"phi": "mu_bym2_zone_phi"} | dict.fromkeys(
        ["Intercept", "pm10", "jsa", "price"], "mu_beta"
    )
    assert_all_agree(fit, reference("glasgow")[kind]["nuts"], names)
    assert_risks_agree(model, fit, pd.read_csv(REFERENCE / "glasgow_fitted.csv"), kind)


@pytest.mark.long
@pytest.mark.parametrize("terms", ["bym2(id)", "leroux(id)", "mrf(id) + re(id)"])
@pytest.mark.parametrize("country", ["Scotland", "Germany"])
def test_fields_that_compete_mix_by_default(country, terms):
    model = scotland(terms)
    if country == "Germany":
        germany, formula = sz.data.germany(), f"oral_y ~ offset(log(oral_e)) + {terms}"
        model = sz.models.gamlss(formula, germany.frame.reset_index(), germany.graph, family="PO")
    sizes = az.ess(sz.sample(model, cores=1, random_seed=0))
    assert min(float(each.min()) for each in sizes.data_vars.values()) > 1000


@pytest.mark.long
@pytest.mark.parametrize("terms", ["bym2(id)", "mrf(id) + re(id)"])
def test_integrated_leave_one_out_agrees_with_refits(terms):
    model = scotland(terms)
    found = sz.loo(model, sz.sample(model, cores=1, random_seed=0))
    for row in [0, 1, 5, 7, 10, 21, 37, 48, 54, 55]:  # with the islands, and the largest counts
        refit = sz.update(model, data=SCOTLAND.drop(row))
        fit = sz.sample(refit, 2000, chains=1, random_seed=row)
        means = sz.predict(refit, fit, SCOTLAND.loc[[row]]).values[..., 0]
        masses = stats.poisson(means).pmf(SCOTLAND.loc[row, "cases"])
        error = az.mcse(masses, method="mean") / masses.mean()
        assert abs(found.elpd_i[row] - np.log(masses.mean())) < 4.5 * np.hypot(error, 0.02)


@pytest.mark.parametrize("term", ["re(id)", "leroux(id)", "ar1(id)", "rw(id)", "re(id):aff"])
def test_integrated_leave_one_out_of_a_normal_model_is_exact(term):
    """With all variances known, each row's density given the others has a closed form."""
    frame, size, sigma = SCOTLAND.assign(cases=np.log1p(SCOTLAND["cases"])), len(SCOTLAND), 0.2
    name = "mu_" + term.replace("):", "_by_").replace("(", "_").strip(")")
    priors = {
        f"{name}_sd": Fixed(0.7),
        "mu_beta": Normal(0, 10),
        "sigma_beta": Normal(np.log(sigma), 1e-5),
    }
    priors |= {
        f"{name}_{x}": Fixed(0.6) for word, x in (("leroux", "phi"), ("ar1", "rho")) if word in term
    }
    model = scotland(term, frame, family="NO", priors=priors)
    links = sz.weights.read(REFERENCE / "scotland.gal").sparse.toarray()
    differences, steps = np.diff(np.eye(size), axis=0), np.arange(size)
    walk = np.linalg.pinv(differences.T @ differences, rcond=1e-10)
    covariance = {
        "re(id)": np.eye(size),
        "leroux(id)": np.linalg.inv(
            0.6 * (np.diag(links.sum(axis=1)) - links) + 0.4 * np.eye(size)
        ),
        "ar1(id)": 0.6 ** np.abs(steps - steps[:, None]),
        "rw(id)": walk / stats.gmean(walk.diagonal()),
        "re(id):aff": np.diag((frame["aff"] - frame["aff"].mean()) ** 2),
    }[term]
    columns = np.column_stack([np.ones(size), frame["aff"]])
    precision = np.linalg.inv(
        0.49 * covariance + 100 * columns @ columns.T + sigma**2 * np.eye(size)
    )
    gaps = precision @ (frame["cases"] - np.log(frame["expected"])) / precision.diagonal()
    exact = stats.norm(0, precision.diagonal() ** -0.5).logpdf(gaps)

    fit = sz.compute_log_likelihood(model, sz.sample(model, 1000, chains=1, random_seed=0))
    logs = fit.log_likelihood["y"].values[0]
    inverse = np.exp(-logs + special.logsumexp(logs, axis=0))
    error = inverse.std(axis=0) / inverse.mean(axis=0) / np.sqrt(len(logs))
    is_stable = error < 0.05
    assert is_stable.mean() > 0.5
    found = np.log(len(logs)) - special.logsumexp(-logs, axis=0)
    np.testing.assert_array_less(np.abs(found - exact)[is_stable], 4.5 * error[is_stable] + 1e-3)


@pytest.mark.parametrize("kind", ["correlated", "independent"])
def test_sleepstudy(kind):
    expected = reference("sleepstudy")[kind]
    fit = sz.estimate(
        sz.models.linear(expected["formula"], pd.read_csv(REFERENCE / "sleepstudy.csv"))
    )
    params, effects = fit.params, pd.DataFrame(expected["effects"])[["intercept", "days"]].values
    sds = [expected[name] for name in ("sigma", "sd_intercept", "sd_days")]
    np.testing.assert_allclose(params.filter(regex="sigma|_sd"), sds, rtol=1e-4)
    np.testing.assert_allclose(params[:2], list(expected["coefficients"].values()), rtol=1e-7)
    np.testing.assert_allclose(fit.std_errors[:2], list(expected["se"].values()), rtol=1e-4)
    assert params.get("re_subject_corr", 0) == pytest.approx(expected["correlation"], abs=1e-4)
    in_order = effects.ravel() if kind == "correlated" else effects.T.ravel()
    np.testing.assert_allclose(params.filter(regex=r"\[\d"), in_order, atol=2e-3)


def test_a_cyclic_spline_is_mgcvs():
    expected = reference("splines")["cyclic"]
    model = sz.models.linear("temp ~ ps(season, period=1)", pd.read_csv(REFERENCE / "chicago.csv"))
    fit, curve = sz.estimate(model), pd.DataFrame(expected["curve"])
    found = [fit.params["sigma"], fit.params["ps_season_sd"], fit.edf["ps_season"] + 1]
    np.testing.assert_allclose(
        found, [expected[x] for x in ("sigma", "sd", "edf_with_intercept")], rtol=1e-4
    )
    for turns in (0, -3):
        values = sz.predict(model, fit, curve.assign(season=curve["season"] + turns))
        np.testing.assert_allclose(values[0, 0], curve["fit"], atol=1e-3)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*Pareto k")
def test_integrated_leave_one_out_of_a_type_iv_interaction_is_nearly_exact():
    """Against the normal closed form. The cells of a pair of zones pin each other, and are held."""
    zones, years, sigma = 26, 4, 0.3
    links = np.diag(np.arange(zones - 1) != 23, 1) * 1.0
    frame = pd.DataFrame(np.indices((zones, years)).reshape(2, -1).T, columns=["zone", "year"])

    def scaled(size):
        differences = np.diff(np.eye(size), axis=0)
        covariance = np.linalg.pinv(differences.T @ differences, rcond=1e-10)
        return covariance / stats.gmean(covariance.diagonal())

    covariance = np.kron(linalg.block_diag(scaled(24), scaled(2)), scaled(years)) + 1
    covariance += np.kron(np.eye(zones), np.ones((years, years))) + sigma**2 * np.eye(len(frame))
    covariance += np.kron(np.ones((zones, zones)), scaled(years))
    frame["z"] = np.random.default_rng(0).multivariate_normal(np.zeros(len(frame)), covariance)
    names = ("re_zone", "rw_year", "mrf_zone_rw_year")
    priors = {f"mu_{name}_sd": Fixed(1) for name in names} | {"mu_beta": Normal(0, 1)}
    priors["sigma_beta"] = Normal(np.log(sigma), 1e-5)
    graph = {zone: list(np.flatnonzero(row)) for zone, row in enumerate(links + links.T)}
    model = sz.models.gamlss(
        "z ~ re(zone) + rw(year) + mrf(zone):rw(year)", frame, graph, priors=priors
    )
    fit = sz.sample(model, 2000, chains=1, random_seed=0)
    precision = np.linalg.inv(covariance)
    exact = stats.norm(0, precision.diagonal() ** -0.5).logpdf(
        precision @ frame["z"] / precision.diagonal()
    )
    found, is_pair = sz.loo(model, fit).elpd_i.values, frame["zone"] >= 24
    assert (
        np.abs(found - exact)[~is_pair].mean() < 0.1
    )  # Monte Carlo error, and one of order 1 / 24
    plain = stats.norm(sz.predict(model, fit).values, sigma).logpdf(frame["z"])
    stored = sz.compute_log_likelihood(model, fit).log_likelihood["y"].values
    np.testing.assert_allclose(stored[..., is_pair], plain[..., is_pair], atol=1e-2)
