"""Instruments and sandwich errors, against other packages, dense algebra and simulation."""

import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from panels import produc, rook
from scipy import stats
from scipy.spatial.distance import cdist
from support import BASE, nearest, reference, standardized

import spatialzoo as sz

pytestmark = pytest.mark.filterwarnings(
    "ignore:The instruments are weak", "ignore:With only", "ignore:radius="
)
FITS = reference("columbus_iv")
LABELS = {"(Intercept)": "beta[Intercept]", "rho": "rho", "lambda": "lam"}
INSTRUMENTS = {"HOVAL": ["DISCBD"]}
CITY = sz.data.columbus()
FRAME = CITY.frame.assign(group=np.arange(49) % 12)
W = CITY.graph.transform("r").sparse.toarray()
X = np.column_stack([np.ones(49), FRAME["INC"], FRAME["HOVAL"]])
Y = FRAME["CRIME"].to_numpy()
KERNELS = {
    "robust": ({}, np.eye(49)),
    "cluster": ({"clusters": "group"}, np.equal.outer(*[FRAME["group"].to_numpy()] * 2)),
    "conley": (
        {"coords": ("X", "Y"), "radius": 4},
        np.maximum(1 - cdist(*[FRAME[["X", "Y"]]] * 2) / 4, 0),
    ),
}


@cache
def built(factory, formula=BASE, **options):
    return getattr(sz.models, factory)(formula, FRAME, CITY.graph, **options)


def labelled(values):
    return pd.Series({LABELS.get(name, f"beta[{name}]"): x for name, x in values.items()})


def two_stage(y, z, h, kernel):
    fitted = h @ np.linalg.lstsq(h, z)[0]
    bread = np.linalg.inv(fitted.T @ fitted) @ fitted.T
    e = y - z @ (bread @ y)
    return bread @ y, bread @ (kernel * np.outer(e, e)) @ bread.T, e


@pytest.mark.parametrize("name", FITS)
def test_columbus(name):
    expected, kind = FITS[name], name.split("_")[0]
    model = built({"lag": "sar", "combo": "sac", "error": "sem"}[kind])
    options = {"method": "gmm", "orders": 1 if name.endswith("w1") else 2}
    options |= {"instruments": INSTRUMENTS} if "endog" in name else {}
    fit = sz.estimate(model, **options)
    values, errors = labelled(expected["coef"]), labelled(expected.get("se_hc0", expected["se"]))
    assert ((fit.params[values.index] - values) / errors).abs().max() < 1e-5
    np.testing.assert_allclose(fit.std_errors[errors.index], errors, rtol=1e-5)
    if kind == "lag":
        plain = sz.estimate(model, cov="classical", **options)
        np.testing.assert_allclose(
            plain.std_errors[errors.index], labelled(expected["se"]), rtol=1e-6
        )
        assert plain.params["sigma"] ** 2 == pytest.approx(expected["sigma2"])
        sargan = f"over-identification, Sargan ({expected['sargan']['df']} df)"
        assert plain.attrs["instrument_tests"][sargan][0] == pytest.approx(
            expected["sargan"]["statistic"]
        )
        impacts = sz.impacts(model, fit).sel(covariate="INC")
        for part, value in expected["impacts"]["INC"].items():
            assert impacts[part].item() == pytest.approx(value, rel=1e-4)


