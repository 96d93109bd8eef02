"""How the time of every public call grows: at one size and at ten times it, for each kind of model.

    python benchmarks/growth.py                  all kinds
    python benchmarks/growth.py sar counts       only these kinds, or "lucas" for its two figures
    python benchmarks/growth.py gp rows          only this axis
    python benchmarks/growth.py gp --why         and why each call that is left out does not apply

Each cell is the CPU seconds at the larger size, and how many times those at the smaller that is.
`scores`, `quantiles` and `cross_validate` go from 250 to 2,500 rows. A ratio over 15 is marked: with
* if a sparse factorisation explains it, and else with !.
"""

import gc
import re
import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from common import cpu_seconds, median_cpu_seconds, report  # isort: skip

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from lucas_sar import FORMULA

import spatialzoo as sz

M = sz.models
MOST_GROWTH = 15
LEAST_SECONDS = 0.005  # a shorter time is mostly noise, and counts as this
PLACE = ("east", "north")
PERIODS = 10


@dataclass(frozen=True)
class Size:
    rows: int
    levels: int
    draws: int


# The smaller size along each axis. The other two are kept small, so that this one takes the time.
SIZES = {"rows": Size(1_000, 10, 30), "levels": Size(1_000, 50, 30), "draws": Size(200, 10, 100)}
WARM_UP = Size(200, 10, 30)
# These do so much for each row that fewer rows show their growth.
COSTLY, FEWER_ROWS = {"cross_validate", "quantiles", "scores"}, Size(250, 10, 30)


