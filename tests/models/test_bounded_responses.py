"""`censored()`, `interval()` and `truncated()` in gamlss."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, optimize, stats
from support import (
    NO_COMPILER,
    REFERENCE,
    assert_draws_have_pymcs_density,
    assert_same_posterior,
    long_but,
    nuts,
    reference,
)

import spatialzoo as sz
from spatialzoo.families.bounded import Censored, Truncated, log_probability
from spatialzoo.families.catalogue import FAMILIES

FITS = {
    "tobit": ("censored(affairs, lower=0)", "affairs", "NO"),
    "tobit_two_limits": ("censored(affairs, 0, 4)", "affairs", "NO"),
    "right_weibull": ("interval(time, end)", "lung", "WEI"),
    "right_lognormal": ("interval(time, end)", "lung", "LOGNO"),
    "interval_weibull": ("interval(lower, upper)", "cosmesis", "WEI"),
    "interval_lognormal": ("interval(lower, upper)", "cosmesis", "LOGNO"),
}
RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"x": RNG.normal(size=200), "cap": RNG.uniform(3, 6, 200)})
FRAME["y"] = RNG.gamma(4, np.exp(1 + 0.4 * FRAME["x"]) / 4)
FRAME["n"] = RNG.poisson(np.exp(0.8 + 0.4 * FRAME["x"]))
FRAME["low"] = np.floor(FRAME["y"]).where(FRAME.index % 7 > 0)
FRAME["high"] = np.ceil(FRAME["y"]).where(FRAME.index % 5 > 0)


def table(name):
    frame = pd.read_csv(REFERENCE / f"{name}.csv")
    return frame.assign(end=frame["time"].where(frame["died"] == 1)) if name == "lung" else frame


@pytest.mark.parametrize("name", FITS)
def test_survreg(name):
    (left, data, family), expected = FITS[name], reference("censored")[name]
    fit = sz.estimate(
        sz.models.gamlss(f"{left} ~ {expected['predictor']}", table(data), family=family)
    )
    errors = np.array(list(expected["se"].values()))
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-4)
    assert (np.abs(fit.params[:-1] - list(expected["coefficients"].values())) < 0.01 * errors).all()
    np.testing.assert_allclose(fit.std_errors[:-1], errors, rtol=1e-3)


def test_the_linear_factory_has_the_same_tobit():
    expected = reference("censored")["tobit_two_limits"]
    formula = f"censored(affairs, lower=0, upper=4) ~ {expected['predictor']}"
    fit = sz.estimate(sz.models.linear(formula, table("affairs")))
    assert fit.converged
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-4)
    assert fit.params["sigma"] == pytest.approx(expected["scale"], rel=1e-4)
    np.testing.assert_allclose(fit.std_errors[:-1], list(expected["se"].values()), rtol=1e-3)


def gamma_of(point, frame):
    shape = np.exp(-2 * point[2])
    return stats.gamma(shape, scale=np.exp(point[0] + point[1] * frame["x"]) / shape)


def poisson_of(point, frame):
    return stats.poisson(np.exp(point[0] + point[1] * frame["x"]))


def interval_terms(point, frame):
    law = gamma_of(point, frame)
    return np.log(law.cdf(frame["high"].fillna(np.inf)) - law.cdf(frame["low"].fillna(0)))


CASES = {
    "censored": (
        "censored(y, upper=cap)",
        "GA",
        FRAME,
        lambda p, f: np.where(
            f.y >= f.cap, gamma_of(p, f).logsf(f.cap), gamma_of(p, f).logpdf(f.y)
        ),
    ),
    "interval": ("interval(low, high)", "GA", FRAME, interval_terms),
    "truncated": (
        "truncated(y, lower=1, upper=2 * cap)",
        "GA",
        FRAME.query("1 < y < 2 * cap"),
        lambda p, f: (
            gamma_of(p, f).logpdf(f.y)
            - np.log(gamma_of(p, f).cdf(2 * f.cap) - gamma_of(p, f).cdf(1))
        ),
    ),
    "top_coded_counts": (
        "censored(n, upper=4)",
        "PO",
        FRAME,
        lambda p, f: np.where(f.n >= 4, poisson_of(p, f).logsf(3), poisson_of(p, f).logpmf(f.n)),
    ),
    "counts_without_zeros": (
        "truncated(n, lower=1)",
        "PO",
        FRAME.query("n > 0"),
        lambda p, f: poisson_of(p, f).logpmf(f.n) - poisson_of(p, f).logsf(0),
    ),
}


def build(case):
    left, family, frame, _ = CASES[case]
    return sz.models.gamlss(f"{left} ~ x", frame, family=family)


@pytest.mark.parametrize("case", CASES)
def test_a_fit_and_its_results(case, tmp_path):
    model, (_, family, frame, terms) = build(case), CASES[case]
    fit, start = sz.estimate(model), [1.0, 0.3, -0.7][: 2 + (family == "GA")]
    best = optimize.minimize(lambda point: -terms(point, frame).sum(), start, tol=1e-10)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-5)
    assert sz.scores(model, fit)["lpred"] == pytest.approx(fit.loglik)
    assert stats.kstest(sz.residuals(model, fit, random_seed=0).dropna(), "norm").pvalue > 0.01

    draws = fit.sample(400, random_seed=0)
    found = sz.compute_log_likelihood(model, draws)["log_likelihood"]["y"][0, 0].to_pandas()
    point = np.concatenate([values[0, 0] for values in draws.posterior.data_vars.values()])
    expected = pd.Series(terms(point, frame), frame.index)
    np.testing.assert_allclose(found, expected[found.index], rtol=1e-8, atol=1e-14)

    means = sz.predict(model, draws).mean("draw")
    theirs = pm.sample_posterior_predictive(
        draws, model, random_seed=0, progressbar=False, compile_kwargs=NO_COMPILER
    ).posterior_predictive["y"]
    for each in (sz.predict(model, draws, kind="response", random_seed=0), theirs):
        z = (each.mean("draw") - means) / each.std("draw") * 20
        assert abs(z.mean()) < 0.4 and z.std() < 1.3
    sz.save(tmp_path / "fit.nc", model, fit)
    np.testing.assert_allclose(sz.predict(*sz.load(tmp_path / "fit.nc")), sz.predict(model, fit))
    rows = sz.cross_validate(model, folds=2, method="estimate", random_seed=0)
    assert rows["log"].sum() == pytest.approx(fit.loglik, rel=0.05)
    assert sz.plot.centiles(model, fit, "x").has_data()
    plt.close("all")
    assert sz.stepwise(model)[1].gaic(2) <= fit.gaic(2) + 1e-6


@pytest.mark.filterwarnings("ignore:The chains mix poorly")
@pytest.mark.parametrize("case", long_but(["top_coded_counts"], CASES))
def test_the_draws_have_pymcs_density(case):
    model = build(case)
    assert_draws_have_pymcs_density(model, sz.sample(model, 300, tune=150, chains=1, random_seed=0))


@pytest.mark.long
def test_nuts_agrees():
    model = build("censored")
    assert_same_posterior(sz.sample(model, cores=1, random_seed=0), nuts(model, 600))


@pytest.mark.parametrize("name", long_but(["BI", "ZAGA"], list(FAMILIES)))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_family_can_be_censored_and_truncated(name):
    family, rng = FAMILIES[name], np.random.default_rng(1)
    trials = {"trials": np.full(400, 12.0)} if family.needs_trials else {}
    pilot = rng.beta(3, 4, 400) if family.support.upper == 1 else rng.gamma(5, 1, 400).clip(1, 11)
    truth = family.start(pilot.round() if family.support.discrete else pilot, *trials.values())
    y = family.random(rng, 400, **truth, **trials)
    cap, frame = (
        np.quantile(y[y < y.max()], 0.85, method="higher"),
        pd.DataFrame({"y": y, **trials}),
    )
    options = {"family": name, "trials": "trials" if trials else None}
    for word, law, rows in (
        ("censored", Censored, frame),
        ("truncated", Truncated, frame[y <= cap]),
    ):
        fit = sz.estimate(sz.models.gamlss(f"{word}(y, upper={cap}) ~ 1", rows, **options))
        own = {name: values[: len(rows)] for name, values in trials.items()}
        at_truth = law(family).log_pdf(
            np.minimum(rows["y"].to_numpy(), cap), -np.inf, cap, **truth, **own
        )
        assert -0.05 < fit.loglik - at_truth.sum() < 12


@pytest.mark.parametrize(
    ("name", "parameters", "law", "ends"),
    [
        ("GA", {"mu": 2.0, "sigma": 0.5}, stats.gamma(4, scale=0.5), (60, 61)),
        ("TF", {"mu": 0.0, "sigma": 1.0, "nu": 3.0}, stats.t(3), (1e6, np.inf)),
        ("NO", {"mu": 0.0, "sigma": 1.0}, stats.norm(), (30, np.inf)),
        ("BE", {"mu": 0.5, "sigma": 11**-0.5}, stats.beta(5, 5), (0.9999, np.inf)),
    ],
)
def test_far_tails_keep_their_digits(name, parameters, law, ends):
    found = log_probability(FAMILIES[name], *np.array(ends)[:, None], parameters)
    assert found.item() == pytest.approx(np.log(law.sf(ends[0]) - law.sf(ends[1])), abs=1e-4)


@pytest.mark.parametrize(("mu", "sigma"), [(2, 1), (1000, 1), (5000, 0.1), (1e5, 1e-4)])
def test_the_far_tail_of_wide_counts(mu, sigma):
    law = stats.nbinom(1 / sigma, 1 / (1 + mu * sigma))
    low = law.isf(1e-8)
    found = log_probability(FAMILIES["NBI"], np.array([low]), np.inf, {"mu": mu, "sigma": sigma})
    assert found.item() == pytest.approx(law.logsf(low - 1), abs=1e-4)


def test_means_beside_an_atom_and_far_out():
    found = Censored(FAMILIES["ZAGA"]).mean(-np.inf, 3.0, mu=np.array([2.0]), sigma=0.5, nu=0.8)
    expected = 0.2 * stats.gamma(4, scale=0.5).expect(lambda y: np.minimum(y, 3))
    assert found == pytest.approx(expected, rel=1e-5)
    far, standard = (40.0, np.inf), {"mu": np.zeros(1), "sigma": np.ones(1)}
    assert Truncated(FAMILIES["NO"]).mean(*far, **standard) == pytest.approx(40 + 1 / 40, abs=1e-4)
    with pytest.warns(UserWarning, match="above the truncation"):
        Truncated(FAMILIES["LO"]).quantile(0.5, *far, **standard)


def test_rows_without_a_response_count_for_nothing():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": np.linspace(0, 1, 250), "seen": np.arange(250) % 5 == 0})
    frame["y"] = np.sin(6 * frame["x"]) + rng.normal(0, 0.3, 250)
    frame["known"] = frame["y"].where(frame["seen"])
    fit = sz.estimate(sz.models.gamlss("interval(known, known) ~ ps(x)", frame))
    dropped = sz.estimate(sz.models.gamlss("y ~ ps(x)", frame[frame["seen"]]))
    assert fit.edf.sum() == pytest.approx(dropped.edf.sum(), abs=0.5)
    assert fit.bic == pytest.approx(dropped.bic, abs=1)


@pytest.mark.parametrize("ends", [(1.0, 3.0), (-np.inf, 2.0), (2.0, np.inf)])
def test_means_within_bounds(ends):
    for name, parameters, law in (
        ("GA", {"mu": 2.0, "sigma": 0.5}, stats.gamma(4, scale=0.5)),
        ("NO", {"mu": 1.0, "sigma": 2.0}, stats.norm(1, 2)),
        ("PO", {"mu": 2.5}, stats.poisson(2.5)),
    ):
        clipped = law.expect(lambda y: np.clip(y, *ends))
        inner = law.expect(lb=max(ends[0], law.support()[0]), ub=ends[1])
        mass = law.cdf(ends[1]) - law.cdf(ends[0] - 1e-12)
        arguments = {name: np.array([x]) for name, x in parameters.items()}
        assert Censored(FAMILIES[name]).mean(*ends, **arguments) == pytest.approx(clipped, rel=1e-5)
        assert Truncated(FAMILIES[name]).mean(*ends, **arguments) == pytest.approx(
            inner / mass, rel=1e-5
        )


def test_the_scores_of_a_censored_row():
    frame = FRAME.assign(y=np.log(FRAME["y"]))
    model = sz.models.gamlss("censored(y, lower=0.5) ~ x", frame)
    fit, row = sz.estimate(model), frame.query("y < 0.5")[:1]
    found = sz.predict(model, fit, row, kind="parameters")
    law, scores = stats.norm(found["mu"].item(), found["sigma"].item()), sz.scores(model, fit, row)
    squares = law.cdf(0.5) ** 2 + integrate.quad(lambda y: law.pdf(y) ** 2, 0.5, 20)[0]
    assert scores["crps"] == pytest.approx(-integrate.quad(lambda y: law.sf(y) ** 2, 0.5, 20)[0])
    assert scores["quadratic"] == pytest.approx(2 * law.cdf(0.5) - squares)


def test_a_top_coded_logarithm_on_its_original_scale():
    logged = sz.models.gamlss("censored(log(y), upper=log(5)) ~ x", FRAME)
    plain = sz.models.gamlss("censored(y, upper=5) ~ x", FRAME, family="LOGNO")
    expected = sz.scores(plain, sz.estimate(plain))
    found = sz.scores(logged, sz.estimate(logged), original_scale=True)
    pd.testing.assert_series_equal(found, expected, rtol=1e-3)
    fits = {
        name: (x, sz.estimate(x).sample(400, random_seed=0))
        for name, x in enumerate([logged, plain])
    }
    assert np.ptp(sz.compare({str(k): v for k, v in fits.items()})["elpd"]) < 1
    whole = sz.models.gamlss("y ~ x", FRAME, family="LOGNO")
    with pytest.raises(ValueError, match="censor different rows"):
        sz.compare({"a": fits[1], "b": (whole, sz.estimate(whole).sample(100))})
    with pytest.raises(ValueError, match="same bounds"):
        sz.lr_test(sz.estimate(whole), sz.estimate(plain))


@pytest.mark.parametrize(
    ("left", "family", "message"),
    [
        ("censored(y)", "GA", "needs a bound"),
        ("censored(y, lower=5, upper=2)", "GA", "lower end is not below the upper one in 200 rows"),
        ("interval(high, low)", "GA", "Swap the two"),
        ("censored(y, lower=100)", "GA", "from below in every row"),
        ("censored(n, lower=0)", "GA", "leaves no value of the family GA"),
        ("truncated(y, lower=2)", "GA", "values outside its bounds"),
        ("truncated(n, lower=0)", "PO", "write lower=1"),
        ("interval(log(x), y)", "NO", r"log\(x\) is not defined"),
        ("censored(low, upper=3)", "NO", "'low' is missing"),
        ("censored(y, top=3)", "NO", "arguments are y, lower, upper"),
        ("Surv(y, n > 2)", "WEI", r"interval\(y, ended\)"),
    ],
)
def test_refusals(left, family, message):
    with pytest.raises(ValueError, match=message):
        sz.models.gamlss(f"{left} ~ cap", FRAME, family=family)