@pytest.mark.parametrize("cov", KERNELS)
def test_dense_sandwiches(cov):
    options, kernel = KERNELS[cov]
    factor = {"robust": 49 / 46, "cluster": 12 / 11 * 48 / 46, "conley": 1}[cov]
    fit = sz.estimate(built("linear"), cov=cov, **options)
    np.testing.assert_allclose(
        fit.cov.iloc[:3, :3], factor * two_stage(Y, X, X, kernel)[1], rtol=1e-6
    )

    z, h = np.column_stack([X, W @ Y]), np.column_stack([X, W @ X[:, 1:], W @ W @ X[:, 1:]])
    _, expected, e = two_stage(Y, z, h, kernel)
    fit = sz.estimate(built("sar"), method="gmm", cov=cov, **options)
    factor = 12 / 11 * 48 / 45 if cov == "cluster" else 1
    np.testing.assert_allclose(fit.cov.iloc[:4, :4], factor * expected, rtol=1e-6)
    weight = h @ np.linalg.inv(h.T @ (kernel * np.outer(e, e)) @ h) @ h.T
    left = Y - z @ np.linalg.solve(z.T @ weight @ z, z.T @ weight @ Y)
    found = fit.attrs["instrument_tests"]["over-identification, Hansen J (3 df)"][0]
    assert found == pytest.approx(left @ weight @ left)


def test_the_first_stage_is_the_f_of_the_excluded_instruments():
    fit = sz.estimate(
        built("linear"), method="gmm", instruments={"HOVAL": ["DISCBD", "log(X)"]}, cov="classical"
    )
    h = np.column_stack([X[:, :2], FRAME["DISCBD"], np.log(FRAME["X"])])
    short, full = (np.linalg.lstsq(each, X[:, 2])[1].item() for each in (X[:, :2], h))
    expected = (short - full) / 2 / (full / 45)
    found = fit.attrs["instrument_tests"]["first-stage F, HOVAL"]
    assert found == pytest.approx((expected, stats.f.sf(expected, 2, 45)))


def test_the_lag_of_an_endogenous_covariate_is_endogenous():
    with pytest.warns(UserWarning, match="outside its interval"):
        fit = sz.estimate(
            built("sar", durbin=True), method="gmm", instruments=INSTRUMENTS, orders=1
        )
    assert not fit.converged
    own = FRAME[["INC", "DISCBD"]].to_numpy()
    h = np.column_stack([X[:, 0], own, W @ own, W @ W @ own[:, 0]])
    expected = two_stage(Y, np.column_stack([X, W @ X[:, 1:], W @ Y]), h, np.eye(49))[0]
    np.testing.assert_allclose(fit.params.iloc[:6], expected, rtol=1e-6)


def test_a_panel_equals_its_dummies():
    frame, graph = produc()
    formula = "log(gsp) ~ log(pc) + unemp + fe(id) + fe(year)"
    model = sz.models.sar(formula, frame, graph, ids="id", time="year")
    fit = sz.estimate(model, method="gmm", cov="cluster", clusters="id")
    weights = model._spatialzoo.spec.response.process.lags[0].matrix
    y, x = np.log(frame["gsp"]).to_numpy(), np.column_stack([np.log(frame["pc"]), frame["unemp"]])
    dummies = np.hstack(
        [pd.get_dummies(frame["id"]), pd.get_dummies(frame["year"], drop_first=True)]
    )
    z = np.column_stack([x, weights @ y, dummies])
    h = np.column_stack([x, weights @ x, weights @ (weights @ x), dummies])
    values, cov, e = two_stage(y, z, h, np.equal.outer(*[frame["id"].to_numpy()] * 2))
    np.testing.assert_allclose(fit.params.iloc[:3], values[:3], rtol=1e-6)
    factor = 48 / 47 * 815 / (816 - 3 - 17)  # the states' effects lie within the clusters
    np.testing.assert_allclose(fit.std_errors.iloc[:3] ** 2, factor * cov.diagonal()[:3], rtol=1e-5)
    np.testing.assert_allclose(fit.fitted, y - e, rtol=1e-7)
    assert fit.sample(5, random_seed=0).posterior["fe_id"].std("draw").min() > 0


