"""Dates and periods in walks and splines, and surfaces in three variables."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spatialzoo as sz

STEPS = np.repeat([0, 1, 2, 4, 5, 6, 7, 9, 10, 11, 12, 13], 3)
Z = np.sin(STEPS / 2) + np.random.default_rng(0).normal(0, 0.2, len(STEPS))
CALENDARS = {
    "every fifth year": pd.Index(1950 + 5 * np.arange(16)),
    "tenths": pd.Index(np.arange(16) / 10),
    "years as text": pd.Index(map(str, range(1990, 2006))),
    "weeks": pd.date_range("2020-01-06", periods=16, freq="7D"),
    "month starts": pd.date_range("2019-11-01", periods=16, freq="MS"),
    "quarter ends": pd.date_range("2019-03-31", periods=16, freq="QE"),
    "days over a change of clocks": pd.date_range("2021-03-20", periods=16, tz="Europe/Berlin"),
    "hours over one": pd.date_range("2021-03-27 20:00", periods=16, freq="h", tz="Europe/Berlin"),
    "periods": pd.period_range("2019-11", periods=16, freq="M"),
    "python dates": pd.Index(pd.date_range("2020-02-20", periods=16).date),
    "categories": pd.CategoricalIndex(pd.period_range("2019Q1", periods=16, freq="Q")),
}


def fitted(term, times):
    model = sz.models.linear(f"z ~ {term}", pd.DataFrame({"t": times[STEPS], "z": Z}))
    return model, sz.estimate(model)


@pytest.mark.parametrize("calendar", CALENDARS)
def test_any_even_calendar_gives_the_fit_of_its_steps(calendar, tmp_path):
    times, numbers = CALENDARS[calendar], pd.RangeIndex(16)
    model, fit = fitted("ar1(t)", times)
    sz.save(tmp_path / "fit.nc", model, fit.sample(5, random_seed=0))
    loaded, draws = sz.load(tmp_path / "fit.nc")
    plain, plain_fit = fitted("ar1(t)", numbers)
    found = sz.predict(loaded, draws, pd.DataFrame({"t": times}), random_seed=1)
    expected = sz.predict(plain, plain_fit.sample(5, random_seed=0), {"t": numbers}, random_seed=1)
    np.testing.assert_allclose(found, expected, atol=1e-8)
    assert sz.effect(model, fit, "t").sizes["t"] == 14
    assert sz.effect(model, fit, "t", at=times[-3:]).sizes["t"] == 3
    assert len(sz.plot.effect(model, fit, "t").lines[0].get_xdata()) == 14
    plt.close("all")


@given(st.sets(st.integers(0, 30), min_size=3), st.integers(1, 9), st.integers(-99, 99))
def test_the_step_is_the_greatest_common_one(steps, width, origin):
    steps = np.array(sorted(steps))
    frame = pd.DataFrame(
        {"t": np.tile(origin + width * steps, 2), "z": np.cos(np.arange(2 * len(steps)))}
    )
    labels = sz.models.gamlss("z ~ rw(t)", frame).coords["t"]
    step = width * np.gcd.reduce(np.diff(steps))
    assert list(labels) == list(range(frame["t"].min(), frame["t"].max() + 1, step))


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (pd.Index([201911, 201912, *range(202001, 202013)]), "looks like dates"),
        (pd.Index([*range(201945, 201953), *range(202001, 202007)]), "looks like dates"),
        (
            pd.Index([10 * year + q for year in range(2017, 2021) for q in (1, 2, 3, 4)]),
            "looks like dates",
        ),
        (pd.Index(np.arange(14) ** 4), "evenly spaced"),
        (pd.Index(list("abcdefghijklmn")), "is text"),
    ],
)
def test_uneven_times_are_refused(times, message):
    with pytest.raises(ValueError, match=message):
        fitted("rw(t)", times)


@pytest.mark.parametrize("calendar", ["every fifth year", "days over a change of clocks"])
def test_independent_effects_share_the_steps_of_a_walk(calendar):
    model, fit = fitted("rw(t) + re(t)", CALENDARS[calendar])
    assert sz.effect(model, fit, "re(t)").sizes["t"] == 14
    assert len(sz.cross_validate(model, folds=3, groups="t", method="estimate")) == len(Z)


def test_a_time_between_two_steps_is_refused():
    model, fit = fitted("rw(t)", CALENDARS["month starts"])
    with pytest.raises(ValueError, match="between the steps of rw"):
        sz.predict(model, fit, {"t": pd.to_datetime(["2020-01-15"])})
    with pytest.raises(ValueError, match="must hold dates"):
        sz.predict(model, fit, {"t": [3]})


@pytest.mark.parametrize("options", ["k=5", "k=5, period=42"])
@pytest.mark.parametrize("calendar", ["weeks", "periods"])
def test_a_spline_of_times_is_that_of_their_numbers(calendar, options, tmp_path):
    times = CALENDARS[calendar]
    numbers = times.asi8 if calendar == "periods" else (times - pd.Timestamp("1970")).days
    (model, fit), (_, plain_fit) = (fitted(f"ps(t, {options})", each) for each in (times, numbers))
    np.testing.assert_allclose(fit.fitted, plain_fit.fitted, atol=1e-8)
    sz.save(tmp_path / "fit.nc", model, fit.sample(5, random_seed=0))
    assert sz.predict(*sz.load(tmp_path / "fit.nc"), {"t": times[:4]}).shape == (1, 5, 4)
    assert sz.effect(model, fit, "t")["t"].dtype.kind == "M"
    for scale in ("link", "response"):
        assert sz.plot.effect(model, fit, "t", scale=scale).has_data()
    plt.close("all")


def volume(rows=600):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((rows, 3)), columns=["u", "v", "t"])
    frame["g"] = rng.choice(["a", "b"], rows)
    return frame, rng.normal(0, 0.05, rows)


@pytest.mark.parametrize("trend", ["tensor", "anova"])
def test_a_trend_in_space_and_time_is_found(trend):
    frame, noise = volume()
    truth = np.sin(3 * frame["u"]) * frame["v"] * (1 + 2 * frame["t"] ** 2)
    model = sz.models.pspline(
        "z ~ 1", frame.assign(z=truth + noise), coords=["u", "v", "t"], knots=1, trend=trend
    )
    fit = sz.estimate(model)
    assert (fit.fitted - truth).std() < 0.4 * noise.std()
    assert len(sz.plot.map(model, fit)) == 6
    plt.close("all")


def test_a_surface_by_level_is_each_levels_own_fit():
    frame, noise = volume(300)
    frame["z"] = (
        np.where(frame["g"] == "a", np.sin(4 * frame["u"]), frame["u"] * frame["v"] ** 2) + noise
    )
    frame.loc[:3, ["u", "v", "g"]] = [[0, 0, "a"], [1, 1, "a"], [0, 0, "b"], [1, 1, "b"]]
    fixed = {"sigma": sz.priors.Fixed(0.05)}
    model = sz.models.linear("z ~ te(u, v, 2, by=g)", frame, priors=fixed)
    fit = sz.estimate(model)
    for _, rows in frame.groupby("g"):
        alone = sz.estimate(sz.models.linear("z ~ te(u, v, 2)", rows, priors=fixed))
        np.testing.assert_allclose(fit.fitted[rows.index], alone.fitted, atol=1e-3)
    assert [ax.get_title() for ax in sz.plot.map(model, fit)] == ["g = a", "g = b"]
    plt.close("all")
