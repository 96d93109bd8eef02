"""Warnings for a posterior that its support cuts off, and silence where it does not."""

import numpy as np
import pandas as pd
import pytest
from support import nearest, standardized

import spatialzoo as sz
from spatialzoo._messages import collected_warnings
from spatialzoo.priors import Normal, ScaledBeta, ShiftedGamma


def told(model, draws=1000, **options):
    with collected_warnings() as messages:
        sz.sample(model, draws, chains=1, random_seed=0, progressbar=False, **options)
    return " ".join(text for text in messages if not text.startswith("The chains"))


def lattice(side):
    path = np.eye(side, k=1) + np.eye(side, k=-1)
    return np.kron(path, np.eye(side)) + np.kron(np.eye(side), path)


def scattered(size, seed=0):
    return nearest(np.random.default_rng(seed).random((size, 2)), 4)


def autoregressive(factory, links, rho, seed=0, **options):
    x, noise = np.random.default_rng(seed).normal(size=(2, len(links)))
    spread = np.linalg.inv(np.eye(len(links)) - rho * standardized(links))
    y = spread @ (1 + x + noise) if factory == "sar" else 1 + x + spread @ noise
    return getattr(sz.models, factory)("y ~ x", pd.DataFrame({"x": x, "y": y}), links, **options)


@pytest.mark.parametrize(("factory", "name"), [("sar", "rho"), ("sem", "lam")])
def test_the_ends_of_rho_and_lam(factory, name):
    below = told(autoregressive(factory, scattered(400), -1.3))
    assert f"{name} piles up at its lower bound" in below
    assert "lower='eigenvalue'" in below
    wider = {name: ScaledBeta(lower="eigenvalue")}
    assert not told(autoregressive(factory, scattered(400), -1.3, priors=wider))
    assert "upper bound" in told(autoregressive(factory, lattice(20), 1.2))
    assert "lower bound" in told(autoregressive(factory, lattice(20), -1.3))
    narrow = {name: ScaledBeta(upper=0.5)}
    assert "leave out upper=" in told(autoregressive(factory, lattice(20), 0.8, priors=narrow))


def test_the_edge_of_two_graphs():
    first, second = scattered(300), scattered(300, seed=1)
    x, noise = np.random.default_rng(0).normal(size=(2, 300))

    def model(rho):
        filtering = np.eye(300) - (rho[0] * first + rho[1] * second) / 4
        table = pd.DataFrame({"x": x, "y": np.linalg.solve(filtering, x + 0.3 * noise)})
        return sz.models.sar("y ~ x", table, (first, second))

    assert "rho piles up at the edge" in told(model([-0.8, -0.6]))
    assert not told(model([0.5, 0.45]))


@pytest.mark.parametrize("factory", ["sar", "sem"])
@pytest.mark.parametrize("size", [30, 200])
@pytest.mark.parametrize("rho", [-0.8, 0.95, 0.99])
def test_a_healthy_posterior_near_an_end_raises_nothing(factory, size, rho):
    for seed in range(2):
        assert not told(autoregressive(factory, scattered(size), rho, seed))


@pytest.mark.parametrize(
    ("nu", "lower", "remedy"),
    [(0.7, 1, "sz.residuals"), (2, 4, "smaller lower="), (1.5, 1, None), (1000, 1, None)],
)
def test_the_least_nu(nu, lower, remedy):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=400)})
    table["y"] = table["x"] + rng.standard_t(nu, 400)
    with collected_warnings():  # of wild responses
        priors = {"nu": ShiftedGamma(lower=lower)}
        model = sz.models.linear("y ~ x", table, errors="student", priors=priors)
    message = told(model)
    if remedy:
        assert "nu piles up at its lower bound" in message
        assert remedy in message
    else:
        assert not message


def test_separation():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=90), "g": np.repeat(list("abc"), 30), "n": 1})
    table["sign"] = (table["x"] > 0).astype(int)
    table["steep"] = (4 * table["x"] + rng.logistic(size=90) > 0).astype(int)
    table["cases"] = rng.poisson(np.where(table["g"] == "c", 0, 2))

    def about(formula, family, **options):
        trials = {"trials": "n"} if family == "BI" else {}
        model = sz.models.gamlss(formula, table, family=family, **trials, **options)
        return told(model, 4, tune=10)

    assert "separation" in about("sign ~ x", "BI")
    assert "30 rows, whose responses are predicted perfectly by 'g[T.c]'" in about(
        "cases ~ x + g", "PO"
    )
    assert not about("steep ~ x + g", "BI")
    assert not about("cases ~ x + re(g)", "PO")
    assert not about("sign ~ x", "BI", priors={"mu_beta": Normal(0, 2)})
