"""Probit, Tobit and missing responses under autoregression: the posterior."""

import warnings

import arviz as az
import numpy as np
import pandas as pd
import pytest
from panels import KEYS, rook, simulate
from scipy import stats
from support import (
    assert_draws_have_pymcs_density,
    assert_mean,
    assert_same_posterior,
    assert_uniform_ranks,
    long_but,
    nuts,
    reference,
    standardized,
)

import spatialzoo as sz

P = sz.priors
GRID = rook(6, 7)
WEIGHTS = standardized(GRID.toarray())


@pytest.mark.parametrize("name", ["katrina", "columbus_tobit"])
def test_the_reference(name):
    expected = reference("latent")[name]
    if name == "katrina":
        data, formula, options = sz.data.katrina(), expected["formula"], {"family": "probit"}
    else:
        data, formula = sz.data.columbus(), "censored(OPEN, lower=0) ~ INC + HOVAL"
        options = {
            "priors": {"beta": P.Flat(), "sigma": P.InverseGamma(0, 0), "rho": P.ScaledBeta(1)}
        }
    model = sz.models.sar(formula, data.frame, data.graph, **options)
    fit = sz.sample(model, 1500, random_seed=1)
    posterior = fit.posterior
    for label, values in expected["posterior"].items():
        if label in ("rho", "sigma2"):
            draws = posterior["rho"] if label == "rho" else posterior["sigma"] ** 2
        else:
            draws = posterior["beta"].sel(coef=label.strip("()"))
        draws = draws.to_numpy()
        assert abs(draws.mean() - values["mean"]) < 4 * np.hypot(az.mcse(draws), values["mcse"])
        assert abs(draws.std() - values["sd"]) < 4.5 * az.mcse(draws, method="sd")
    impacts = sz.impacts(model, fit)
    for label, values in expected["effects"].items():
        for kind in ("direct", "indirect", "total"):
            draws = impacts[kind].sel(covariate=label).to_numpy()
            error = np.hypot(az.mcse(draws), values[f"sd_{kind}"] / np.sqrt(8000))
            assert abs(draws.mean() - values[kind]) < 4 * error


@pytest.mark.parametrize("factory", ["sar", "sem"])
def test_six_units_against_quadrature(factory):
    graph, name = rook(2, 3), "rho" if factory == "sar" else "lam"
    frame = pd.DataFrame({"y": [1, 1, 0, 1, 0, 0], "x": [0.9, -0.3, 0.2, 1.2, 0.5, -1.0]})
    priors = {"beta": P.Normal(0.3, 1.0), name: P.ScaledBeta(2, -0.9, 0.9)}
    model = getattr(sz.models, factory)("y ~ 0 + x", frame, graph, family="probit", priors=priors)
    fit = sz.sample(model, 4000 if factory == "sar" else 700, chains=2, cores=1, random_seed=0)
    nodes, masses = np.polynomial.legendre.leggauss(14)
    signs, x, totals = 2 * frame["y"].to_numpy() - 1, frame["x"].to_numpy(), np.zeros(3)
    for node, mass in zip(nodes, masses, strict=True):
        spread = np.linalg.inv(np.eye(6) - 0.9 * node * standardized(graph.toarray()))
        slope = spread @ x if factory == "sar" else x

        def orthant(beta, spread=spread, slope=slope):
            covariance = np.outer(signs, signs) * (spread @ spread.T)
            law = stats.multivariate_normal(np.zeros(6), covariance, seed=0, maxpts=3000)
            return law.cdf(signs * slope * beta)

        for z, weight in zip(*np.polynomial.hermite_e.hermegauss(10), strict=True):
            totals += (
                mass
                * (1 - node**2)
                * weight
                * orthant(0.3 + z)
                * np.array([1, 0.9 * node, 0.3 + z])
            )
    assert_mean(fit.posterior[name], totals[1] / totals[0])
    assert_mean(fit.posterior["beta"][..., 0], totals[2] / totals[0])


def recorded(latent, mechanism, rng):
    """A table of what is seen, and the left of the tilde."""
    if mechanism == "probit":
        return pd.DataFrame({"y": latent > 0}), "y"
    if mechanism == "censored":
        return pd.DataFrame({"y": latent}), "censored(y, lower=-0.3, upper=1.5)"
    lost = rng.random(len(latent)) < 0.4
    if mechanism == "missing":
        return pd.DataFrame({"y": np.where(lost, np.nan, latent)}), "interval(y, y)"
    ends = {
        "low": np.where(lost, latent, np.floor(latent)),
        "high": np.where(lost, latent, np.ceil(latent)),
    }
    return pd.DataFrame(ends), "interval(low, high)"


