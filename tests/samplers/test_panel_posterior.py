"""The posteriors of panels: against PyMC's model, and their bias and coverage."""

import numpy as np
import pandas as pd
import pytest
from panels import KEYS, rook, simulate
from scipy import sparse
from support import (
    assert_draws_have_pymcs_density,
    assert_same_posterior,
    long_but,
    nearest,
    nuts,
    standardized,
)

import spatialzoo as sz

GRID = rook(4, 6)
FRAME = simulate(np.random.default_rng(4), GRID, 7, rho=0.2, lam=0.2, tau=0.25, nu=6, trend=1.0)
UNBALANCED = FRAME.drop([8, 152, 165])
TWO_WAY = "y ~ x + z + fe(unit) + fe(period)"
CASES = {
    "sar": ("sar", TWO_WAY, FRAME, {"durbin": True}),
    "sem": ("sem", TWO_WAY, FRAME, {}),
    "sac-unbalanced": ("sac", TWO_WAY, UNBALANCED, {}),
    "dynamic": ("sar", TWO_WAY, FRAME, {"dynamic": True}),
    "dynamic-sem-spline": ("sem", "y ~ x + ps(z, k=4) + fe(unit)", FRAME, {"dynamic": True}),
    "dynamic-gaps": ("sar", TWO_WAY, FRAME.drop([55, 80]), {"dynamic": True}),
    "time-alone": ("linear", "y ~ x + z + fe(unit)", FRAME, {"dynamic": "time"}),
    "student-dynamic": ("sar", TWO_WAY, FRAME, {"dynamic": True, "errors": "student"}),
    "sigma-sem": ("sem", TWO_WAY, UNBALANCED, {"sigma": "z"}),
    "walk": ("sar", "y ~ x + fe(unit) + rw(period)", FRAME, {}),
    "random": ("sem", "y ~ x + re(unit) + fe(period)", FRAME, {}),
}


def build(case):
    factory, formula, frame, options = CASES[case]
    return getattr(sz.models, factory)(formula, frame, GRID, **KEYS, **options)


@pytest.mark.filterwarnings("ignore:The chains mix poorly", "ignore:The period before")
@pytest.mark.parametrize("case", long_but(["sem", "dynamic"], CASES))
def test_the_draws_have_pymcs_density(case):
    model = build(case)
    assert_draws_have_pymcs_density(model, sz.sample(model, 500, chains=1, random_seed=1))


@pytest.mark.long
@pytest.mark.parametrize("case", ["sar", "sac-unbalanced", "dynamic", "student-dynamic"])
def test_nuts_agrees(case):
    model = build(case)
    reference = nuts(model, walled="dynamic" in case)
    assert_same_posterior(sz.sample(model, 2000, cores=1, random_seed=1), reference)


def test_explosive_data_are_refused_at_once():
    frame = simulate(np.random.default_rng(0), GRID, 12, tau=1.08, eta=0.02)
    model = sz.models.sar("y ~ x + z + fe(unit)", frame, GRID, dynamic=True, **KEYS)
    with pytest.raises(ValueError, match="not stable over time"):
        sz.sample(model, random_seed=0)


def districts(rng):
    """50 among 400 points."""
    points = rng.random((400, 2))
    graph = nearest(points, 5)
    district = np.linalg.norm(points[:, None] - points[:50], axis=2).argmin(axis=1)
    x, effects = rng.normal(size=400), rng.normal(size=50)[district]
    y = np.linalg.solve(np.eye(400) - 0.5 * standardized(graph), x + effects + rng.normal(size=400))
    frame = pd.DataFrame({"x": x, "y": y, "district": district})
    return sz.models.sar("y ~ x + fe(district)", frame, sparse.csr_array(graph))


def panel(factory, formula, **truth):
    def model(rng):
        graph, is_dynamic = rook(10, 20), "tau" in truth
        frame = simulate(rng, graph, 6, trend=1.0 * ("period" in formula), **truth)
        return factory(formula, frame, graph, dynamic=is_dynamic, **KEYS)

    return model


def gaps(rng):
    """A tenth of the units take no part in each period, though their y goes on."""
    graph, frames = rook(10, 20), []
    effects, y = rng.normal(size=200), np.zeros(200)
    for period in range(-20, 6):
        x, present = rng.normal(size=200), np.flatnonzero(rng.random(200) > 0.1)
        links = graph[present][:, present].toarray()
        present = present[links.any(axis=1)]
        weights = standardized(graph[present][:, present].toarray())
        y = 0.5 * y + x + effects + rng.normal(size=200)
        y[present] = np.linalg.solve(np.eye(len(present)) - 0.4 * weights, y[present])
        frames.append(
            pd.DataFrame({"unit": range(200), "period": period, "x": x, "y": y}).iloc[present]
        )
    frame = pd.concat(frames[-6:])
    if frame["unit"].nunique() < 200:  # a plain matrix needs them all
        return gaps(rng)
    return sz.models.sar("y ~ x + fe(unit)", frame, graph, dynamic="time", **KEYS)


TRUTHS = {"rho": 0.4, "lam": 0.5, "rho_time": 0.5, "rho_spacetime": -0.2}
DYNAMIC = {"rho": 0.4, "tau": 0.5, "eta": -0.2}
STUDIES = {
    "lag": panel(sz.models.sar, TWO_WAY, rho=0.4),
    "error": panel(sz.models.sem, TWO_WAY, lam=0.5),
    "dynamic": panel(sz.models.sar, "y ~ x + z + fe(unit)", **DYNAMIC),
    "dynamic-two-way": panel(sz.models.sar, TWO_WAY, **DYNAMIC),
    "districts": districts,
    "gaps": gaps,
}


@pytest.mark.long
@pytest.mark.filterwarnings(
    "ignore:The chains mix", "ignore:The period before", "ignore:.*(edge of stab|not stable)"
)
@pytest.mark.parametrize("study", STUDIES)
def test_bias_and_coverage(study):
    """With 400 replications, a coverage of 90% is three standard errors from either bound."""
    rng, rows = np.random.default_rng(0), []
    truths = TRUTHS | ({"rho": 0.5} if study == "districts" else {})
    for _ in range(400):
        model = STUDIES[study](rng)
        draws, fit = sz.sample(model, chains=1, random_seed=rng).posterior, sz.estimate(model)
        for name in truths.keys() & draws.keys():
            intervals = {
                "sample": (draws[name].mean().item(), *np.quantile(draws[name], [0.05, 0.95])),
                "estimate": (fit.params[name], *fit.conf_int(0.1).loc[name]),
            }
            for method, (centre, lower, upper) in intervals.items():
                rows.append((method, name, centre - truths[name], lower < truths[name] < upper))
    table = pd.DataFrame(rows, columns=["method", "name", "bias", "coverage"])
    table = table.groupby(["method", "name"]).mean()
    print(table)
    assert table["bias"].abs().max() < 0.03
    assert table["coverage"].between(0.85, 0.95).all()
