"""Predictions without the offset, and for rows with unseen levels."""

import numpy as np
import pandas as pd
import pytest
import zoo

import spatialzoo as sz

FRAME = zoo.FRAME.assign(size=zoo.FRAME["DISCBD"] + 1)


def test_a_risk_is_the_mean_over_the_exposure_and_needs_none():
    model = sz.models.gamlss("HOVAL ~ offset(log(size)) + INC", FRAME, family="GA")
    fit = sz.estimate(model)
    risks = sz.predict(model, fit, FRAME[["INC"]], offset=False)
    np.testing.assert_allclose(risks, sz.predict(model, fit) / FRAME["size"].to_numpy())
    at_one = sz.quantiles(model, fit, 0.9, FRAME.assign(size=1))
    np.testing.assert_allclose(sz.quantiles(model, fit, 0.9, offset=False), at_one)


def test_on_a_graph_the_offset_cannot_be_left_out():
    model = sz.models.sar("HOVAL ~ offset(size) + INC", FRAME, zoo.CITY.graph)
    with pytest.raises(ValueError, match="moves its neighbours"):
        sz.predict(model, sz.estimate(model), offset=False)


@pytest.mark.parametrize(("column", "value"), [("side", "north"), ("zone", 99)])
@pytest.mark.parametrize(
    "factory", ["linear", "sar", "gamlss", "scaling_factors", "spatial_filter"]
)
def test_an_unseen_level_is_the_average_of_the_known_ones(factory, column, value):
    formula = {
        "scaling_factors": "HOVAL ~ scaled(INC) + side",
        "spatial_filter": "HOVAL ~ INC + side + C(zone)",
    }.get(factory, "HOVAL ~ ps(INC, k=2, by=side) + mrf(zone)")
    options = {"family": "NO"} if factory == "gamlss" else {"regions": {"zone": zoo.ZONES}}
    options |= {"durbin": ["side"]} if factory == "linear" else {}
    model = zoo.build(factory, formula=formula, **options)
    fit = zoo.draw(model, 5, tune=20, chains=1)

    def predict(level, **more):
        rows = zoo.FRAME.iloc[:3].copy()
        rows.loc[rows.index[1], column] = level
        return sz.predict(model, fit, rows, given="covariates", replace=True, **more).values

    with pytest.raises(ValueError, match="does not know"):
        predict(value)
    shares = zoo.FRAME[column].value_counts(normalize=True)
    expected = sum(share * predict(level) for level, share in shares.items())
    np.testing.assert_allclose(predict(value, unseen="average"), expected, rtol=1e-8)
    expected[..., 1] = np.nan
    np.testing.assert_allclose(predict(value, unseen="nan"), expected, rtol=1e-8)


def test_scores_and_quantiles_pass_over_unseen_levels():
    model = sz.models.linear("HOVAL ~ INC + side", FRAME)
    fit = sz.estimate(model)
    rows = pd.concat([FRAME.iloc[:5], FRAME.iloc[[5]].assign(side="north")])
    assert list(sz.quantiles(model, fit, 0.5, rows, unseen="nan")[0.5].isna()) == [False] * 5 + [
        True
    ]
    with pytest.warns(UserWarning, match="leave out 1 row"):
        found = sz.scores(model, fit, rows, unseen="nan")
    pd.testing.assert_series_equal(found, sz.scores(model, fit, rows[:5]))
