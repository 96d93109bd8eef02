"""A lag model with fixed effects on 3,000 units by 20 periods, and on 30,000, beside two peers."""

import json
import statistics
import sys
from typing import Any

from common import in_new_process, median_cpu_seconds, peak_gib, report, run_peer, worst_ess

# isort: split
import numpy as np
import pandas as pd
from scipy import optimize, sparse
from scipy.sparse.linalg import splu

import spatialzoo as sz

PERIODS, RHO, BETA = 20, 0.5, np.array([1.0, -1.0, 0.5])
SHAPES = {3_000: (50, 60), 30_000: (150, 200)}
ONE_WAY = "y ~ x1 + x2 + x3 + fe(unit)"
TWO_WAY = ONE_WAY + " + fe(period)"


def simulate(units: int) -> tuple[pd.DataFrame, sparse.csr_array]:
    """On a rook lattice, sorted by period and then unit."""
    paths = (sparse.eye_array(size, k=1) + sparse.eye_array(size, k=-1) for size in SHAPES[units])
    graph, rng = sparse.csr_array(sparse.kronsum(*paths)), np.random.default_rng(0)
    x = rng.standard_normal((units, PERIODS, 3))
    mean = x @ BETA + rng.standard_normal((units, 1))
    y = lag_factor(graph, RHO).solve(mean + rng.standard_normal(mean.shape))
    columns = {f"x{k + 1}": x[..., k].T.ravel() for k in range(3)}
    period, unit = np.divmod(np.arange(units * PERIODS), units)
    return pd.DataFrame({"unit": unit, "period": period, "y": y.T.ravel(), **columns}), graph


def lag_factor(graph: sparse.csr_array, rho: float) -> Any:
    matrix = sparse.eye_array(graph.shape[0]) - sparse.diags_array(rho / graph.sum(axis=1)) @ graph
    return splu(sparse.csc_array(matrix))


def bare_profile(frame: pd.DataFrame, graph: sparse.csr_array) -> float:
    """rho alone, by demeaning and Brent's method, with one sparse LU for each value."""
    values = frame[["y", "x1", "x2", "x3"]].to_numpy().reshape(PERIODS, -1, 4)
    values = values - values.mean(axis=0)
    y, x = values[..., 0], values[..., 1:].reshape(-1, 3)
    both = np.column_stack([y.ravel(), ((graph @ y.T).T / graph.sum(axis=1)).ravel()])
    left = both - x @ np.linalg.lstsq(x, both)[0]
    products = left.T @ left

    def loss(rho: float) -> float:
        log_determinant = np.log(np.abs(lag_factor(graph, rho).U.diagonal())).sum()
        squares = np.array([1, -rho]) @ products @ [1, -rho]
        return graph.shape[0] / 2 * np.log(squares) - log_determinant

    return optimize.minimize_scalar(loss, bounds=(-0.99, 0.99), options={"xatol": 1e-8}).x


def measure(units: int) -> dict[str, float]:
    frame, graph = simulate(units)
    runs, figures = (5 if units == 3_000 else 1), {}

    def model(formula: str = ONE_WAY, factory: Any = sz.models.sar, **options: Any) -> Any:
        return factory(formula, frame, graph, ids="unit", time="period", **options)

    def sampled(**options: Any) -> Any:
        return sz.sample(model(**options), cores=1, random_seed=1)

    built = model()
    sz.estimate(built)  # imports are not timed
    figures["bare"], rho = median_cpu_seconds(lambda: bare_profile(frame, graph), runs)
    figures["estimate"], _ = median_cpu_seconds(lambda: sz.estimate(built).std_errors, runs)
    figures["both"], fit = median_cpu_seconds(lambda: sz.estimate(model()), runs)
    assert abs(fit.params["rho"] - rho) < 0.1 * fit.std_errors["rho"]
    figures["sample"], size = _sampling(sampled, runs)
    figures |= {"rate": size / figures["sample"], "gib": peak_gib()}
    figures["two-way"] = _sampling(lambda: sampled(formula=TWO_WAY), runs, judge=False)[0]
    two_way = model(TWO_WAY)
    figures["two-way estimate"], _ = median_cpu_seconds(
        lambda: sz.estimate(two_way).std_errors, runs
    )
    if units == 3_000:
        others = {"error model": {"factory": sz.models.sem}, "dynamic": {"dynamic": True}}
        for name, options in others.items():
            figures[name] = _sampling(lambda given=options: sampled(**given), 1, judge=False)[0]
    return figures


def _sampling(work: Any, runs: int, *, judge: bool = True) -> tuple[float, float]:
    """The time, and the least effective size, with that of the first 100 units' effects."""
    times, size = [], np.nan
    for _ in range(runs):
        seconds, fit = median_cpu_seconds(work, 1)
        times.append(seconds)
        if judge:
            size = worst_ess(fit.isel(unit=slice(100), missing_dims="ignore"))
        del fit
    return statistics.median(times), size


def main() -> None:
    found = {units: in_new_process(__file__, units) for units in SHAPES}
    for units, figures in found.items():
        labels = {
            "sample": ("model and sz.sample", "s"),
            "rate": ("effective draws a second", ""),
            "gib": ("peak memory", "GiB"),
            "two-way": ("the same with two-way effects", "s"),
            "error model": ("the same for an error model", "s"),
            "dynamic": ("the same with dynamic=True", "s"),
            "estimate": ("sz.estimate with standard errors", "s"),
            "two-way estimate": ("sz.estimate with two-way effects", "s"),
            "both": ("model and sz.estimate", "s"),
            "bare": ("bare profile likelihood", "s"),
        }
        for key, (label, unit) in labels.items():
            if key in figures:
                report(f"{units:,} units: {label}", figures[key], unit)
    ours = found[3_000]
    report("sz.estimate over the bare profile", ours["estimate"] / ours["bare"], "times")
    report("with the model over the bare profile", ours["both"] / ours["bare"], "times")
    ratios = ours["two-way"] / ours["sample"], ours["two-way estimate"] / ours["estimate"]
    report("two-way over one-way, the worse of sampling and ML", max(ratios), "times")

    frame, graph = simulate(3_000)
    links = pd.DataFrame(np.transpose(graph.nonzero()), columns=["from", "to"])
    files = {"panel.csv": frame.to_csv(index=False), "links.csv": links.to_csv(index=False)}
    if peer := run_peer("panel_neighbayes.py", 3, files):
        report("neighbayes: effective draws a second", peer["ess"] / peer["seconds"])
        report("sz.sample over neighbayes", ours["rate"] * peer["seconds"] / peer["ess"], "times")


if __name__ == "__main__":
    print(json.dumps(measure(int(sys.argv[2])))) if "--child" in sys.argv else main()
