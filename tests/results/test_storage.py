import os
import signal
import subprocess
import sys

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
import zoo
from support import BASE

import spatialzoo as sz
from spatialzoo.priors import Fixed, Normal, NormalInverseGamma

pytestmark = pytest.mark.filterwarnings("ignore:The chains mix poorly")


@pytest.mark.long
def test_every_model_predicts_the_same_in_a_new_process(tmp_path):
    expected = {}
    for name in zoo.ARGUMENTS:
        model = zoo.build(name)
        sz.save(tmp_path / f"{name}.nc", model, fit := zoo.draw(model, 10))
        expected[name] = sz.predict(model, fit).values
    code = (
        "import glob, numpy, spatialzoo as sz\n"
        "numpy.savez('found', **{p[:-3]: sz.predict(*sz.load(p)).values for p in glob.glob('*.nc')})"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    found = np.load(tmp_path / "found.npz")
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-9)
    assert "rho" in az.from_netcdf(tmp_path / "sar.nc").posterior


@pytest.mark.filterwarnings("ignore:dropna")
def test_awkward_tables_and_priors_survive(city, tmp_path):
    frame = city.frame.assign(
        **{"a/b é": city.frame["INC"].mask(city.frame.index == 4).astype("Float64")},
        band=pd.cut(city.frame["X"], 3),
        day=pd.date_range("2020-01-01", periods=49),
        code=[f"{i:03d}" for i in city.frame.index],
        secret="not used",
    ).set_index(["day", "NEIG"])
    priors = {
        "beta": NormalInverseGamma(np.zeros(4), 50 * np.eye(4), 1, 1),
        "rho": Fixed([0.1, 0.2]),
    }
    graphs = (city.graph, sz.weights.knn(city.frame, ("X", "Y"), 3))
    model = sz.models.sar(
        "CRIME ~ `a/b é` + band", frame, graphs, ids="code", dropna=True, priors=priors
    )
    fit = zoo.draw(model)
    sz.save(path := tmp_path / "fit.nc", model, fit)
    again, loaded = sz.load(path)
    xr.testing.assert_equal(loaded, fit)
    xr.testing.assert_allclose(zoo.draw(again).posterior.to_dataset(), fit.posterior.to_dataset())
    pd.testing.assert_series_equal(
        sz.residuals(again, loaded), sz.residuals(model, fit), check_index_type=False
    )
    np.testing.assert_allclose(
        sz.predict(again, loaded, frame[:2]), sz.predict(model, fit)[..., :2]
    )
    assert b"not used" not in path.read_bytes()
    sz.save(path, again, loaded)  # over the file that it came from


def test_polygons_and_an_estimate(munich, tmp_path):
    priors = {"mu_beta": Normal({"Intercept": 6}, 1)}
    model = sz.models.gamlss(
        "rent ~ mrf(district)", munich.frame, munich.shapes, family=sz.families.GA, priors=priors
    )
    sz.save(tmp_path / "fit.nc", model, fit := sz.estimate(model))
    again, loaded = sz.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(sz.predict(again, loaded).squeeze(), fit.fitted)
    assert len(sz.plot.map(again, loaded).collections[0].get_paths()) == 411


def test_a_killed_save_leaves_the_old_file(base, base_fit, tmp_path):
    sz.save(path := tmp_path / "fit.nc", base, base_fit)
    before = path.read_bytes()
    code = (
        "import os, h5py, spatialzoo as sz\n"
        "model, fit = sz.load('fit.nc')\n"
        "write = h5py.Dataset.__setitem__\n"
        "def die(array, *arguments):\n"
        "    write(array, *arguments)\n"
        f"    array.name.endswith('rho') and os.kill(os.getpid(), {int(signal.SIGTERM)})\n"
        "h5py.Dataset.__setitem__ = die\n"
        "sz.save('fit.nc', model, fit.isel(draw=slice(5)))"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == -signal.SIGTERM
    assert path.read_bytes() == before


def test_files_that_cannot_be_loaded(base, base_fit, tmp_path):
    sz.save(path := tmp_path / "fit.nc", base, base_fit)
    whole = path.read_bytes()

    def edited(change):
        path.write_bytes(whole)
        with h5py.File(path, "r+") as content:
            change(content)

    for damage, message in (
        (lambda: path.write_bytes(whole[: len(whole) // 2]), "truncated"),
        (lambda: path.write_text("id,price\n"), "not a file that"),
        (lambda: base_fit.to_netcdf(path), "holds no spatialzoo model"),
        (lambda: edited(lambda f: f.attrs.create("spatialzoo_format", 99)), "newer format 99"),
        (
            lambda: edited(lambda f: f["posterior/rho"].__setitem__((0, 0), 0.0)),
            "numbers have changed",
        ),
        (
            lambda: edited(lambda f: f.create_dataset("huge", (10**12,), "f8", chunks=True)),
            "declares more",
        ),
        (
            lambda: edited(lambda f: f.__setitem__("away", h5py.ExternalLink("other.nc", "/"))),
            "links to",
        ),
    ):
        damage()
        with pytest.raises(ValueError, match=f"fit.nc.*{message}"):
            sz.load(path)
    with pytest.raises(FileNotFoundError, match=r"nothing\.nc"):
        sz.load(tmp_path / "nothing.nc")


def test_what_cannot_be_saved(city, base, base_fit, tmp_path):
    with sz.models.sar(BASE, city.frame, city.graph) as changed:
        pm.Potential("pull", -changed["rho"])

    class Mine(type(sz.families.NO)):
        links = {"mu": "identity", "sigma": "log"}  # noqa: RUF012

    own = sz.models.gamlss(BASE, city.frame, family=Mine())
    for model, fit, message in (
        (changed, base_fit, "changed.*to_netcdf"),
        (own, sz.estimate(own), "cannot hold a Mine"),
        (zoo.build("sar"), base_fit, "does not belong"),
    ):
        with pytest.raises(ValueError, match=message):
            sz.save(tmp_path / "fit.nc", model, fit)
    assert not os.listdir(tmp_path)
