"""The shortcuts that results take for many draws, levels or counts, against the long way round."""

import numpy as np
import pandas as pd
import panels
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from formulaic import model_matrix
from scipy import integrate, optimize, special, stats
from support import nearest, standardized

import spatialzoo as sz
from spatialzoo.dependence.lag import align_lag
from spatialzoo.dependence.log_determinant import Tabulation
from spatialzoo.dependence.student_products import condition
from spatialzoo.results.importance import leave_out
from spatialzoo.results.predictive import Mixture
from spatialzoo.results.score_integrals import squares_and_crps

ROWS = 60
RNG = np.random.default_rng(0)
POINTS = RNG.random((ROWS, 2))
W = standardized(nearest(POINTS, 4))
FRAME = pd.DataFrame(RNG.normal(size=(ROWS, 2)), columns=["x", "y"]).assign(
    g=pd.Categorical(np.arange(ROWS) % 5), h=pd.Categorical(np.arange(ROWS) % 2)
)


def with_values(model, count, **values):
    """A fit whose draws of some variables are set by hand."""
    posterior = sz.estimate(model).sample(count, random_seed=0).posterior.to_dataset()
    for name, each in values.items():
        posterior[name] = posterior[name].copy(data=np.reshape(each, posterior[name].shape))
    return xr.DataTree.from_dict({"posterior": posterior})


@pytest.mark.parametrize(
    ("low", "high", "count"),
    [(0.4, 0.45, 200), (-0.9, 0.9, 40), (0.9, 1 - 1e-7, 70)],
    ids=["interpolated", "iterated", "at the edge"],
)
def test_the_reduced_form_is_the_dense_solution(low, high, count):
    model, rho = sz.models.sac("y ~ x", FRAME, W), np.linspace(low, high, count)
    fit = with_values(model, count, rho=rho, lam=rho[::-1] / 2)
    means = fit.posterior["beta"].values[0] @ np.c_[np.ones(ROWS), FRAME["x"]].T
    filters = np.eye(ROWS) - rho[:, None, None] * W
    expected = np.linalg.solve(filters, means[..., None])[..., 0]
    found = sz.predict(model, fit, given="covariates")[0]
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)

    drawn = sz.predict(model, fit, given="covariates", kind="response", random_seed=1).values[0]
    of_errors = np.eye(ROWS) - rho[::-1, None, None] / 2 * W
    errors = (of_errors @ (filters @ drawn[..., None] - means[..., None]))[..., 0]
    noise = np.random.default_rng(1).normal(size=errors.shape)
    np.testing.assert_allclose(errors, noise * fit.posterior["sigma"].values.T, atol=1e-6)


def test_a_forecast_follows_the_dense_recursion():
    rng, units, periods = np.random.default_rng(1), 12, 8
    w = standardized(nearest(POINTS[:units], 3))
    x, y = rng.normal(size=(2, periods, units))
    places = {
        "unit": np.tile(np.arange(units), periods),
        "period": np.arange(periods).repeat(units),
    }
    frame = pd.DataFrame(places | {"x": x.ravel(), "y": y.ravel()})
    model = sz.models.sar("y ~ x", frame[frame["period"] < 6], w, dynamic=True, **panels.KEYS)
    values = {name: rng.uniform(0, 0.3, 40) for name in ("rho", "rho_time", "rho_spacetime")}
    fit = with_values(model, 40, **values)
    found = sz.predict(model, fit, frame[frame["period"] >= 6], kind="parameters").isel(chain=0)
    for draw, (rho, tau, eta) in enumerate(zip(*values.values(), strict=True)):
        (level, slope), sigma = (fit.posterior[name].values[0, draw] for name in ("beta", "sigma"))
        spread, carry = np.linalg.inv(np.eye(units) - rho * w), tau * np.eye(units) + eta * w
        first = spread @ (level + slope * x[6] + carry @ y[5])
        second = spread @ (level + slope * x[7] + carry @ first)
        np.testing.assert_allclose(found["mu"][draw], np.r_[first, second], atol=1e-10)
        own, carried = (spread**2).sum(axis=1), ((spread @ carry @ spread) ** 2).sum(axis=1)
        np.testing.assert_allclose(found["sigma"][draw], sigma * np.r_[own, own + carried] ** 0.5)


