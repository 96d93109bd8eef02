"""Impacts in each unit, against finite differences of `sz.predict`."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zoo
from support import long_but

import spatialzoo as sz
from spatialzoo.results import impacts as module

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# A corner of Columbus, as a direct impact takes two predictions for each row. Its last is an island.
ROWS = 16
FRAME = zoo.FRAME.iloc[:ROWS].assign(
    kind=np.resize(["a", "b", "c"], ROWS),
    zone=np.arange(ROWS) // 4,
    risky=np.resize([1, 0, 0, 1, 1], ROWS),
    count=lambda frame: (frame["HOVAL"] // 5).astype(int),
    times=np.resize([1, 3], ROWS),
)
IDS = FRAME.index.tolist()
CHAIN = {a: [b for b in IDS[:-1] if a != IDS[-1] and 0 < abs(a - b) <= 2] for a in IDS}
RING = {a: [IDS[i - 5], IDS[(i + 5) % ROWS]] for i, a in enumerate(IDS)}
ZONES = {0: [1], 1: [0, 2], 2: [1, 3], 3: [2]}
PANEL = pd.DataFrame({"unit": np.tile(np.arange(4), 6), "year": np.arange(24) // 4}).join(
    zoo.FRAME[["HOVAL", "INC", "CRIME"]].reset_index(drop=True)
)
PANEL["kind"] = np.resize(["a", "b", "c", "b", "a"], 24)
RIGHT, OF_PANEL = "log(INC) + kind + CRIME", {"ids": "unit", "time": "year"}
LOG = f"log(HOVAL) ~ {RIGHT}"
MODELS = {
    "linear": lambda: sz.models.linear(LOG, FRAME, sigma="INC"),
    "durbin": lambda: sz.models.sar(LOG, FRAME, CHAIN, durbin=["log(INC)", "kind"]),
    "slx": lambda: sz.models.linear(LOG, FRAME, CHAIN, durbin=True, sigma="INC"),
    "sem": lambda: sz.models.sem(f"log10(HOVAL) ~ {RIGHT}", FRAME, CHAIN),
    "sac": lambda: sz.models.sac(LOG, FRAME, CHAIN, error_graph=RING),
    "two graphs": lambda: sz.models.sar(LOG, FRAME, [CHAIN, RING], durbin=["log(INC)"]),
    "uneven": lambda: sz.models.sar(LOG, FRAME, CHAIN, sigma="X"),
    "curve": lambda: sz.models.sar("log(HOVAL) ~ ps(INC, k=4) + kind * CRIME", FRAME, CHAIN),
    "gp slopes": lambda: sz.models.sar(f"{LOG} + gp(X, Y, by=INC)", FRAME, CHAIN),
    "tobit": lambda: sz.models.sar(f"censored(log(HOVAL), 3, 4.2) ~ {RIGHT}", FRAME, CHAIN),
    "probit": lambda: sz.models.sar("risky ~ INC + CRIME", FRAME, CHAIN, family="probit"),
    "panel": lambda: sz.models.sar(f"{LOG} + fe(unit)", PANEL, ZONES, durbin=True, **OF_PANEL),
    "gamma": lambda: sz.models.gamlss(
        "HOVAL ~ ps(INC, k=4) + kind + CRIME + re(zone, by=INC)", FRAME, family="GA"
    ),
    "lognormal": lambda: sz.models.gamlss(
        f"HOVAL ~ {RIGHT}", FRAME, family="LOGNO", sigma="INC + kind"
    ),
    "logged": lambda: sz.models.gamlss(LOG, FRAME, sigma="INC"),
    "counts": lambda: sz.models.gamlss(
        "count ~ offset(log(INC)) + kind + CRIME", FRAME, family="PO"
    ),
    "scaled": lambda: sz.models.scaling_factors(
        "HOVAL ~ scaled(ps(INC, k=4)) + kind + CRIME", FRAME, ZONES, region="zone", family="GA"
    ),
    "filter": lambda: sz.models.spatial_filter(
        LOG, FRAME, RING, max_vectors=2, varying=["Intercept", "log(INC)"]
    ),
}
QUICK = ["durbin", "lognormal", "scaled"]
TOLERANCE = {"rtol": 2e-4, "atol": 1e-7}  # the interpolation over rho is good to 1e-5


@cache
def fitted(name):
    model = MODELS[name]()
    return model, sz.sample(model, 12, tune=30, chains=1, random_seed=0)


def difference(name, low, high, own=None, **options):
    """By draw: the mean change in the predictions; or with `own`, of each row changed alone."""

    def predicted(frame):
        return sz.predict(*fitted(name), frame, given="covariates", replace=True, **options).values

    if own is None:
        return (predicted(high) - predicted(low)).mean(axis=-1)
    changes = []
    for row in range(len(own)):
        only = np.arange(len(own)) == row
        ends = (pd.concat([own[~only], end[only]]).loc[own.index] for end in (high, low))
        changes.append(np.subtract(*map(predicted, ends))[..., row])
    return np.mean(changes, axis=0)


def slope(name, frame, column, unit, *, alone=False, **options):
    low, high = (frame.assign(**{column: frame[column] + x * unit}) for x in (-1e-5, 1e-5))
    return difference(name, low, high, frame if alone else None, **options) / 2e-5


def scales(name):
    is_logged = name not in ("probit", "gamma", "lognormal", "counts", "scaled")
    return [{}, {"original_scale": True}] if is_logged else [{}]


@pytest.mark.parametrize("name", long_but(QUICK, MODELS))
def test_totals_in_each_unit(name):
    frame = PANEL if name == "panel" else FRAME
    for options in scales(name):
        found = sz.impacts(*fitted(name), per={"INC": "percent", "CRIME": 10}, **options)["total"]
        by_sd = sz.impacts(*fitted(name), per="sd", **options)["total"]
        curve = sz.impacts(*fitted(name), at={"INC": [9, 15]}, per="percent", **options)["total"]
        for values, rows, column, unit in (
            (found, frame, "INC", frame["INC"] / 100),
            (found, frame, "CRIME", 10),
            (by_sd, frame, "INC", frame["INC"].std()),
            (curve.sel(at=15), frame.assign(INC=15.0), "INC", 0.15),
        ):
            expected = slope(name, rows, column, unit, **options)
            np.testing.assert_allclose(values.sel(covariate=column), expected, **TOLERANCE)
        if name != "probit" and (name != "tobit" or options):  # their levels count as slopes
            expected = difference(name, frame.assign(kind="a"), frame.assign(kind="c"), **options)
            np.testing.assert_allclose(by_sd.sel(covariate="kind[T.c]"), expected, **TOLERANCE)


@pytest.mark.long
@pytest.mark.parametrize("name", ["durbin", "slx", "two graphs", "gp slopes", "tobit", "panel"])
def test_direct_impacts_in_money(name):
    frame, options = PANEL if name == "panel" else FRAME, {"original_scale": True}
    found = sz.impacts(*fitted(name), per={"INC": "percent"}, **options)["direct"]
    expected = slope(name, frame, "INC", frame["INC"] / 100, alone=True, **options)
    np.testing.assert_allclose(found.sel(covariate="INC"), expected, **TOLERANCE)
    expected = difference(name, frame.assign(kind="a"), frame.assign(kind="b"), frame, **options)
    np.testing.assert_allclose(found.sel(covariate="kind[T.b]"), expected, **TOLERANCE)


@pytest.mark.long
def test_a_dynamic_panel_in_money():
    model = sz.models.sar(f"{LOG} + fe(unit)", PANEL, ZONES, dynamic=True, **OF_PANEL)
    fit, expected = sz.sample(model, 12, tune=30, chains=1, random_seed=0), []
    for year in range(1, 6):
        now = PANEL["year"] == year
        high, low = (
            sz.predict(
                model,
                fit,
                PANEL.assign(CRIME=PANEL["CRIME"] + side * now),
                given="covariates",
                replace=True,
                original_scale=True,
            )
            for side in (1e-4, -1e-4)
        )
        expected.append((high - low).values[..., 4 * year - 4 : 4 * year].mean(axis=-1) / 2e-4)
    found = sz.impacts(model, fit, original_scale=True)["total"].sel(covariate="CRIME")
    np.testing.assert_allclose(found, np.mean(expected, axis=0), **TOLERANCE)
    with pytest.raises(ValueError, match="Drop original_scale"):
        sz.impacts(model, fit, original_scale=True, horizon=3)
    paths = sz.impacts(model, fit, at={"INC": [10, 20]}, horizon=[0, 3])["total"]
    np.testing.assert_allclose(paths.sel(at=10), 2 * paths.sel(at=20), rtol=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("name", ["gp slopes", "tobit"])
def test_many_slopes_need_no_dense_design(name, monkeypatch):
    expected = sz.impacts(*fitted(name), by="variable")
    monkeypatch.setattr(module, "_MOST_DENSE_ENTRIES", -1)
    monkeypatch.setattr("spatialzoo.results.shifts._MOST_DENSE_COLUMNS", 0)
    xr.testing.assert_allclose(sz.impacts(*fitted(name), by="variable"), expected, **TOLERANCE)


def test_an_elasticity_and_case_weights():
    options = {"formula": f"HOVAL ~ {RIGHT}", "family": "GA"}
    model = sz.models.gamlss(data=FRAME, case_weights="times", **options)
    fit = sz.estimate(model)
    found = sz.impacts(model, fit, per="percent", scale="latent").sel(covariate="INC")
    assert 100 * found["total"].item() == pytest.approx(fit.params["mu_beta[log(INC)]"])
    assert (found["indirect"].item(), found["per"].item()) == (0, "percent")
    repeated = sz.models.gamlss(
        data=FRAME.loc[FRAME.index.repeat(FRAME["times"])].reset_index(), **options
    )
    expected = sz.impacts(repeated, sz.estimate(repeated))
    xr.testing.assert_allclose(sz.impacts(model, fit), expected, rtol=1e-3)


def test_curves_of_two_variables():
    found = sz.impacts(*fitted("durbin"), at={"CRIME": [20, 10], "INC": [10, 12]})["total"]
    assert found.dims == ("chain", "draw", "covariate", "at")
    assert found.sel(covariate="INC").dropna("at")["at"].values.tolist() == [10, 12]
    with pytest.warns(UserWarning, match="beyond the data's 'INC'"):
        sz.impacts(*fitted("durbin"), at={"INC": 1000})


def test_a_step_in_another_unit_gets_a_warning():
    with pytest.warns(UserWarning, match="change of 1000 in 'INC'"):
        sz.impacts(*fitted("durbin"), per={"INC": 1000})


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("durbin", {"per": {"log(INC)": 10}}, r"'log\(INC\)' is none"),
        ("durbin", {"per": {"kind": "sd"}}, "'kind' changes in steps"),
        ("durbin", {"per": "percentage"}, "not 'percentage' for 'INC'"),
        ("durbin", {"per": {"INC": 0}}, "other than zero"),
        ("durbin", {"at": {"INC": [1, np.nan]}}, "finite numbers for 'INC'"),
        ("durbin", {"at": {"CRIME": [-1]}, "per": "percent"}, "'CRIME' has negative"),
        ("durbin", {"original_scale": True, "orders": 2}, "Drop original_scale"),
        ("lognormal", {"original_scale": True}, "the response is HOVAL"),
        ("lognormal", {"orders": 2}, "leave out orders"),
    ],
)
def test_refusals(name, options, message):
    with pytest.raises(ValueError, match=message):
        sz.impacts(*fitted(name), **options)
