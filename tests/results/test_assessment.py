"""What assessors need: z-scores of new sales, ratio studies, and scores in money."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import long_but

import spatialzoo as sz

M = sz.models


def rows(size, draw, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.random(size)
    return pd.DataFrame({"x": x, "y": draw(rng, x), "wall": rng.choice(["wood", "brick"], size)})


def student(rng, x):
    return np.exp(3 + x + 0.3 * rng.standard_t(4, len(x)))


def parameters(model, fit, new):
    found = sz.predict(model, fit, new, kind="parameters")
    return {name: x.to_numpy().reshape(-1, len(new)) for name, x in found.items()}


def from_tails(log_cdf, log_sf):
    """Of an equal mixture over the first axis."""
    lower, upper = (special.logsumexp(x, axis=0) - np.log(len(x)) for x in (log_cdf, log_sf))
    return np.where(lower < upper, special.ndtri_exp(lower), -special.ndtri_exp(upper))


@pytest.mark.parametrize("family", ["NO", "LOGNO", "TF", "GA"])
def test_z_scores_are_accurate_far_in_both_tails(family):
    model = M.gamlss("y ~ x", rows(300, student), family=family)
    fit = sz.estimate(model).sample(50, random_seed=0)
    y = {"NO": [-3e3, 40, 3e3], "TF": [-1e9, 40, 1e9], "LOGNO": [1e-9, 40, 1e12]}
    new = pd.DataFrame({"x": 0.5, "y": y.get(family, [1e-9, 40, 1e3])})
    p = parameters(model, fit, new)
    law = {
        "NO": lambda: stats.norm(p["mu"], p["sigma"]),
        "LOGNO": lambda: stats.lognorm(p["sigma"], scale=np.exp(p["mu"])),
        "TF": lambda: stats.t(p["nu"], p["mu"], p["sigma"]),
        "GA": lambda: stats.gamma(p["sigma"] ** -2, scale=p["mu"] * p["sigma"] ** 2),
    }[family]()
    expected = from_tails(law.logcdf(new["y"]), law.logsf(new["y"]))
    assert expected[0] < -7 and expected[2] > 7
    np.testing.assert_allclose(sz.residuals(model, fit, new), expected, rtol=1e-6)


def test_a_count_gets_a_place_within_its_mass():
    model = M.gamlss("y ~ x", rows(300, lambda rng, x: rng.poisson(np.exp(x))), family="PO")
    fit, new = sz.estimate(model), pd.DataFrame({"x": 0.5, "y": [0, 2, 60]})
    law = stats.poisson(parameters(model, fit, new)["mu"][0])
    shares = np.random.default_rng(3).random(3)
    expected = stats.norm.isf(law.sf(new["y"]) + (1 - shares) * law.pmf(new["y"]))
    np.testing.assert_allclose(sz.residuals(model, fit, new, random_seed=3), expected, rtol=1e-6)


def truncated(rng, x):
    return stats.truncnorm.rvs(-x, np.inf, x, random_state=rng)


@pytest.mark.parametrize(
    ("build", "draw"),
    [
        (
            lambda data: M.linear("y ~ x", data, family="probit"),
            lambda rng, x: 1 * (x + rng.normal(size=len(x)) > 0),
        ),
        (
            lambda data: M.linear("censored(y, lower=0, upper=1.5) ~ x", data),
            lambda rng, x: np.clip(x + rng.normal(size=len(x)), 0, 1.5),
        ),
        (lambda data: M.gamlss("truncated(y, lower=0) ~ x", data), truncated),
        (
            lambda data: M.gamlss("y ~ x", data, family="ZAGA"),
            lambda rng, x: rng.gamma(3, np.exp(x)) * (rng.random(len(x)) > 0.3),
        ),
    ],
    ids=["probit", "censored", "truncated", "zeros"],
)
def test_z_scores_of_bounded_responses_are_standard_normal(build, draw):
    model = build(rows(8_000, draw))
    z = sz.residuals(model, sz.estimate(model), rows(1_500, draw, seed=1), random_seed=0)
    assert stats.kstest(z, "norm").pvalue > 0.002


def test_a_new_row_without_a_response_has_no_z_score():
    frame = rows(100, student)
    model = M.linear("interval(y, y) ~ x", frame.assign(y=frame["y"].mask(frame.index < 3)))
    z = sz.residuals(model, sz.estimate(model), frame[:3].assign(y=[np.nan, 20, 30]))
    assert z.isna().tolist() == [True, False, False]


@pytest.mark.parametrize(
    "term",
    long_but(
        ["wall", "fe(wall)"], ["wall", "C(code)", "fe(wall)", "wall:x", "ps(x, by=wall, k=4)"]
    ),
)
def test_one_odd_house_does_not_stop_a_roll(term):
    frame = rows(120, student).assign(code=lambda f: 1 * (f["wall"] == "wood"))
    model = M.linear(f"log(y) ~ {term}", frame, sigma="wall")
    fit, new = sz.estimate(model), frame[:4].copy()
    new.loc[1, ["wall", "code"]] = "straw", 7
    calls = (
        lambda data, **given: sz.predict(model, fit, data, **given)[0, 0].to_pandas(),
        lambda data, **given: sz.predict(model, fit, data, kind="terms", **given)[0, 0, :, 1],
        lambda data, **given: sz.quantiles(model, fit, 0.9, data, original_scale=True, **given)[
            0.9
        ],
        lambda data, **given: sz.residuals(model, fit, data, **given),
    )
    for call in calls:
        with pytest.raises(ValueError, match=r"straw|7"):
            call(new)
        blank, averaged = (np.asarray(call(new, unseen=each)) for each in ("nan", "average"))
        assert np.isnan(blank[1]) and np.isfinite(averaged[1])
        for found in (blank, averaged):
            np.testing.assert_allclose(found[[0, 2, 3]], call(new.drop(1)))
    with pytest.warns(UserWarning, match="leave out 1 row"):
        scores = sz.scores(model, fit, new, unseen="nan")
    np.testing.assert_allclose(scores, sz.scores(model, fit, new.drop(1)))


@pytest.mark.parametrize(("log", "unit"), [("log", 1), ("log10", np.log(10))])
def test_student_scores_in_money(log, unit):
    model = M.linear(f"{log}(y) ~ x", rows(300, student), errors="student")
    fit, new = sz.estimate(model), rows(200, student, seed=1)
    p, y = parameters(model, fit, new), new["y"].to_numpy()
    law = stats.t(p["nu"][0], unit * p["mu"][0], unit * p["sigma"][0])
    lower, upper = np.exp(law.interval(0.95))
    found = sz.scores(model, fit, new, original_scale=True)
    expected = {
        "log": (law.logpdf(np.log(y)) - np.log(y)).mean(),
        "lpred": (law.logpdf(np.log(y)) - np.log(y)).sum(),
        "coverage_95": ((lower < y) & (y < upper)).mean(),
        "loss_gr": (upper - lower + 40 * np.abs(y - np.clip(y, lower, upper))).mean(),
        "quadratic": -np.inf,
    }
    np.testing.assert_allclose(found[list(expected)], list(expected.values()), rtol=1e-6)
    assert set(found.index[found.isna()]) == {"rmse", "pmad", "crps"}
    assert found.index.equals(sz.scores(model, fit, new).index)


def sales(size, seed=0):
    rng = np.random.default_rng(seed)
    price = np.exp(11 + 0.5 * rng.normal(size=size))
    return price * np.exp(0.2 * rng.normal(size=size)), price


def test_a_ratio_studys_intervals_are_as_wide_as_the_spread_between_samples():
    value, price = sales(400 * 300, seed=1)
    spread = sz.ratio_study(value, price, np.arange(len(price)) // 400).std()
    study = sz.ratio_study(*sales(4 * 400), np.arange(4 * 400) // 400, prob=0.9)
    for name in ("median_ratio", "cod", "prd", "prb"):
        lower, upper = study[f"{name}_lower"], study[f"{name}_upper"]
        assert ((lower < study[name]) & (study[name] < upper)).all()
        # The median's width varies by a fifth from sample to sample, and there are four.
        assert (upper - lower).mean() == pytest.approx(2 * 1.645 * spread[name], rel=0.25)


def test_a_groups_intervals_are_its_own():
    value, price = sales(53)
    study = sz.ratio_study(value, price, ["a"] * 3 + ["b"] * 50, prob=0.9)
    alone = sz.ratio_study(value[:2:-1], price[:2:-1], prob=0.9)
    np.testing.assert_allclose(study.loc["b"], alone.loc["all"])
    assert study.loc["a"].filter(like="_lower").isna().all()
    assert not alone.equals(sz.ratio_study(value[:2:-1], price[:2:-1], prob=0.9, random_seed=1))
    with pytest.raises(ValueError, match="prob must be between"):
        sz.ratio_study(value, price, prob=95)