def test_a_new_row_that_only_the_lags_graph_reaches_has_the_dense_sd():
    links, old = nearest(POINTS, 5).astype(float), slice(ROWS - 3)
    links[:, old.stop :] = 0
    of_errors = standardized(links)
    model = sz.models.sac("y ~ x", FRAME[old], W[old, old], error_graph=of_errors[old, old])
    fit, identity = with_values(model, 1, rho=0.8, lam=0.7), np.eye(ROWS)
    graphs = pd.DataFrame(W), pd.DataFrame(of_errors)
    found = sz.predict(model, fit, FRAME[old.stop :], graph=graphs, kind="parameters")["sigma"]
    columns = ((identity - 0.7 * of_errors) @ (identity - 0.8 * W))[:, old.stop :]
    expected = fit.posterior["sigma"].item() * np.diag(np.linalg.inv(columns.T @ columns)) ** 0.5
    np.testing.assert_allclose(found[0, 0], expected)


@pytest.mark.filterwarnings("ignore:.*coefficients", "ignore:.*through a step")
@pytest.mark.parametrize("terms", ["g + x", "g * x + g:h", "x + g:x", "C(g) + I(x * (g == 2))"])
def test_a_levels_impacts_are_the_difference_of_two_dense_solutions(terms):
    frame = FRAME.assign(g=FRAME["g"].astype(int)) if "I(" in terms else FRAME
    model = sz.models.sar(f"y ~ {terms}", frame, W, durbin=terms == "g + x")
    values = sz.estimate(model).sample(1, random_seed=0)
    found = sz.impacts(model, values, by="variable").isel(chain=0, draw=0)
    beta, rho = values.posterior["beta"].values[0, 0], values.posterior["rho"].item()
    design, spread = model_matrix(terms, frame).model_spec, np.linalg.inv(np.eye(ROWS) - rho * W)

    def columns(level):
        filled = pd.Series([level] * ROWS, dtype=frame["g"].dtype)
        return design.get_model_matrix(frame.assign(g=filled)).to_numpy(float)

    for level in range(1, 5):
        change = columns(level) - columns(0)
        own, lagged = beta[: change.shape[1]], beta[change.shape[1] :]
        effects = spread * (change @ own)
        if len(lagged):
            effects += spread @ W * (change[:, 1:] @ lagged)
        impact = found.sel(covariate=f"g[T.{level}]")
        assert impact["total"] == pytest.approx(effects.sum() / ROWS, abs=1e-7)
        assert impact["direct"] == pytest.approx(np.trace(effects) / ROWS, abs=1e-7)


def mixture_of(family, mu, sigma, spread):
    means = mu * np.exp(spread * np.random.default_rng(2).normal(size=(30, 1)))
    return Mixture(family, {"mu": means, "sigma": np.full_like(means, sigma)}), means


@pytest.mark.parametrize(
    ("mu", "sigma", "spread"), [(3, 0.3, 0.1), (500, 0.1, 0.03), (500, 2, 0.03), (300, 0.001, 1)]
)
def test_scores_and_quantiles_of_counts_are_their_plain_sums(mu, sigma, spread):
    mixture, means = mixture_of(sz.families.NBI, mu, sigma, spread)
    counts = np.arange(40_000 if sigma > 1 else 6_000)
    masses = stats.nbinom.pmf(counts, 1 / sigma, 1 / (1 + sigma * means)).mean(axis=0)
    for y in (0.0, mu + 1.0, 5_900.0):
        expected = masses @ masses, ((masses.cumsum() - (counts >= y)) ** 2).sum()
        found = squares_and_crps(mixture, np.array([y]))[:, 0]
        np.testing.assert_allclose(found, expected, rtol=1e-6 if spread < 1 else 1e-3)
    for level in (0.025, 0.5, 0.975):
        assert mixture.quantile(level) == np.searchsorted(masses.cumsum(), level)


@pytest.mark.parametrize("sigma", [0.2, 0.9, 1.3])
def test_scores_and_quantiles_of_a_gamma_against_quadrature(sigma):
    mixture, means = mixture_of(sz.families.GA, 2.0, sigma, 0.1)

    def cdf(y):
        return special.gammainc(sigma**-2, y / (means * sigma**2)).mean()

    below = integrate.quad(lambda y: cdf(y) ** 2, 0, 2.5)[0]
    above = integrate.quad(lambda y: (1 - cdf(y)) ** 2, 2.5, np.inf)[0]
    assert squares_and_crps(mixture, np.array([2.5]))[1, 0] == pytest.approx(
        below + above, rel=1e-5
    )
    for level in (1e-4, 0.5, 0.975):
        expected = optimize.brentq(lambda y, q: cdf(y) - q, 0, 100, args=(level,), xtol=1e-20)
        assert mixture.quantile(level)[0] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("lowest_nu", [0.3, -2.0], ids=["tabulated", "some have no mean"])
