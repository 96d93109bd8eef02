"""An island's lag is the mean. That is the model of the centred columns with lags of zero."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import BASE, assert_draws_have_pymcs_density, columbus_matrices

import spatialzoo as sz

pytestmark = pytest.mark.filterwarnings("ignore:.*island", "ignore:dropna")
COLUMNS = ["CRIME", "INC", "HOVAL"]
CALLS = {
    "sar": ("sar", "islands", {}),
    "durbin": ("sar", "one_way", {"durbin": True}),
    "sac": ("sac", "islands", {"durbin": ["INC"]}),
    "slx": ("linear", "islands", {"durbin": True}),
    "student": ("sar", "islands", {"errors": "student", "priors": {"nu": sz.priors.Fixed(4)}}),
}


def build(call, frame, **more):
    factory, graph, options = CALLS[call]
    labelled = pd.DataFrame(columbus_matrices()[graph], frame.index, frame.index)
    return getattr(sz.models, factory)(BASE, frame, labelled, **options, **more), labelled


@pytest.mark.parametrize("call", CALLS)
def test_it_is_the_centred_model_at_fitted_and_at_new_rows(city, call):
    held = np.isin(np.arange(49), [4, 7, 12])  # the first two are islands in one graph each
    frame = city.frame[COLUMNS].assign(CRIME=city.frame["CRIME"].mask(held))
    means, results = frame[~held].mean(), []
    for table, islands, origin in ((frame, "mean", 0), (frame - means, "zero", means["CRIME"])):
        model, graph = build(call, table, islands=islands, dropna=True)
        fit = sz.estimate(model)
        new = [
            sz.predict(model, fit, table[held], graph=graph, given=given, random_seed=0) + origin
            for given in ("neighbours", "covariates")
        ]
        figures = (fit.params, fit.std_errors)
        results.append(
            [
                *(each.drop("beta[Intercept]") for each in figures),
                fit.loglik,
                fit.fitted + origin,
                sz.impacts(model, fit)["total"],
                *new,
            ]
        )
    for ours, centred in zip(*results, strict=True):
        np.testing.assert_allclose(ours, centred, rtol=1e-4)


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e3), st.floats(-1e4, 1e4))
def test_rho_ignores_the_origin_and_the_unit(city, origin, unit, covariate_origin):
    moved = city.frame.assign(
        CRIME=unit * city.frame["CRIME"] + origin, INC=city.frame["INC"] + covariate_origin
    )
    first, second = (sz.estimate(build("durbin", frame)[0]) for frame in (city.frame, moved))
    assert second.params["rho"] == pytest.approx(first.params["rho"], abs=1e-5)


def test_the_draws_have_pymcs_density(city):
    model = build("durbin", city.frame)[0]
    assert_draws_have_pymcs_density(model, sz.sample(model, 600, chains=1, random_seed=0))


def test_the_first_rows_of_a_graph_of_earlier_sales_leave_rho_alone():
    rng, rows = np.random.default_rng(0), 600
    frame = pd.DataFrame(rng.random((rows, 3)), columns=["east", "north", "x"])
    frame["day"] = np.arange(rows) // 10
    graph = sz.weights.earlier(frame, ("east", "north"), "day", 5)
    weights = graph.transform("r").sparse.toarray()
    shocks = 2 * (frame["x"] - 0.5) + rng.normal(size=rows)
    frame["y"] = 100 + np.linalg.solve(np.eye(rows) - 0.6 * weights, shocks)
    fit = sz.estimate(sz.models.sar("y ~ x", frame, graph))
    assert abs(fit.params["rho"] - 0.6) < 3 * fit.std_errors["rho"] < 0.2


def test_binary_weights_sum_over_no_neighbours(city):
    mean, zero = (
        sz.estimate(build("sar", city.frame, row_standardize=False, islands=islands)[0])
        for islands in ("mean", "zero")
    )
    pd.testing.assert_series_equal(mean.params, zero.params)


def test_the_warning_says_which_lag_and_the_fits_do_not_mix(city):
    with pytest.warns(UserWarning, match="ids 5, 31. The spatial lag of an island is the mean"):
        mean = build("sar", city.frame)[0]
    with pytest.warns(UserWarning, match="island is zero"):
        zero = build("sar", city.frame, islands="zero")[0]
    with pytest.raises(ValueError, match="does not belong"):
        sz.predict(mean, sz.estimate(zero))
    with pytest.raises(ValueError, match="islands must be one of 'mean', 'zero'"):
        build("sar", city.frame, islands=True)
