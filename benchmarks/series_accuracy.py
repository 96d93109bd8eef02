"""Examples 4.4 and 4.5 of the SAR thesis: the spread of rho and of tr(W^2) over approximations.

The thesis's estimator uses one normal probe and no exact traces. Ours is the one behind
logdet="series", before it adds any probes; its traces are exact up to order 6.
"""

import argparse

import common  # noqa: F401 (one thread)

# isort: split
import numpy as np
import pandas as pd
from scipy import optimize, sparse
from scipy.sparse import csgraph, linalg

import spatialzoo as sz
from spatialzoo.dependence.lag import align_lag
from spatialzoo.dependence.series import Series

RHO, TERMS = 0.75, 30


def study(rows: int, repeats: int) -> dict[str, float]:
    rng = np.random.default_rng(rows)
    points = pd.DataFrame(rng.random((rows, 2)), columns=["x", "y"])
    weights = align_lag(sz.weights.delaunay(points, ("x", "y"))).matrix
    order = csgraph.reverse_cuthill_mckee(weights)
    weights = weights[order][:, order]
    design = np.column_stack([np.ones(rows), rng.standard_normal(rows)])
    shock = design.sum(axis=1) + 0.25 * rng.standard_normal(rows)
    y = linalg.bicgstab(sparse.eye_array(rows) - RHO * weights, shock, rtol=1e-10)[0]
    outcomes = np.column_stack([y, weights @ y])
    residuals = outcomes - design @ np.linalg.lstsq(design, outcomes)[0]
    gram, powers = residuals.T @ residuals, np.arange(1, TERMS + 1)

    def estimate(traces: np.ndarray) -> float:
        def slope(rho: float) -> float:
            squares = gram[0, 0] - 2 * rho * gram[0, 1] + rho**2 * gram[1, 1]
            return rows * (gram[0, 1] - rho * gram[1, 1]) / squares - traces @ rho ** (powers - 1)

        return optimize.brentq(slope, 0.5, 0.9, xtol=1e-13)

    single = weights.astype(np.float32)
    theirs = np.concatenate([normal_probes(single, rng) for _ in range(0, repeats, 20)])[:repeats]
    series, ours = Series(weights, exact_order=6), []
    for seed in range(repeats):
        series.restart(seed)
        series.extend(TERMS, probes=16)
        ours.append(estimate(series.traces))
    individual = [estimate(traces) for traces in theirs]
    exact = weights.multiply(weights.T).sum() / rows
    return {
        "n": rows,
        "rho, mean traces": estimate(theirs.mean(axis=0)),
        "rho, mean": np.mean(individual),
        "rho, range": np.ptp(individual),
        "our range": np.ptp(ours),
        "tr": exact,
        "tr, mean error": theirs[:, 1].mean() / rows - exact,
        "tr, sd": theirs[:, 1].std(ddof=1) / rows,
        "tr, range": np.ptp(theirs[:, 1]) / rows,
    }


def normal_probes(weights: sparse.csr_array, rng: np.random.Generator) -> np.ndarray:
    """n z' W^k z / z' z, by probe and k."""
    power = probes = rng.standard_normal((weights.shape[0], 20), dtype=np.float32)
    products = []
    for _ in range(TERMS + 1):
        products.append(np.einsum("ij,ij->j", probes, power, dtype=float))
        power = weights @ power
    return len(probes) * np.transpose(products[1:] / products[0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=100)
    repeats = parser.parse_args().repeats
    table = pd.DataFrame([study(1000 * 2**doubling, repeats) for doubling in range(11)])
    print(
        table.to_string(
            index=False,
            float_format="{:.2e}".format,
            formatters=dict.fromkeys(["rho, mean traces", "rho, mean", "tr"], "{:.6f}".format),
        )
    )