def test_many_box_cox_means_against_quadrature(lowest_nu):
    rng = np.random.default_rng(3)
    sigma, nu = rng.uniform(0.1, 0.2, 5_000), rng.uniform(lowest_nu, 0.8, 5_000)
    found = sz.families.BCCGo.mean(mu=3.0, sigma=sigma, nu=nu)
    assert (np.isinf(found) == ((nu >= -1) & (nu < 0))).all()
    for at in np.flatnonzero(nu > 0)[:5]:
        cut = 1 / (sigma[at] * nu[at])
        mean = integrate.quad(
            lambda z, cut, nu: (1 + z / cut) ** (1 / nu) * np.exp(-z * z / 2),
            max(-cut, -10),
            10,
            args=(cut, nu[at]),
        )[0]
        assert found[at] == pytest.approx(
            3 * mean / np.sqrt(2 * np.pi) / special.ndtr(cut), rel=1e-8
        )


@pytest.mark.parametrize(("draws", "efficiency"), [(25, 1.0), (400, 0.3), (2_000, 1.2)])
def test_importance_sampling_is_arvizs(draws, efficiency):
    rng = np.random.default_rng(4)
    values = -(rng.normal(size=(20, draws)) ** 2) * np.geomspace(0.01, 30, 20)[:, None]
    values[0] = rng.choice(values[0, :9], draws) if draws > 25 else values[0]
    values[0, :3] = values[0].min() - np.arange(1, 4)  # ties in the tail, as after rejections
    weights, shapes = array_stats.psislw(values, r_eff=efficiency, axis=-1)
    elpd, pareto_k = leave_out(values, efficiency)
    np.testing.assert_allclose(pareto_k, shapes, atol=1e-9)
    np.testing.assert_allclose(elpd, special.logsumexp(values + weights, axis=1), atol=1e-9)


def test_unlike_draws_side_by_side_each_get_their_own_quadrature():
    rng, draws, size = np.random.default_rng(5), 150, 11
    z, nu = 3 * rng.standard_t(2, (draws, size)), np.geomspace(1.5, 200, draws)
    a = np.c_[np.ones(draws), -rng.uniform(0, 0.4, (draws, size - 1))]
    a[::7, 1:] = 0  # where rho is zero
    arrays = np.array([0, size]), np.arange(size), a, z, np.ones_like(z)
    gaps, densities = condition(*arrays, nu, False, rng)[..., 0]
    d = 20 * np.sinh(np.linspace(-6, 6, 6_001))
    for at in [*range(0, draws, 9), draws - 1]:
        logs = stats.t.logpdf(z[at] + a[at] * d[:, None], nu[at]).sum(axis=1)
        shape = np.exp(logs - logs.max())
        total = np.trapezoid(shape, d)
        expected = stats.t.logpdf(z[at], nu[at]).sum() - logs.max() - np.log(total)
        assert densities[at] == pytest.approx(expected, abs=3e-4)
        assert -gaps[at] == pytest.approx(np.trapezoid(shape * d, d) / total, abs=0.02)


@pytest.mark.parametrize(("size", "is_symmetric"), [(320, False), (1_001, True)])
def test_dense_weights_get_their_eigenvalues(size, is_symmetric):
    weights = np.random.default_rng(6).random((size, size)) * (1 - np.eye(size))
    weights = weights + weights.T if is_symmetric else weights
    table = Tabulation([align_lag(weights)]).table
    assert table.method == "eigen"
    expected = np.linalg.slogdet(np.eye(size) - 0.7 * standardized(weights))[1]
    assert table(np.array([[0.7]]))[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.long
def test_the_evidence_of_many_coefficients_is_that_of_the_plain_quadrature(monkeypatch):
    rng = np.random.default_rng(7)
    frame = pd.DataFrame({"y": rng.normal(size=400), "g": pd.Categorical(np.arange(400) % 110)})
    model = sz.models.sar("y ~ g", frame, nearest(rng.random((400, 2)), 4))
    found = sz.log_marginal_likelihood(model)
    monkeypatch.setattr("spatialzoo.solvers.conjugate.evidence._MANY_COEFFICIENTS", np.inf)
    assert found == pytest.approx(sz.log_marginal_likelihood(model), abs=1e-5)
