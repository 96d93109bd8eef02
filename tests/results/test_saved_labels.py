"""Labels, attributes and permissions come back from a file as they went in."""

import datetime
import os
import stat
import uuid
from decimal import Decimal
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zoo
from dateutil import tz
from support import long_but

import spatialzoo as sz

DAYS = pd.DatetimeIndex(pd.date_range("2021-03-01", periods=49), freq=None)  # the clocks change
LABELS = {
    "dates": DAYS.as_unit("s"),
    "nanoseconds": DAYS.as_unit("ns") + pd.Timedelta(1, "ns"),
    "historic": pd.date_range("1500-01-01", periods=49, unit="s"),
    "zone": DAYS.tz_localize("Europe/Berlin"),
    "utc": DAYS.tz_localize("UTC"),
    "offset": DAYS.tz_localize("+05:30"),
    "quarters": pd.period_range("2000Q1", periods=49, freq="Q-MAR"),
    "durations": pd.to_timedelta(np.arange(49) * 90, "min"),
    "python dates": pd.Index(DAYS.date),
    "clock": pd.Index([datetime.time(9, minute) for minute in range(49)]),
    "spans": pd.interval_range(pd.Timestamp("2021-03-01", tz="Europe/Berlin"), periods=49),
    "decimals": pd.Index([Decimal(i) / 4 for i in range(49)]),
    "uuids": pd.Index([uuid.UUID(int=i) for i in range(49)]),
}
FRAME = zoo.FRAME[["HOVAL", "INC", "X", "Y"]]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.nc"


def round_trip(path, model, fit):
    sz.save(path, model, fit)
    again, loaded = sz.load(path)
    xr.testing.assert_identical(loaded, fit)
    xr.testing.assert_allclose(sz.predict(again, loaded), sz.predict(model, fit))
    return again, loaded


@pytest.mark.parametrize("kind", long_but(list(LABELS)[::3], LABELS))
def test_labels_as_the_index_and_as_levels(kind, path):
    labels = LABELS[kind].rename("when")[np.r_[1:49, 0]]
    frame = FRAME.assign(g=pd.Categorical(labels[np.arange(49) % 4 * 15]))
    frame = frame.assign(h=pd.Categorical(labels[np.arange(49) % 3])).set_axis(labels)
    model = sz.models.linear("HOVAL ~ INC + re(g) + h", frame)
    fit = zoo.draw(model, 5, tune=5)
    again, loaded = round_trip(path, model, fit)
    pd.testing.assert_index_equal(sz.residuals(again, loaded).index, labels)
    new = frame[::-7]
    np.testing.assert_allclose(sz.predict(again, loaded, new), sz.predict(model, fit)[..., ::-7])
    assert az.from_netcdf(path).posterior["re_g"].shape == (2, 5, 4)


@pytest.mark.parametrize(
    "index",
    [
        pd.MultiIndex.from_arrays([LABELS["zone"], LABELS["quarters"]], names=["day", "quarter"]),
        DAYS.where(np.arange(49) != 3),
        LABELS["quarters"].where(np.arange(49) != 3),
        pd.CategoricalIndex(LABELS["zone"], ordered=True),
    ],
    ids=["two levels", "a missing date", "a missing period", "categories"],
)
def test_compound_and_incomplete_indexes(index, path):
    model = sz.models.linear("HOVAL ~ INC", FRAME.set_axis(index))
    found = sz.residuals(*round_trip(path, model, zoo.draw(model, 5))).index
    pd.testing.assert_index_equal(found, index)


@pytest.mark.parametrize("term", ["re(when)", "when"])
@pytest.mark.parametrize("factory", ["linear", "gamlss"])
@pytest.mark.parametrize("make", [pd.date_range, pd.period_range])
def test_the_effect_of_levels_that_are_times(make, factory, term):
    times = make("2020-01-01", periods=3, freq="D")
    frame = pd.DataFrame({"when": pd.Categorical(times.repeat(10))})
    frame["y"] = np.repeat([0, 5, 10], 10) + np.random.default_rng(0).normal(size=30)
    model = getattr(sz.models, factory)(f"y ~ {term}", frame)
    effect = sz.effect(model, sz.estimate(model), term)
    np.testing.assert_allclose(np.diff(effect.squeeze()), 5, atol=1.5)


def test_a_zone_of_dateutil_keeps_its_name(path):
    try:
        days = DAYS.tz_localize(tz.gettz("Asia/Tokyo"))
    except AttributeError:
        pytest.skip("pandas 2 cannot use the zones of dateutil 4")
    model = sz.models.linear("HOVAL ~ INC", FRAME.set_axis(days))
    sz.save(path, model, sz.estimate(model))
    pd.testing.assert_index_equal(
        sz.residuals(*sz.load(path)).index, DAYS.tz_localize("Asia/Tokyo")
    )


