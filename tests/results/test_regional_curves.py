"""A term on the response scale, in named regions."""

import numpy as np
import pandas as pd
import pytest
from regional import lattice

import spatialzoo as sz

GRID = np.array([0.2, 0.8])


@pytest.fixture(scope="module")
def table():
    """Region 8 has no rows. Each state is a row of the lattice."""
    rng = np.random.default_rng(0)
    r, (x, z) = np.repeat(np.arange(8), 40), rng.random((2, 320))
    y = r + (1 + r / 4) * x + (3 - r / 2) * z**2 + rng.normal(0, 0.1, 320)
    return pd.DataFrame({"r": r, "state": r // 3, "x": x, "z": z, "y": y})


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ scaled(x) + scaled(ps(z, k=3), anchor=0) + mrf(r) + re(r)",
        "y ~ scaled(x) + z + C(state) + mrf(r)",
        "y ~ ps(x, k=3) + z + re(state) + mrf(r)",
        "y ~ x + z + re(r)",
    ],
)
def test_a_regions_curve_is_its_prediction(table, formula):
    if "scaled" in formula:
        model = sz.models.scaling_factors(formula, table, lattice(3), region="r")
    else:
        model = sz.models.gamlss(formula, table, lattice(3))
    fit = sz.estimate(model).sample(3, random_seed=0)
    rows = pd.DataFrame({"r": [7, 7, 1, 1], "x": np.tile(GRID, 2)})
    expected = sz.predict(model, fit, rows.assign(z=table["z"].mean(), state=rows["r"] // 3))
    curves = sz.effect(model, fit, "x", at=GRID, regions=[7, 1], scale="response")
    assert curves.dims == ("chain", "draw", "r", "x")
    np.testing.assert_allclose(curves.to_numpy().reshape(1, 3, 4), expected)
    np.testing.assert_allclose(sz.effect(model, fit, "x", at=rows, scale="response"), expected)


def test_a_region_without_rows_and_a_new_group(table):
    model = sz.models.gamlss("y ~ x + re(state) + mrf(r)", table, lattice(3))
    fit = sz.estimate(model)
    average = sz.effect(model, fit, "x", at=GRID, scale="response").squeeze()
    curves = sz.effect(model, fit, "x", at=GRID, regions="all", scale="response").squeeze()
    np.testing.assert_allclose(curves.sel(r=8), average + fit.params["mu_mrf_r[8]"])
    new = sz.effect(model, fit, "x", at={"x": GRID, "state": [9, 9]}, scale="response")
    np.testing.assert_allclose(new.squeeze(), average)


def test_refusals(table):
    model = sz.models.gamlss("y ~ x + re(state) + re(r)", table)
    fit = sz.estimate(model)
    with pytest.raises(ValueError, match="could mean"):
        sz.effect(model, fit, "x", regions=[1], scale="response")
    with pytest.raises(ValueError, match="scale='response'"):
        sz.effect(model, fit, "x", regions=[1])