def test_a_poisson_sandwich():
    counts = FRAME.assign(cases=FRAME["CRIME"].round())
    fit = sz.estimate(
        sz.models.gamlss("cases ~ INC + HOVAL", counts, family="PO"),
        cov="cluster",
        clusters="group",
    )
    mean = np.exp(X @ fit.params.to_numpy())
    bread, e = np.linalg.inv(X.T * mean @ X) @ X.T, counts["cases"].to_numpy() - mean
    expected = 12 / 11 * 48 / 46 * bread @ (KERNELS["cluster"][1] * np.outer(e, e)) @ bread.T
    np.testing.assert_allclose(fit.cov, expected, rtol=1e-3)


def test_results_accept_a_gmm_fit(tmp_path):
    model = built("sac")
    fit = pickle.loads(pickle.dumps(sz.estimate(model, method="gmm", instruments=INSTRUMENTS)))
    draws = fit.sample(50, random_seed=0)
    draws.to_netcdf(tmp_path / "draws.nc")
    assert np.isfinite(sz.impacts(model, draws)["total"]).all()
    sz.save(tmp_path / "fit.nc", model, fit)
    np.testing.assert_allclose(sz.predict(*sz.load(tmp_path / "fit.nc")), sz.predict(model, fit))
    with pytest.raises(ValueError, match="no likelihood"):
        fit.gaic(2)
    with pytest.raises(ValueError, match="GMM fit lacks"):
        sz.lr_test(sz.estimate(built("linear")), fit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"instruments": INSTRUMENTS}, "only with method='gmm'"),
        ({"method": "gmm", "instruments": {"HOVL": "X"}}, "Did you mean 'HOVAL'"),
        ({"method": "gmm", "instruments": {"HOVAL": "INC"}}, "too few instruments"),
        ({"method": "gmm", "instruments": {"HOVAL": "X", "INC": "X"}}, "too few instruments"),
        ({"method": "gmm", "instruments": {"HOVAL": "log(HOVAL)"}}, "not exogenous"),
        ({"cov": "cluster"}, "name of one column"),
        ({"clusters": "group"}, "only with cov='cluster'"),
        ({"cov": "conley", "coords": ("X", "Y")}, "needs radius="),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        sz.estimate(built("linear"), **options)


def test_what_does_not_apply():
    for options in ({"method": "gmm"}, {"cov": "robust"}):
        with pytest.raises(ValueError, match="does not apply"):
            sz.estimate(built("linear", "CRIME ~ INC + re(group)"), **options)
    degrees = sz.models.linear(BASE, FRAME.assign(lon=FRAME["X"], lat=FRAME["Y"]))
    with pytest.raises(ValueError, match="longitude and latitude"):
        sz.estimate(degrees, cov="conley", coords=("lon", "lat"), radius=1)
    with pytest.warns(UserWarning, match="weak for HOVAL"):
        sz.estimate(built("linear"), method="gmm", instruments=INSTRUMENTS)
    with pytest.warns(UserWarning, match="only 2 clusters"):
        fit = sz.estimate(built("linear"), cov="cluster", clusters="CP")
    with pytest.raises(ValueError, match="so many restrictions"):
        sz.wald_test(fit, ["INC", "HOVAL"])


def test_linear_restrictions():
    fit = sz.estimate(built("linear"))

    def f_test(y, columns, freedom):
        short, full = np.linalg.lstsq(columns, y)[1].item(), np.linalg.lstsq(X, Y)[1].item()
        ratio = (short - full) / (full / 46)
        return pytest.approx([ratio, freedom, stats.f.sf(ratio / freedom, freedom, 46)])

    equal = np.column_stack([X[:, 0], X[:, 1] + X[:, 2]])
    for text in ("INC = HOVAL", ["beta[INC]-HOVAL==0", "2*HOVAL = INC * 2"]):
        assert sz.wald_test(fit, text).tolist() == f_test(Y, equal, 1)
    for text in ("INC = HOVAL = -0.5", ["INC / 2 + 1e0 = 0.75", "-HOVAL = .5"]):
        assert sz.wald_test(fit, text).tolist() == f_test(Y + equal[:, 1] / 2, X[:, :1], 2)
    for text, message in {
        "INC * HOVAL = 1": "no linear restriction",
        "INC = ": "no linear restriction",
        "INC = INC": "restricts no parameter",
        "INC = 1 = INC + 1": "contradict",
        "INCO = 1": "Did you mean 'INC'",
    }.items():
        with pytest.raises(ValueError, match=message):
            sz.wald_test(fit, text)