@pytest.mark.parametrize("kind", ["zone", "quarters", "durations", "python dates"])
def test_times_as_the_ids_of_a_graph(kind, path):
    ids = LABELS[kind]
    chain = {ids[i]: [ids[j] for j in (i - 1, i + 1) if 0 <= j < 49] for i in range(49)}
    model = sz.models.sar("HOVAL ~ INC", FRAME.assign(when=ids)[::-1], chain, ids="when")
    round_trip(path, model, zoo.draw(model, 5))


@pytest.mark.parametrize("kind", ["dates", "zone", "quarters", "durations", "python dates"])
def test_the_advice_for_a_column_of_times_works(kind):
    data = FRAME.assign(when=LABELS[kind][np.arange(49) % 4])
    with pytest.raises(TypeError, match="For a level for each") as refusal:
        sz.models.linear("HOVAL ~ when", data)
    as_levels, as_number = str(refusal.value).split(", use ")[1][:-1].split("; for a number, ")
    for advice, coefficients in ((as_levels, 4), (as_number, 2)):
        mended = data.assign(when=eval(advice, {"data": data, "pd": pd}))
        assert len(sz.models.linear("HOVAL ~ when", mended).coords["coef"]) == coefficients


def test_attributes_and_groups_of_the_user(base, path):
    fit = zoo.draw(base, 20)
    attributes = {
        "sample_dims": ["chain", "draw"],
        "one": ["sample"],
        "nothing": None,
        "empty": [],
        "flag": True,
        "mixed": (1, "a"),
        "seed": 2**100,
        "settings": {"depth": 10, "when": datetime.date(2020, 1, 1)},
        "text that looks like a list": '["a"]',
    }
    for owner in (fit, fit["posterior"], fit["posterior"]["rho"]):
        owner.attrs.update(attributes)
    fit["stacked"] = fit["posterior"].to_dataset().stack(sample=("chain", "draw"))
    loaded = round_trip(path, base, fit)[1]
    for owner in (loaded, loaded["posterior"], loaded["posterior"]["rho"]):
        assert {key: owner.attrs[key] for key in attributes} == attributes
    for tree in (loaded, az.from_netcdf(path)):
        assert tree["posterior"].attrs["sample_dims"] == ["chain", "draw"]
    az.plot_trace(loaded, var_names="rho", backend="none")


def test_times_that_the_user_adds_to_a_fit(base, path):
    fit = zoo.draw(base, 5)
    times = {kind: ("row", LABELS[kind]) for kind in ("zone", "quarters", "durations", "historic")}
    fit["as_variables"] = xr.Dataset(times)
    fit["as_coords"] = xr.Dataset(coords=times)
    loaded = round_trip(path, base, fit)[1]
    assert str(loaded["as_coords"]["zone"].to_index().tz) == "Europe/Berlin"


def test_an_attribute_that_is_code_is_saved_as_text_with_a_warning(base, path):
    fit = zoo.draw(base, 5)
    fit.attrs["link"] = np.log
    with pytest.warns(UserWarning, match="'link' is saved as text"):
        sz.save(path, base, fit)
    assert "log" in sz.load(path)[1].attrs["link"]
    assert fit.attrs["link"] is np.log


def test_format_1_gets_its_attributes_and_dates_back():
    model, fit = sz.load(Path(__file__).parents[1] / "saved" / "format_1_dates_from_pymc.nc")
    assert fit["posterior"].attrs["sample_dims"] == ["chain", "draw"]
    assert list(fit["posterior"]["quarter"].to_index().month) == [1, 4, 7]
    az.plot_trace(fit, var_names="sigma", backend="none")
    assert sz.effect(model, fit, "re_quarter").sizes["quarter"] == 3


@pytest.mark.skipif(os.name != "posix", reason="modes and owners are POSIX's")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444], ids=oct)
def test_saving_over_a_file_keeps_its_permissions(base, base_fit, path, mode):
    path.write_text("old")
    path.chmod(mode)
    if os.geteuid() == 0:
        os.chown(path, 12, 34)
    os.utime(path, (0, 0))
    before = path.stat()
    (link := path.with_name("link.nc")).symlink_to(path)
    sz.save(link, base, base_fit)
    after = path.stat()
    assert (after.st_uid, after.st_gid) == (before.st_uid, before.st_gid)
    assert stat.S_IMODE(after.st_mode) == mode
    assert after.st_mtime > 0
    assert link.is_symlink()


def test_the_home_folder_and_a_new_file(base, base_fit, path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(path.parent))
    sz.save("~/fit.nc", base, base_fit)
    assert "rho" in sz.load("~/fit.nc")[1].posterior
    (ordinary := path.with_name("other")).touch()
    assert path.stat().st_mode == ordinary.stat().st_mode
    with pytest.raises(IsADirectoryError, match="Name a file"):
        sz.save("~", base, base_fit)
