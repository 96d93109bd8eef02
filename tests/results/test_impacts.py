import numpy as np
import pytest
from support import BASE, CASES, Dense, each_draw, estimated_values

import spatialzoo as sz


def dense_effects(dense, draw, own, lagged=()):
    """The n by n derivatives of E[y], from each row's own slope and its slope through each lag."""
    direct = np.diag(own * np.ones(49))
    direct = direct + sum(w * slope for w, slope in zip(dense.durbin, lagged, strict=True))
    return np.linalg.solve(dense.filters(**draw)[0], direct)


def assert_impacts(found, matrix, **tolerance):
    direct, total = np.trace(matrix) / 49, matrix.sum() / 49
    values = [found[name] for name in ("direct", "indirect", "total")]
    np.testing.assert_allclose(
        values, [direct, total - direct, total], **{"atol": 1e-7, "rtol": 1e-6} | tolerance
    )


@pytest.mark.parametrize("case", CASES)
def test_against_the_dense_inverse(case):
    dense = Dense(case)
    fit = sz.sample(dense.model, 400, chains=1, random_seed=0)
    found = sz.impacts(dense.model, fit)
    assert found["total"].dims == ("chain", "draw", "covariate")
    assert found["covariate"].values.tolist() == ["INC", "HOVAL"]
    for number, draw in list(enumerate(each_draw(fit)))[::20]:
        for j in range(2):
            matrix = dense_effects(dense, draw, draw["beta"][1 + j], draw["beta"][3 + j :: 2])
            assert_impacts(found.isel(chain=0, draw=number, covariate=j), matrix)


@pytest.mark.parametrize("case", ["sar-binary", "durbin", "pair-binary-durbin", "slx"])
def test_orders_are_the_terms_of_the_power_series(case):
    dense = Dense(case)
    fit = sz.estimate(dense.model)
    draw, found = (
        estimated_values(fit),
        sz.impacts(dense.model, fit, orders=4).isel(chain=0, draw=0, covariate=0),
    )
    step = np.eye(49) - dense.filters(**draw)[0]
    lagged = sum(
        (w * b for w, b in zip(dense.durbin, draw["beta"][3::2], strict=True)), np.zeros((49, 49))
    )
    for k in range(5):
        matrix = np.linalg.matrix_power(step, k) * draw["beta"][1]
        matrix += np.linalg.matrix_power(step, k - 1) @ lagged if k else 0
        assert_impacts(found.sel(order=k), matrix)
    assert sz.impacts(dense.model, fit, orders=[3, 1])["order"].values.tolist() == [3, 1]


@pytest.mark.parametrize("case", ["sar", "sar-one-way-islands", "pair-binary-durbin", "slx"])
@pytest.mark.filterwarnings("ignore:The 13 coefficients absorb")
def test_by_variable_goes_through_powers_logs_and_interactions(case):
    dense = Dense(case, "CRIME ~ INC + I(INC**2) + log(HOVAL) + INC:HOVAL")
    fit = sz.sample(dense.model, 100, chains=1, random_seed=0)
    found = sz.impacts(dense.model, fit, by="variable")
    income, value = dense.frame["INC"].to_numpy(), dense.frame["HOVAL"].to_numpy()
    slopes = {
        "INC": [1 + 0 * income, 2 * income, 0 * income, value],
        "HOVAL": [0 * value, 0 * value, 1 / value, income],
    }
    for number, draw in list(enumerate(each_draw(fit)))[::25]:
        for name, columns in slopes.items():
            own, *lagged = draw["beta"][1:].reshape(-1, 4) @ np.array(columns)
            matrix = dense_effects(dense, draw, own, lagged)
            assert_impacts(found.sel(chain=0, draw=number, covariate=name), matrix)


def test_by_variable_for_factors_and_splines():
    dense = Dense("sar", "CRIME ~ C(CP) * HOVAL + ps(INC, k=5, edf=4) + re(EW)")
    fit = sz.estimate(dense.model)
    draw, frame = estimated_values(fit), dense.frame
    found = sz.impacts(dense.model, fit, by="variable").isel(chain=0, draw=0)
    assert found["covariate"].values.tolist() == ["CP[T.1]", "HOVAL", "INC"]
    change = draw["beta"][1] + draw["beta"][3] * frame["HOVAL"].to_numpy()
    assert_impacts(found.sel(covariate="CP[T.1]"), dense_effects(dense, draw, change))
    with pytest.warns(UserWarning, match="outside its fitted range"):
        above, below = (
            sz.effect(dense.model, fit, "INC", at=frame["INC"] + h).values.ravel()
            for h in (1e-4, -1e-4)
        )
    assert_impacts(found.sel(covariate="INC"), dense_effects(dense, draw, (above - below) / 2e-4))


def test_reported_values(city):
    model = sz.models.sar(f"{BASE} + I(INC**2)", city.frame, city.graph)
    for by, expected in (("column", -1.5633), ("variable", -1.7708)):
        total = sz.impacts(model, sz.estimate(model), by=by)["total"].sel(covariate="INC")
        assert total.item() == pytest.approx(expected, abs=5e-5)


def test_a_step_has_no_marginal_effect(city):
    model = sz.models.sar("CRIME ~ I(INC > 10) + HOVAL", city.frame, city.graph)
    with pytest.warns(UserWarning, match="'INC' enters through a step"):
        assert sz.impacts(model, sz.estimate(model), by="variable").sizes["covariate"] == 1


def test_refusals(city, base, base_fit):
    empty = sz.models.sar("CRIME ~ 1", city.frame, city.graph)
    with pytest.raises(ValueError, match="no covariates"):
        sz.impacts(empty, sz.estimate(empty))
    for other in (
        empty,
        Dense("sem").model,
        Dense("sar-knn").model,
        sz.models.linear(BASE, city.frame),
    ):
        with pytest.raises(ValueError, match="does not belong to this model"):
            sz.impacts(other, base_fit)
    with pytest.raises(TypeError, match=r"pm\.Model"):
        sz.impacts(base_fit, base)