def test_all_lm_tests():
    table = sz.lm_tests(built("linear"), tests="all")
    e = Y - X @ np.linalg.lstsq(X, Y)[0]

    def explained(y, columns):
        return 49 * (1 - np.linalg.lstsq(columns, y)[1].item() / (49 * y.var()))

    expected = [
        table.loc[["lag", "robust_error"], "statistic"].sum(),
        explained(e, np.column_stack([X, W @ X[:, 1:]])),
        explained(e**2, X),
    ]
    np.testing.assert_allclose(table["statistic"].iloc[4:], expected)
    np.testing.assert_allclose(table["p_value"].iloc[4:], stats.chi2.sf(expected, 2))


@pytest.mark.long
@pytest.mark.parametrize(("factory", "periods"), [("sar", 1), ("sem", 1), ("sac", 1), ("sac", 4)])
def test_coverage_under_heteroskedasticity(factory, periods):
    """A panel's errors are serially correlated too."""
    rng, units, runs = np.random.default_rng(1), 400 if periods == 1 else 150, 300
    graph = nearest(rng.random((units, 2)), 5)
    weights = standardized(graph)
    truth = pd.Series({"beta[x]": 1.0, "rho": 0.4, "lam": 0.4})
    truth = truth.drop({"sar": "lam", "sem": "rho"}.get(factory, []))
    lag, error = (np.linalg.inv(np.eye(units) - truth.get(x, 0) * weights) for x in ("rho", "lam"))
    x, z = rng.standard_normal((2, units, periods)).cumsum(axis=2)
    frame = pd.DataFrame({"x": x.ravel(), "z": z.ravel()})
    frame["id"], frame["t"] = np.divmod(np.arange(len(frame)), periods)
    formula, panel, cov = "y ~ x + z", {}, {"cov": "robust"}
    if periods > 1:
        formula, panel = "y ~ x + z + fe(id) + fe(t)", {"ids": "id", "time": "t"}
        cov = {"cov": "cluster", "clusters": "id"}
    hits = []
    for _ in range(runs):
        e = rng.standard_normal(x.shape).cumsum(axis=1) * (0.3 + 0.7 * np.abs(x))
        frame["y"] = (lag @ (x + periods * z + error @ e)).ravel()
        model = getattr(sz.models, factory)(formula, frame, graph, **panel)
        fits = {method: sz.estimate(model, method=method, **cov) for method in ("gmm", "ml")}
        ends = {method: fit.conf_int(0.1).loc[truth.index] for method, fit in fits.items()}
        hits.append(
            pd.concat({k: (x["lower"] < truth) & (truth < x["upper"]) for k, x in ends.items()})
        )
    rates = pd.DataFrame(hits).mean()
    assert (rates - 0.9).abs().max() < 3.5 * np.sqrt(0.09 / runs)


def test_irrelevant_instruments_of_a_lag_are_called_weak():
    """The usual F takes the first stage's errors for independent, and passed 10 in one run of five."""
    rng, graph = np.random.default_rng(0), rook(14, 14)
    spread = np.linalg.inv(np.eye(196) - 0.7 * standardized(graph.toarray()))
    for _ in range(15):
        frame = pd.DataFrame(rng.normal(size=(196, 2)), columns=["x", "z"])
        model = sz.models.sar("y ~ x + z", frame.assign(y=spread @ rng.normal(size=196)), graph)
        with warnings.catch_warnings(action="ignore"):
            tests = sz.estimate(model, method="gmm").attrs["instrument_tests"]
        assert tests["first-stage F, W y"][0] < 10