def small_model(factory, mechanism, right="x + z", **options):
    rng = np.random.default_rng(5)
    frame = simulate(rng, rook(4, 5), 4, rho=0.3)
    seen, left = recorded(frame.pop("y").to_numpy() / 2, mechanism, rng)
    family = "probit" if mechanism == "probit" else "normal"
    return getattr(sz.models, factory)(
        f"{left} ~ {right}", frame.join(seen), rook(4, 5), family=family, **KEYS, **options
    )


MODELS = {
    "probit": ("sar", "probit", "x + z + offset(0.3 * z * x)", {"durbin": True}),
    "probit-sac": ("sac", "probit", "x + ps(z, k=3)", {}),
    "probit-random": ("sem", "probit", "x + re(unit)", {}),
    "probit-independent": ("linear", "probit", "x + z", {}),
    "censored": ("sar", "censored", "x + z", {}),
    "censored-scaled": ("sar", "censored", "x + z", {"priors": {"beta": P.GPrior()}}),
    "censored-walk": ("sem", "censored", "x + ar1(period)", {}),
    "missing": ("sac", "missing", "x + fe(period)", {}),
    "interval": ("sar", "interval", "x + z", {"priors": {"rho": P.ScaledBeta(2, lower=0)}}),
}


@pytest.mark.filterwarnings("ignore:The chains mix poorly", "ignore:.*piles up")
@pytest.mark.parametrize("case", long_but(["probit", "censored"], MODELS))
def test_the_draws_have_pymcs_density(case):
    *arguments, options = MODELS[case]
    model = small_model(*arguments, **options)
    assert_draws_have_pymcs_density(model, sz.sample(model, 500, chains=1, random_seed=1))


@pytest.mark.long
@pytest.mark.parametrize("case", ["probit", "censored", "missing"])
def test_nuts_agrees(case):
    *arguments, options = MODELS[case]
    model = small_model(*arguments, **options)
    names = ["beta", "rho"]
    assert_same_posterior(sz.sample(model, cores=1, random_seed=1), nuts(model), names)


@pytest.mark.long
@pytest.mark.parametrize(
    ("factory", "mechanism"),
    [*(("sar", each) for each in ("probit", "censored", "interval", "missing")), ("sem", "probit")],
)
def test_calibration(factory, mechanism):
    rng, ranks, name = np.random.default_rng(0), [], "rho" if factory == "sar" else "lam"
    priors = {"beta": P.Normal(0.2, 0.4), name: P.ScaledBeta(4)}
    options = {"family": "probit"}
    if mechanism != "probit":
        priors, options = priors | {"sigma": P.InverseGamma(6, 5)}, {}
    while len(ranks) < (200 if factory == "sar" else 80):
        x, beta, value = rng.normal(size=42), rng.normal(0.2, 0.4, 2), 2 * rng.beta(4, 4) - 1
        sigma = 1.0 if mechanism == "probit" else np.sqrt(5 / rng.gamma(6))
        mean, spread = beta[0] + beta[1] * x, np.linalg.inv(np.eye(42) - value * WEIGHTS)
        latent = (spread @ mean if factory == "sar" else mean) + sigma * spread @ rng.normal(
            size=42
        )
        frame, left = recorded(latent, mechanism, rng)
        with warnings.catch_warnings(action="ignore"):
            try:
                model = getattr(sz.models, factory)(
                    f"{left} ~ x", frame.assign(x=x), GRID, priors=priors, **options
                )
            except ValueError:  # one outcome alone; choosing by the data leaves the ranks uniform
                continue
            draws = sz.sample(model, 49, tune=100, thin=2, chains=1, random_seed=rng).posterior
        truths = {
            "beta": beta,
            name: value,
            "sigma": sigma,
            "y_latent": latent[draws["latent_obs"]],
        }
        below = {key: (draws[key] < truths[key]).sum(["chain", "draw"]) for key in draws.data_vars}
        ranks.append({key: np.ravel(each)[-1] for key, each in below.items()})
    assert_uniform_ranks(ranks, 49)


@pytest.mark.long
@pytest.mark.parametrize("word", ["censored", "truncated"])
def test_calibration_in_gamlss(word):
    rng, ranks, normal = np.random.default_rng(0), [], P.Normal(0.7, 0.3)
    for _ in range(100):
        x, beta = rng.normal(size=40), rng.normal(0.7, 0.3, 2)
        law = stats.poisson(np.exp(beta[0] + beta[1] * x))
        least = law.cdf(1) if word == "truncated" else 0
        frame = pd.DataFrame({"x": x, "y": np.maximum(law.ppf(rng.uniform(least, 1, 40)), 2)})
        with warnings.catch_warnings(action="ignore"):
            formula = f"{word}(y, lower=2) ~ x"
            model = sz.models.gamlss(formula, frame, family="PO", priors={"mu_beta": normal})
            fit = sz.sample(model, 49, tune=50, thin=3, chains=1, random_seed=rng)
        ranks.append((fit.posterior["mu_beta"][0].to_numpy() < beta).sum(axis=0))
    assert_uniform_ranks(ranks, 49)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The chains mix poorly")
