"""An estimate can be sent to another process, or cached, with the standard `pickle`."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zoo

import spatialzoo as sz

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # of fits to so few rows
NOISY = {"errors": "student", "sigma": "INC"}
MODELS = {name: (name, {}) for name in zoo.ARGUMENTS} | {
    "student sar": ("sar", NOISY),
    "student filter": ("spatial_filter", NOISY | {"priors": None}),
    "two graphs": (
        "sar",
        {"graph": (zoo.CITY.graph, zoo.ARGUMENTS["sac"]["error_graph"]), "priors": None},
    ),
    "transforms": ("sem", {"formula": "log(HOVAL) ~ scale(INC) + C(zone):I(X**2) + re(side)"}),
    "box-cox": ("gamlss", {"formula": "HOVAL ~ INC", "graph": None, "family": "BCCGo"}),
}


def assert_survives(model, fit):
    fresh = pickle.dumps(fit)
    report, draws = repr(fit), fit.sample(5, random_seed=0)  # these fill its caches
    for again in map(pickle.loads, (fresh, pickle.dumps(fit))):
        assert repr(again) == report
        pd.testing.assert_frame_equal(again.cov, fit.cov)
        pd.testing.assert_series_equal(again.fitted, fit.fitted)
        xr.testing.assert_equal(again.sample(5, random_seed=0), draws)
        np.testing.assert_array_equal(sz.predict(model, again), sz.predict(model, fit))


@pytest.mark.parametrize(("factory", "changes"), MODELS.values(), ids=MODELS)
def test_the_estimate_of_every_model(factory, changes):
    model = zoo.build(factory, **changes)
    assert_survives(model, sz.estimate(model))


def test_the_result_of_stepwise():
    start = sz.models.gamlss("HOVAL ~ 1", zoo.FRAME)
    assert_survives(*sz.stepwise(start, scope={"mu": ["INC", "side"]}))


def test_a_large_graph_with_its_factorisations(houses_1995):
    model = sz.models.sac("log(price) ~ age", houses_1995.frame, houses_1995.graph)
    assert_survives(model, sz.estimate(model))
