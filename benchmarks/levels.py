"""How often each hypothesis test rejects a true null at 5%, on small clean and awkward data.

Run `python benchmarks/levels.py [replications] [part of a case's name ...]`.
"""

import common  # noqa: F401, I001 (it limits the threads before NumPy loads)

import re
import sys
import warnings
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import sparse, spatial, stats

import spatialzoo as sz

M = sz.models
LEVEL = 0.05
CHANCE = 0.005  # a count of rejections in a tail this thin is beyond Monte Carlo error
NEIGHBOURS = 4
DOUBT = re.compile("p-value|only a guide")  # tells a test's own warning from one of islands

type Rng = np.random.Generator
type Tests = Iterator[tuple[str, Callable[[], float]]]
"""Each test's name, and a call that gives its p-value."""


@dataclass(frozen=True)
class Town:
    """Random places on the unit square, their nearest neighbours, and a grid of districts."""

    rows: int = 150
    islands: int = 0
    side: int = 7
    level: float = 1.0

    @cache  # noqa: B019 (there are a handful)
    def _layout(self) -> tuple[np.ndarray, sparse.csr_array]:
        places = np.random.default_rng(0).random((self.rows, 2))
        nearest = spatial.KDTree(places).query(places, NEIGHBOURS + 1)[1][:, 1:]
        links = np.zeros((self.rows, self.rows))
        np.put_along_axis(links, nearest, 1, axis=1)
        links[: self.islands] = links[:, : self.islands] = 0
        return places, sparse.csr_array(links / np.maximum(links.sum(axis=1), 1)[:, None])

    @property
    def graph(self) -> sparse.csr_array:
        return self._layout()[1]

    @property
    def districts(self) -> dict[int, list[int]]:
        cells = np.argwhere(np.ones((self.side, self.side)))
        steps = spatial.distance.cdist(cells, cells, "cityblock")
        return {cell: np.flatnonzero(row == 1).tolist() for cell, row in enumerate(steps)}

    def table(self, rng: Rng) -> pd.DataFrame:
        east, north = self._layout()[0].T
        x, z, e = rng.standard_normal((3, self.rows))
        cell = (east * self.side).astype(int) * self.side + (north * self.side).astype(int)
        columns = {"east": east, "north": north, "cell": cell, "x": x, "z": z, "e": e}
        table = pd.DataFrame(columns)
        table["group"] = rng.standard_normal(self.side**2)[cell]
        table["wave"] = np.sin(5 * east) * np.cos(4 * north)
        table["field"] = np.sin(cell // self.side) + np.cos(0.8 * (cell % self.side))
        table["field"] += 0.3 * table["group"]
        return table

    def spread(self, values: pd.Series, rho: float = 0.5) -> np.ndarray:
        """Solves the autoregression, in which an island's lag is about the mean."""
        return np.linalg.solve(np.eye(self.rows) - rho * self.graph.toarray(), values)


CLEAN, SMALL, ISLANDS = Town(), Town(rows=30), Town(islands=8, level=1000)


def moran(model: pm.Model, town: Town, fit: Any = None) -> Callable[[], float]:
    return lambda: sz.moran(model, fit or sz.estimate(model), town.graph)["p_value"]


def lr_test(restricted: sz.Estimate, full: sz.Estimate) -> Callable[[], float]:
    return lambda: sz.lr_test(restricted, full)["p_value"]


def wald_test(fit: sz.Estimate, name: str) -> Callable[[], float]:
    return lambda: sz.wald_test(fit, name)["p_value"]


def each_of(function: str, call: Callable[[], pd.Series]) -> Tests:
    """Tests that come from one call, and share its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        p_values = call()

    def replay(p_value: float) -> float:
        for each in caught:
            warnings.warn(each.message, stacklevel=1)
        return p_value

    for name, p_value in p_values.items():
        yield f"`{function}`, {name}", partial(replay, p_value)


def q_statistics(model: pm.Model, fit: Any, by: str | None = "z") -> Tests:
    moments = ["mean", "variance", "skewness", "kurtosis"]
    yield from each_of(
        "q_statistics",
        lambda: sz.q_statistics(model, fit, by, random_seed=0).loc["p_value", moments],
    )


def draw(model: pm.Model) -> Any:
    return sz.sample(model, 100, tune=100, chains=1, cores=1, random_seed=0, progressbar=False)


def least_squares(town: Town, rng: Rng, levels: bool = False) -> Tests:
    table, formula = town.table(rng), "y ~ x + C(cell)" if levels else "y ~ x"
    table["y"] = town.level + table.x + levels * table.group + table.e
    model = M.linear(formula, table, town.graph)
    fit, larger = sz.estimate(model), sz.estimate(M.linear(f"{formula} + z", table))
    yield "`moran`", moran(model, town, fit)
    yield from each_of("lm_tests", lambda: sz.lm_tests(model)["p_value"])
    yield "`lr_test`, a covariate", lr_test(fit, larger)
    yield "`wald_test`, a covariate", wald_test(larger, "z")
    if not town.islands:
        yield from q_statistics(model, fit, "z" if town.rows > 100 else None)


def no_dependence(town: Town, rng: Rng, levels: bool = False) -> Tests:
    table, formula = town.table(rng), "y ~ x + C(cell)" if levels else "y ~ x"
    table["y"] = town.level + table.x + levels * table.group + table.e
    plain, lagged = M.linear(formula, table), M.sar(formula, table, town.graph)
    fit = sz.estimate(lagged)
    yield "`moran`", moran(lagged, town, fit)
    yield "`lr_test`, rho", lr_test(sz.estimate(plain), fit)
    yield "`wald_test`, rho", wald_test(fit, "rho")


def lag_model(town: Town, rng: Rng) -> Tests:
    table = town.table(rng)
    table["y"] = town.level + town.spread(table.x + table.e)
    model = M.sar("y ~ x", table, town.graph)
    fit, durbin = sz.estimate(model), sz.estimate(M.sar("y ~ x", table, town.graph, durbin=True))
    yield "`moran`", moran(model, town, fit)
    yield "`lr_test`, Durbin terms", lr_test(fit, durbin)
    yield "`wald_test`, Durbin terms", wald_test(durbin, "W_x")


def error_model(town: Town, rng: Rng) -> Tests:
    table = town.table(rng)
    table["y"] = town.level + table.x + town.spread(table.e)
    model = M.sem("y ~ x", table, town.graph)
    fit, durbin = sz.estimate(model), sz.estimate(M.sar("y ~ x", table, town.graph, durbin=True))
    yield "`moran`", moran(model, town, fit)
    yield "`lr_test`, common factor", lr_test(fit, durbin)


def residual_checks(
    build: Callable[[pd.DataFrame], pm.Model],
    response: Callable[[pd.DataFrame, Rng], Any],
    rng: Rng,
    fit_by: Callable[[pm.Model], Any] = sz.estimate,
    moments: bool = False,
) -> Tests:
    table = CLEAN.table(rng)
    model = build(table.assign(y=response(table, rng)))
    fit = fit_by(model)
    yield "`moran`", moran(model, CLEAN, fit)
    if moments:
        yield from q_statistics(model, fit)


def counts(rng: Rng) -> Tests:
    table = CLEAN.table(rng)
    table["y"] = rng.poisson(np.exp(1 + 0.5 * table.x))
    model = M.gamlss("y ~ x", table, family="PO")
    fit, larger = sz.estimate(model), sz.estimate(M.gamlss("y ~ x + z", table, family="PO"))
    yield "`moran`", moran(model, CLEAN, fit)
    yield "`lr_test`, a covariate", lr_test(fit, larger)
    yield "`wald_test`, a covariate", wald_test(larger, "z")
    yield "`lr_test`, within NBI", lr_test(fit, sz.estimate(M.gamlss("y ~ x", table, family="NBI")))


def richer_errors(rng: Rng) -> Tests:
    table = CLEAN.table(rng).eval("y = x + e")
    fit = sz.estimate(M.linear("y ~ x", table))
    for name, model in {
        "within Student errors": M.linear("y ~ x", table, errors="student"),
        "within `sigma=`": M.linear("y ~ x", table, sigma="z"),
        "within `ps(x)`": M.linear("y ~ ps(x)", table),
    }.items():
        yield f"`lr_test`, {name}", lr_test(fit, sz.estimate(model))


def _case(build: Any, response: Any, **options: Any) -> Callable[[Rng], Tests]:
    return partial(residual_checks, build, response, **options)


def _gamlss(formula: str, family: str) -> Callable[[pd.DataFrame], pm.Model]:
    graph = CLEAN.districts if "mrf" in formula else None
    return lambda table: M.gamlss(formula, table, graph, family=family)


def _pattern(rng: Rng) -> np.ndarray:
    """Of the filter's own eigenvectors: a few strong ones, and many too weak to be selected."""
    vectors = _eigenvectors()
    sds = 12 / np.arange(1, vectors.shape[1] + 1)
    return vectors @ (sds * rng.standard_normal(len(sds)))


@cache
def _eigenvectors() -> np.ndarray:
    vectors = sz.weights.eigenvectors(SYMMETRIC).to_numpy()
    return vectors / np.linalg.norm(vectors, axis=0)


SYMMETRIC = CLEAN.graph + CLEAN.graph.T
TREND = {"coords": ("east", "north"), "knots": 5}
CHEAP = {
    "`linear`": partial(least_squares, CLEAN),
    "`linear`, 30 rows": partial(least_squares, SMALL),
    "`linear`, islands, y near 1,000": partial(least_squares, ISLANDS),
    "`linear`, 49 clustered levels": partial(least_squares, CLEAN, levels=True),
}
COSTLY = {
    "`sar`, rho = 0": partial(no_dependence, CLEAN),
    "`sar`, rho = 0, 30 rows": partial(no_dependence, SMALL),
    "`sar`, rho = 0, 49 clustered levels": partial(no_dependence, CLEAN, levels=True),
    "`sar`, islands, y near 1,000": partial(lag_model, ISLANDS),
    "`sem`": partial(error_model, CLEAN),
    "`sem`, islands, y near 1,000": partial(error_model, ISLANDS),
    "`sac`": _case(
        lambda d: M.sac("y ~ x", d, CLEAN.graph),
        lambda d, rng: CLEAN.spread(2 * d.x + CLEAN.spread(d.e, 0.3)),
    ),
    "`linear`, normal errors": richer_errors,
    "`linear`, `re`": _case(
        lambda d: M.linear("y ~ x + re(cell)", d),
        lambda d, rng: d.x + d.group + d.e,
        moments=True,
    ),
    "`linear`, `re`, posterior": _case(
        lambda d: M.linear("y ~ x + re(cell)", d),
        lambda d, rng: d.x + d.group + d.e,
        fit_by=draw,
    ),
    "`linear`, `re`, Student errors, `sigma=`": _case(
        lambda d: M.linear("y ~ x + re(cell)", d, errors="student", sigma="z"),
        lambda d, rng: d.x + d.group + np.exp(0.4 * d.z) * rng.standard_t(4, len(d)),
    ),
    "`pspline`": _case(
        lambda d: M.pspline("y ~ x", d, **TREND), lambda d, rng: d.x + 2 * d.wave + d.e
    ),
    "`ps_sar`": _case(
        lambda d: M.ps_sar("y ~ x", d, CLEAN.graph, **TREND),
        lambda d, rng: CLEAN.spread(d.x + 2 * d.wave + d.e),
    ),
    "`spatial_filter`": _case(
        lambda d: M.spatial_filter("y ~ x", d, SYMMETRIC),
        lambda d, rng: d.x + _pattern(rng) + d.e,
        moments=True,
    ),
    "`gamlss`, PO": counts,
    "`gamlss`, PO, `mrf`": _case(
        _gamlss("y ~ x + mrf(cell)", "PO"),
        lambda d, rng: rng.poisson(np.exp(1 + 0.3 * d.x + 0.5 * d.field)),
        moments=True,
    ),
    "`gamlss`, BI, `mrf`": _case(
        _gamlss("y ~ x + mrf(cell)", "BI"),
        lambda d, rng: rng.binomial(1, 1 / (1 + np.exp(-0.5 * d.x - d.field))),
    ),
    "`gamlss`, GA, 49 clustered levels": _case(
        _gamlss("y ~ x + C(cell)", "GA"),
        lambda d, rng: rng.gamma(4, np.exp(0.3 * d.x + d.group) / 4),
    ),
    "`scaling_factors`": _case(
        lambda d: M.scaling_factors("y ~ scaled(x) + mrf(cell)", d, CLEAN.districts, region="cell"),
        lambda d, rng: 2 * d.x * (1 + 0.3 * d.field) + d.field + d.e,
    ),
}


def outcomes(case: Callable[[Rng], Tests], rng: Rng, replications: int) -> dict[str, np.ndarray]:
    """For each test and replication: whether it rejected, and whether it warned of itself."""
    found = defaultdict(list)
    for _ in range(replications):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for name, p_value in case(rng):
                caught.clear()
                rejected = p_value() < LEVEL
                warned = any(DOUBT.search(str(each.message)) for each in caught)
                found[name].append((rejected, warned))
    return {name: np.array(pairs) for name, pairs in found.items()}


def verdict(rejected: np.ndarray, warned: np.ndarray) -> str:
    chance = stats.binom(len(rejected), LEVEL)
    if chance.sf((rejected & ~warned).sum() - 1) < CHANCE:
        return "**rejects too often**"
    if warned.mean() > 0.5:
        return "warns"
    return "conservative" if chance.cdf(rejected.sum()) < 2 * CHANCE else "holds"


def rows(replications: int, words: tuple[str, ...] = ("",)) -> Iterator[str]:
    yield "| Model and data | Test | Runs | Rejects | Warns | Verdict |"
    yield "|---|---|---|---|---|---|"
    for label, case in (CHEAP | COSTLY).items():
        if not any(word in label for word in words):
            continue
        runs = replications * (2 if label in CHEAP else 1)
        rng = np.random.default_rng(zlib.crc32(label.encode()))
        for name, pairs in outcomes(case, rng, runs).items():
            rejected, warned = pairs.T
            rates = f"{rejected.mean():.1%} | {warned.mean():.0%}"
            yield f"| {label} | {name} | {runs} | {rates} | {verdict(rejected, warned)} |"
            label = ""


def table(replications: int) -> str:
    """As Markdown. The least-squares cases, which are cheap, get twice the replications."""
    return "\n".join(rows(replications))


if __name__ == "__main__":
    for line in rows(int(sys.argv[1]) if sys.argv[1:] else 100, tuple(sys.argv[2:]) or ("",)):
        print(line, flush=True)
