import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import BASE, CASES, Dense, columbus_matrices, each_draw, estimated_values

import spatialzoo as sz

pytestmark = pytest.mark.filterwarnings("ignore:.*island", "ignore:dropna")
HELD = [9, 10, 11, 30]


def conditional(mean, covariance, y, held):
    rest = np.delete(np.arange(len(y)), held)
    slopes = np.linalg.solve(covariance[np.ix_(rest, rest)], covariance[np.ix_(rest, held)]).T
    spread = covariance[np.ix_(held, held)] - slopes @ covariance[np.ix_(rest, held)]
    return mean[held] + slopes @ (y - mean)[rest], spread


def without_held_rows(case, frame):
    factory, names, options = CASES[case]
    graphs = {k: pd.DataFrame(m, frame.index, frame.index) for k, m in columbus_matrices().items()}
    graph = tuple(graphs[name] for name in names)
    error = (graphs[options["error_graph"]],) if "error_graph" in options else ()
    options = options | ({"error_graph": error[0]} if error else {})
    masked = frame.assign(CRIME=frame["CRIME"].mask(frame.index.isin(frame.index[HELD])))
    return getattr(sz.models, factory)(BASE, masked, graph, dropna=True, **options), graph + error


@pytest.mark.parametrize("case", CASES)
def test_new_rows_against_the_dense_conditional(city, case):
    dense, (model, graph) = Dense(case), without_held_rows(case, city.frame)
    fit = sz.sample(model, 60, chains=1, random_seed=0)
    new = city.frame.iloc[HELD][["OPEN", "HOVAL", "INC"]]
    found, reduced = (
        sz.predict(model, fit, new, graph=graph, kind="parameters", given=given).isel(chain=0)
        for given in ("neighbours", "covariates")
    )
    for number, draw in list(enumerate(each_draw(fit)))[::15]:
        mean, covariance = dense.moments(**draw)
        centre, spread = conditional(mean, covariance, dense.y, HELD)
        np.testing.assert_allclose(found["mu"][number], centre)
        np.testing.assert_allclose(found["sigma"][number] ** 2, np.diag(spread), rtol=1e-6)
        np.testing.assert_allclose(reduced["mu"][number], mean[HELD])
        np.testing.assert_allclose(
            reduced["sigma"][number] ** 2, np.diag(covariance)[HELD], rtol=1e-6
        )


@pytest.mark.parametrize("case", ["sar", "sem-durbin-knn", "sac-pair", "slx"])
def test_own_rows_are_each_conditioned_on_the_rest(case):
    dense = Dense(case)
    fit = sz.estimate(dense.model)
    moments = dense.moments(**estimated_values(fit))
    centre, spread = np.array(
        [np.concatenate(conditional(*moments, dense.y, [i]), axis=None) for i in range(49)]
    ).T
    np.testing.assert_allclose(sz.predict(dense.model, fit).squeeze(), centre)
    np.testing.assert_allclose(
        sz.predict(dense.model, fit, dense.frame[::-2]).squeeze(), centre[::-2]
    )
    np.testing.assert_allclose(
        sz.quantiles(dense.model, fit, 0.9)[0.9], stats.norm.ppf(0.9, centre, spread**0.5)
    )


def test_random_responses_are_drawn_together(city):
    dense, (model, graph) = Dense("sac"), without_held_rows("sac", city.frame)
    fit = sz.sample(model, 1, chains=1, random_seed=0)
    centre, spread = conditional(*dense.moments(**next(each_draw(fit))), dense.y, HELD)
    repeated = fit.isel(draw=[0] * 1500)
    draws = sz.predict(
        model, repeated, city.frame.iloc[HELD], graph=graph, kind="response", random_seed=0
    )
    white = np.linalg.solve(np.linalg.cholesky(spread), (draws.values[0] - centre).T)
    np.testing.assert_allclose(white @ white.T / 1500, np.eye(4), atol=4.5 * np.sqrt(2 / 1500))


def test_a_change_in_one_row_spills_over(city, base):
    fit, dense = sz.estimate(base), Dense("sar")
    richer = city.frame.assign(INC=city.frame["INC"] + (city.frame.index == 5))
    before, after = (
        sz.predict(base, fit, f, given="covariates", replace=True).squeeze() for f in (None, richer)
    )
    expected = (
        np.linalg.inv(dense.filters(rho=fit.params["rho"])[0])[:, 4] * fit.params["beta[INC]"]
    )
    np.testing.assert_allclose(after - before, expected, atol=1e-10)


def test_reported_values_and_refusals(city):
    masked = city.frame.assign(CRIME=city.frame["CRIME"].mask(city.frame.index == 10), OPEN=np.nan)
    model, row = sz.models.sar(BASE, masked, city.graph, dropna=True), masked.loc[[10]]
    fit = sz.estimate(model)
    for given, expected in (("neighbours", 9.994), ("covariates", 7.556)):
        assert sz.predict(model, fit, row, graph=city.graph, given=given).item() == pytest.approx(
            expected, abs=5e-4
        )
    with pytest.raises(ValueError, match=r"ids 10 are new.*graph="):
        sz.predict(model, fit, row)
    with pytest.raises(ValueError, match="graph lacks the ids 77"):
        sz.predict(model, fit, row.rename(index={10: 77}), graph=city.graph)
    with pytest.raises(ValueError, match="no column 'HOVAL'"):
        sz.predict(model, fit, row.drop(columns="HOVAL"), graph=city.graph)
    with pytest.raises(ValueError, match="mix ids"):
        sz.predict(model, fit, masked, graph=city.graph)
    model = sz.models.sar(BASE, masked, city.graph, dropna=True, durbin=True)
    untidy = row.drop(columns="CRIME").iloc[:, ::-1].assign(extra="text")
    first, second = (
        sz.predict(model, sz.estimate(model), r, graph=city.graph) for r in (row, untidy)
    )
    assert first.item() == second.item()


def test_factors_splines_and_new_groups(city):
    frame = city.frame.assign(
        g=np.resize(["a", "b", "c"], 49), side=city.frame["EW"].map({0: "w", 1: "e"})
    )
    model = sz.models.linear(
        "CRIME ~ side + ps(INC, k=4) + re(g)", frame, priors={"re_g_sd": sz.priors.Fixed(7)}
    )
    fit = sz.estimate(model)
    np.testing.assert_allclose(sz.predict(model, fit, frame[:1]).item(), fit.fitted.iloc[0])
    draws = fit.sample(2000, random_seed=0)
    rows = frame.iloc[[0, 0, 0]].assign(g=["a", "new", "new"])
    known, first, second = sz.predict(model, draws, rows, random_seed=1).values[0].T
    np.testing.assert_array_equal(first, second)
    assert (
        stats.kstest((first - known + draws.posterior["re_g"].values[0, :, 0]) / 7, "norm").pvalue
        > 0.001
    )
    with pytest.raises(ValueError, match="does not know: 'x'"):
        sz.predict(model, fit, rows.assign(side="x"))
    with pytest.raises(ValueError, match="decimal mark"):
        sz.predict(model, fit, rows.assign(INC="12,5"))