@pytest.mark.parametrize("side", [20, 50])
def test_half_of_the_responses_missing(side):
    """As with every y known, the posterior mean of rho lies a little low, by the order of 1 / n."""
    graph, rng, size, rhos, covered = rook(side, side), np.random.default_rng(0), side**2, [], []
    spread = np.linalg.inv(np.eye(size) - 0.6 * standardized(graph.toarray()))
    for _ in range(2000 // side):
        x, lost = rng.normal(size=size), rng.random(size) < 0.5
        y = spread @ (3 + x + rng.normal(size=size))
        model = sz.models.sar(
            "interval(y, y) ~ x", pd.DataFrame({"x": x, "y": np.where(lost, np.nan, y)}), graph
        )
        fit = sz.sample(model, 400, chains=1, random_seed=rng)
        ends = sz.quantiles(model, fit, [0.05, 0.95], model_rows(x, lost))
        rhos.append(fit.posterior["rho"].mean().item())
        covered.append(np.mean((ends[0.05] < y[lost]) & (y[lost] < ends[0.95])))
    print(np.mean(rhos), stats.sem(rhos), np.mean(covered))
    assert abs(np.mean(rhos) - 0.6) < 8 / size + 2 * stats.sem(rhos)
    assert 0.87 < np.mean(covered) < 0.93


def test_missing_responses_against_the_dense_likelihood():
    """The seen rows are normal, so with beta integrated out rho's posterior is one quadrature."""
    rng, grid = np.random.default_rng(1), np.linspace(-0.995, 0.995, 200)
    x, seen = rng.normal(size=42), rng.random(42) < 0.5
    y = np.linalg.solve(np.eye(42) - 0.6 * WEIGHTS, x + rng.normal(size=42))
    density = stats.beta(2, 2).pdf((grid + 1) / 2)
    for number, rho in enumerate(grid):
        spread = np.linalg.inv(np.eye(42) - rho * WEIGHTS)[seen]
        covariance = spread @ (np.eye(42) + np.outer(x, x)) @ spread.T
        density[number] *= stats.multivariate_normal(cov=covariance).pdf(y[seen])
    priors = {"beta": P.Normal(0, 1), "sigma": P.Fixed(1.0), "rho": P.ScaledBeta(2)}
    frame = pd.DataFrame({"x": x, "y": np.where(seen, y, np.nan)})
    model = sz.models.sar("interval(y, y) ~ 0 + x", frame, GRID, priors=priors)
    draws = sz.sample(model, 4000, cores=1, random_seed=0).posterior["rho"]
    for power in (1, 2):
        assert_mean(draws**power, np.average(grid**power, weights=density))


def model_rows(x, chosen):
    return pd.DataFrame({"x": x})[chosen]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*Pareto", "ignore:.*gross outlier")
@pytest.mark.parametrize("mechanism", ["probit", "censored", "missing"])
def test_leave_one_out_agrees_with_refits(mechanism):
    """A refit keeps the row in the graph, without its response. A probit is an interval too."""
    rng, x = np.random.default_rng(2), np.linspace(-1, 1, 42) ** 3
    latent = np.linalg.solve(np.eye(42) - 0.4 * WEIGHTS, x + rng.normal(size=42))
    frame, left = recorded(latent, mechanism, rng)
    priors = {"beta": P.Normal(0, 1)} | (
        {} if mechanism == "probit" else {"sigma": P.InverseGamma(3, 3)}
    )
    family = "probit" if mechanism == "probit" else "normal"
    model = sz.models.sar(f"{left} ~ x", frame.assign(x=x), GRID, family=family, priors=priors)
    found = sz.loo(model, sz.sample(model, 4000, random_seed=0)).elpd_i.to_pandas()
    bounds = model._spatialzoo.spec.response.bounds
    for row in found.index[::3]:
        ends = pd.DataFrame({"low": bounds.low, "high": bounds.high}).drop(row).reindex(range(42))
        own = priors | ({"sigma": P.Fixed(1.0)} if mechanism == "probit" else {})
        refit = sz.models.sar("interval(low, high) ~ x", ends.assign(x=x), GRID, priors=own)
        given = sz.predict(refit, sz.sample(refit, 3000, random_seed=0), kind="parameters").sel(
            obs=row
        )
        law, low, high = stats.norm(given["mu"], given["sigma"]), bounds.low[row], bounds.high[row]
        chances = law.pdf(low) if low == high else law.cdf(high) - law.cdf(low)
        assert found[row] == pytest.approx(np.log(chances.mean()), abs=0.06)