@pytest.mark.filterwarnings("ignore:15 restrictions are many")
def test_a_joint_test_on_few_clusters_holds_its_level():
    rng, names, rejected = np.random.default_rng(0), [f"z{j}" for j in range(15)], 0
    for _ in range(30):
        frame = pd.DataFrame(rng.normal(size=(200, 16)), columns=["y", *names])
        model = sz.models.linear(f"y ~ {' + '.join(names)}", frame.assign(g=np.arange(200) // 8))
        rejected += (
            sz.wald_test(sz.estimate(model, cov="cluster", clusters="g"), names).p_value < 0.05
        )
    assert rejected <= stats.binom.isf(0.001, 30, 0.05)


@pytest.mark.parametrize("method", ["ml", "gmm"])
def test_many_restrictions_on_few_clusters_warn(method):
    names = [f"z{j}" for j in range(6)]
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 7)), columns=["y", *names])
    frame["equal"] = np.arange(200) // 8
    frame["unequal"] = np.r_[np.arange(100) // 10, 10 + np.arange(100) // 2]
    frame["small"] = np.arange(200) // 2
    model = sz.models.linear(f"y ~ {' + '.join(names)}", frame)

    def joint_test(clusters, size):
        fit = sz.estimate(model, method=method, cov="cluster", clusters=clusters)
        return sz.wald_test(fit, names[:size])

    with pytest.warns(UserWarning, match=r"6 restrictions are many for 25 clusters\..*at most 5"):
        joint_test("equal", 6)
    with pytest.warns(UserWarning, match="60 clusters, as unequal as 33 equal ones"):
        joint_test("unequal", 6)
    with warnings.catch_warnings(action="error"):
        joint_test("equal", 5)
        joint_test("small", 6)


def test_a_metre_between_a_groups_rows_does_not_move_conleys_errors():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(0, 1e4, (300, 2)).repeat(2, axis=0), columns=["east", "north"])
    frame = frame.assign(g=np.arange(600) // 2, x=rng.normal(size=600), y=rng.normal(size=600))
    options = {"cov": "conley", "coords": ("east", "north"), "radius": 300}
    together, apart = (
        sz.estimate(sz.models.linear("y ~ x + fe(g)", each), **options).std_errors["beta[x]"]
        for each in (frame, frame.assign(east=frame["east"] + np.arange(600) % 2))
    )
    assert apart == pytest.approx(together, rel=0.01)


def test_its_draws_and_its_file_remember_that_it_is_gmm(tmp_path):
    city = sz.data.columbus()
    model = sz.models.linear("CRIME ~ INC + HOVAL", city.frame)
    with pytest.warns(UserWarning, match="weak"):
        fit = sz.estimate(model, method="gmm", instruments={"HOVAL": ["NSA"]})
    sz.save(tmp_path / "fit.nc", model, fit)
    for pair in ((model, fit.sample(50)), sz.load(tmp_path / "fit.nc")):
        assert any("weak" in text for text in sz.summary(*pair).warnings)
        assert sz.table({"a": pair}).loc["method", "a"] == "GMM"
    with pytest.raises(TypeError, match="GMM fit lacks"):
        sz.loo(model, fit.sample(50))


def test_conleys_errors_are_spregs():
    """From spreg 1.9.2's OLS(robust="hac"), with a triangular kernel of bandwidth 3."""
    model = sz.models.linear("CRIME ~ INC + HOVAL", sz.data.columbus().frame)
    with warnings.catch_warnings(action="ignore"):  # 49 rows are few for it
        fit = sz.estimate(model, cov="conley", coords=("X", "Y"), radius=3)
    np.testing.assert_allclose(fit.std_errors[:3], [4.87487574, 0.45902187, 0.15719758], rtol=1e-7)