class Town:
    """Simulated places, with a response of each kind."""

    def __init__(self, size: Size) -> None:
        rng, rows = np.random.default_rng(0), size.rows
        east, north, x, z = *rng.random((2, rows)), *rng.normal(size=(2, rows))
        zone = east.argsort().argsort() * size.levels // rows
        group = rng.permutation(rows) % size.levels
        eta = 0.5 * x + 0.3 * np.sin(z) + 0.5 * np.sin(6 * east) + 0.2 * np.cos(group)
        y = eta + 0.3 * rng.standard_t(6, rows)
        columns = {"east": east, "north": north, "x": x, "z": z, "zone": zone, "y": y}
        self.frame = pd.DataFrame(columns).assign(
            group=pd.Categorical([f"g{each}" for each in group]),
            site_east=east[group],
            site_north=north[group],
            amount=np.exp(eta) * rng.gamma(10, 0.1, rows),
            count=rng.poisson(50 * np.exp(eta) * rng.gamma(10, 0.1, rows)),
            event=(eta + rng.normal(size=rows) > 0).astype(int),
            unit=np.arange(rows) % (rows // PERIODS),
            period=np.arange(rows) // (rows // PERIODS),
        )
        self.graph = sz.weights.knn(self.frame, PLACE, 5)
        self.units = sz.weights.knn(self.frame[: rows // PERIODS], PLACE, 5)
        ids = range(size.levels)
        self.zones = {i: [j for j in (i - 1, i + 1) if j in ids] for i in ids}


# Each kind's formula, and what builds its model from a formula and a town.
KINDS: dict[str, tuple[str, Callable[[str, Town], Any]]] = {
    "linear": ("y ~ x + z + group", lambda f, t: M.linear(f, t.frame, t.graph)),
    "sar": ("y ~ x + z + group", lambda f, t: M.sar(f, t.frame, t.graph, durbin=["x"])),
    "sac": ("y ~ x + z + fe(group)", lambda f, t: M.sac(f, t.frame, t.graph)),
    "student": ("y ~ x + z + re(group)", lambda f, t: M.sar(f, t.frame, t.graph, errors="student")),
    "probit": (
        "event ~ x + z + re(group)",
        lambda f, t: M.sar(f, t.frame, t.graph, family="probit"),
    ),
    "panel": (
        "y ~ x + z + fe(unit)",
        lambda f, t: M.sar(f, t.frame, t.units, ids="unit", time="period", dynamic=True),
    ),
    "splines": (
        "y ~ x + ps(z) + fe(group)",
        lambda f, t: M.ps_sem(f, t.frame, t.graph, coords=PLACE, knots=4),
    ),
    "gamma": (
        "amount ~ x + ps(z) + re(group)",
        lambda f, t: M.gamlss(f, t.frame, family="GA", sigma="x"),
    ),
    "counts": (
        "count ~ x + z + mrf(zone)",
        lambda f, t: M.gamlss(f, t.frame, t.zones, family="NBI"),
    ),
    "scaling": (
        "amount ~ scaled(x) + z",
        lambda f, t: M.scaling_factors(f, t.frame, t.zones, region="zone"),
    ),
    "filter": (
        "y ~ x + z",
        lambda f, t: M.spatial_filter(f, t.frame, coords=PLACE, max_vectors=20),
    ),
    "gp": ("y ~ x + z + gp(site_east, site_north)", lambda f, t: M.linear(f, t.frame)),
}
# Rows share their group's place, and each draw factorises the field. kriging.py times many places.
GP_SIZES = SIZES | {"levels": Size(1_000, 10, 30), "draws": Size(200, 10, 30)}
# Their quadrature factorises it at thousands of nodes, which is a longer run than the sampler's.
NOT_FOR_GP = {"log_marginal_likelihood", "model_probabilities"}
# Lagged errors link scattered groups, so the sparse factor of their effects fills in.
EXPLAINED = {
    f"{kind}, {name}, levels" for kind in ("sac", "splines") for name in ("sample", "estimate")
}
WITHOUT_LEVELS = {"panel", "filter"}  # a panel has more units as it has more rows


@dataclass
class Case:
    """A model and its fits. The first three calls fill them in."""

    kind: str
    size: Size
    town: Town
    file: Path
    model: Any = None
    fit: Any = None
    estimate: Any = None
    rival: Any = None
    """The estimate that a test sets beside it."""

    def build(self) -> None:
        formula, factory = KINDS[self.kind]
        self.model = factory(formula, self.town)

    def fit_rival(self, pattern: str, replacement: str) -> None:
        formula, factory = KINDS[self.kind]
        other, changes = re.subn(pattern, replacement, formula)
        if not changes:
            raise ValueError(f"The formula has nothing like {pattern}.")
        self.rival = sz.estimate(factory(other, self.town))

    def sample(self) -> None:
        options = {"tune": 30, "chains": 2, "cores": 1, "random_seed": 0, "progressbar": False}
        self.fit = sz.sample(self.model, self.size.draws // 2, **options)

    def maximise(self) -> None:
        self.estimate = sz.estimate(self.model)


def of_fit(function: Callable[..., Any], *arguments: Any, **options: Any) -> Callable[[Case], Any]:
    return lambda case: function(case.model, case.fit, *arguments, **options)


def of_both(function: Callable[..., Any]) -> Callable[[Case], Any]:
    return lambda case: function({"a": (case.model, case.fit), "b": (case.model, case.fit)})


def new_rows(case: Case) -> Any:
    """A tenth as many as the model has; in a panel, the next period."""
    rows = case.town.frame[: case.size.rows // PERIODS]
    rows = rows.assign(period=PERIODS, east=rows["east"] + 1e-4).set_axis(
        rows.index + case.size.rows
    )
    is_linked = case.kind in ("sar", "sac", "student", "probit", "splines")
    return sz.predict(case.model, case.fit, rows, coords=PLACE if is_linked else None)


def cross_validate(case: Case) -> Any:
    time = "period" if case.kind == "panel" else None
    return sz.cross_validate(case.model, folds=2, time=time, method="estimate", random_seed=0)


CALLS: dict[str, Callable[[Case], Any]] = {
    "factory": Case.build,
    "sample": Case.sample,
    "estimate": Case.maximise,
    "update": lambda c: sz.update(c.model, data=c.town.frame),
    "prior_summary": lambda c: sz.prior_summary(c.model),
    "log_marginal_likelihood": lambda c: sz.log_marginal_likelihood(c.model),
    "model_probabilities": lambda c: sz.model_probabilities({"a": c.model}),
    "lm_tests": lambda c: sz.lm_tests(c.model),
    "stepwise": lambda c: sz.stepwise(c.model),
    "cross_validate": cross_validate,
    "wald_test": lambda c: sz.wald_test(c.estimate, ["x"]),
    "lr_test": lambda c: sz.lr_test(c.rival, c.estimate),
    "hausman": lambda c: sz.hausman(c.estimate, c.rival),
    "Estimate.sample": lambda c: c.estimate.sample(c.size.draws, random_seed=0),
    "predict, of the estimate": lambda c: sz.predict(c.model, c.estimate),
    "summary": lambda c: str(sz.summary(c.model, c.fit)),
    "table": of_both(sz.table),
    "impacts": of_fit(sz.impacts),
    "impacts, by variable": of_fit(sz.impacts, by="variable"),
    "effect": of_fit(sz.effect, "z"),
    "predict": of_fit(sz.predict),
    "predict, given covariates": of_fit(sz.predict, given="covariates"),
    "predict, responses": of_fit(sz.predict, given="covariates", kind="response"),
    "predict, terms": of_fit(sz.predict, kind="terms"),
    "predict, new rows": new_rows,
    "quantiles": of_fit(sz.quantiles, 0.9),
    "scores": of_fit(sz.scores),
    "loo": of_fit(sz.loo),
    "waic": of_fit(sz.waic),
    "dic": of_fit(sz.dic),
    "compare": of_both(sz.compare),
    "compute_log_likelihood": lambda c: sz.compute_log_likelihood(c.model, c.fit.copy()),
    "compute_predictive": lambda c: sz.compute_predictive(c.model, c.fit.copy()),
    "residuals": of_fit(sz.residuals),
    "moran": lambda c: sz.moran(c.model, c.fit, None if c.kind == "panel" else c.town.graph),
    "q_statistics": of_fit(sz.q_statistics),
    "local_coefficients": of_fit(sz.local_coefficients),
    "select": of_fit(sz.select, "median"),
    "top_models": of_fit(sz.top_models),
    "save": lambda c: sz.save(c.file, c.model, c.fit),
    "load": lambda c: sz.load(c.file),
    "plot.calibration": of_fit(sz.plot.calibration),
    "plot.centiles": of_fit(sz.plot.centiles, "x"),
    "plot.coefficients": of_both(sz.plot.coefficients),
    "plot.effect": of_fit(sz.plot.effect, "z"),
    "plot.explain": lambda c: sz.plot.explain(c.model, c.fit, c.size.rows - 1),
    "plot.impacts": of_fit(sz.plot.impacts),
    "plot.inclusion": of_fit(sz.plot.inclusion),
    "plot.map": of_fit(sz.plot.map, "residuals", coords=PLACE),
    "plot.residuals": of_fit(sz.plot.residuals),
    "plot.variogram": of_fit(sz.plot.variogram, coords=PLACE),
    "plot.worm": of_fit(sz.plot.worm),
}
# How the formula changes for the other fit of a test, whose time does not count.
RIVALS = {"lr_test": (r" \+ (z|ps\(z\))", ""), "hausman": (r"fe\(group", "re(group")}
OF_THE_ESTIMATE = {
    *RIVALS,
    "wald_test",
    "Estimate.sample",
    "predict, of the estimate",
    "cross_validate",
}
# These never see the draws.
OF_THE_MODEL = {
    *RIVALS,
    "update",
    "log_marginal_likelihood",
    "model_probabilities",
    "stepwise",
    "cross_validate",
}


def seconds(name: str, case: Case) -> float:
    if name in RIVALS:
        case.fit_rival(*RIVALS[name])
    gc.disable()  # a collection would count against whichever call it fell in
    try:
        taken = median_cpu_seconds(partial(CALLS[name], case), 1)[0]
    finally:
        gc.enable()
    plt.close("all")
    return taken


def calls_that_apply(case: Case) -> list[str]:
    """Running them also compiles what they need."""
    names = []
    for name in CALLS:
        if name in OF_THE_ESTIMATE and case.estimate is None:
            continue
        if name in NOT_FOR_GP and case.kind == "gp":
            continue
        try:
            seconds(name, case)
        except (ValueError, TypeError) as refusal:
            if case.fit is None:
                raise
            if "--why" in sys.argv:
                print(f"{case.kind}, {name}: {refusal}")
        else:
            names.append(name)
    return names


def growth(name: str, small: Case, large: Case) -> tuple[float, float]:
    """The seconds of the large case, and their ratio. A high one may be noise, or compilation."""
    times = np.array([seconds(name, small), seconds(name, large)])
    if times[1] > MOST_GROWTH * max(times[0], LEAST_SECONDS):
        times[1] = min(times[1], seconds(name, large))
    return times[1], times[1] / max(times[0], LEAST_SECONDS)


def mark(call: str, ratio: float) -> str:
    if ratio <= MOST_GROWTH:
        return " "
    return "*" if call in EXPLAINED else "!"


def table_of(kind: str, axes: list[str], folder: Path) -> dict[str, float]:
    """Prints it, and returns its ratios."""

    def case(size: Size, name: str) -> Case:
        return Case(kind, size, Town(size), folder / f"{name}.nc")

    def pair(size: Size, axis: str) -> tuple[Case, Case]:
        return case(size, "small"), case(replace(size, **{axis: 10 * getattr(size, axis)}), "large")

    names, ratios = calls_that_apply(case(WARM_UP, "first")), {}
    sizes = GP_SIZES if kind == "gp" else SIZES
    cells: dict[str, dict[str, str]] = {}
    for axis in axes:
        if axis == "levels" and kind in WITHOUT_LEVELS:
            continue
        usual = lighter = pair(sizes[axis], axis)
        if axis == "rows":
            lighter = pair(FEWER_ROWS, axis)
            for each in lighter:
                each.build()
                each.sample()
        count = getattr(sizes[axis], axis)
        column = cells[f"{count:,} to {10 * count:,} {axis}"] = {}
        for name in names:
            if axis != "draws" or name not in OF_THE_MODEL:
                call = f"{kind}, {name}, {axis}"
                try:
                    taken, ratio = growth(name, *(lighter if name in COSTLY else usual))
                except ValueError as refusal:  # a test may find nothing to test in these data
                    if name not in RIVALS:
                        raise
                    print(f"{call}: {refusal}")
                    continue
                ratios[call] = ratio
                column[name] = f"{taken:.2f} s {ratio:5.1f} x{mark(call, ratio)}"
    print(f"\n{kind}\n{pd.DataFrame(cells, index=names).fillna('').to_string()}", flush=True)
    return ratios


def lucas() -> None:
    houses = sz.data.lucas()
    model = M.sar(FORMULA, houses.frame, houses.graph, errors="student")
    fit = sz.sample(model, cores=1, random_seed=0, progressbar=False)
    sz.waic(model, fit.isel(draw=slice(2)))  # compiles
    report("Leave-one-out, Student SAR on Lucas", cpu_seconds(lambda: sz.loo(model, fit))[0], "s")
    model = M.sar(FORMULA, houses.frame, houses.graph)
    fit = sz.sample(model, 250, cores=1, random_seed=0, progressbar=False)
    reduced, conditional = (
        median_cpu_seconds(partial(sz.predict, model, fit, given=given), 3)[0]
        for given in ("covariates", "neighbours")
    )
    report("Reduced-form over conditional prediction, on Lucas", reduced / conditional, "times")


def main() -> None:
    asked = [each for each in sys.argv[1:] if each != "--why"]
    if unknown := set(asked) - {*KINDS, *SIZES, "lucas"}:
        sys.exit(
            f"Unknown: {', '.join(unknown)}. Choose from {', '.join([*KINDS, *SIZES])}, lucas."
        )
    kinds = [each for each in asked if each not in SIZES] or list(KINDS)
    axes = [each for each in asked if each in SIZES] or list(SIZES)
    plt.switch_backend("agg")
    warnings.simplefilter("ignore")  # such short chains mix poorly
    ratios: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as folder:
        for kind in (each for each in kinds if each in KINDS):
            taken, found = cpu_seconds(partial(table_of, kind, axes, Path(folder)))
            report("All of this kind", taken, "s")
            ratios |= found
    if ratios:
        worst = max(ratios, key=ratios.__getitem__)
        print(f"\nOver {MOST_GROWTH} times: * a sparse factorisation explains it, ! nothing does.")
        print(f"Of {len(ratios):,} ratios, the largest is that of: {worst}")
        report("Largest growth of a call at ten times the size", ratios[worst], "times")
        unexplained = max(ratio for call, ratio in ratios.items() if call not in EXPLAINED)
        report("Largest growth that no sparse factorisation explains", unexplained, "times")
    if "lucas" in kinds:
        lucas()


if __name__ == "__main__":
    main()
