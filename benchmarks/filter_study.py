"""The out-of-sample study of Gargallo, Miguel and Salvador (section 4.3.3), on 1,268 Lucas sales.

Each split fits 1,000 sales and predicts 268. The eigenvectors come from the 1,000 alone.
The paper's methods have its priors. "learnt" is the mixture under the default priors with the same
eigenvectors, and "defaults" has the default eigenvectors too.
"""

import argparse
import time
import warnings
from functools import partial

import common  # noqa: F401 (it limits the threads)
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy import linalg

import spatialzoo as sz
from spatialzoo.families.catalogue import find_family
from spatialzoo.models.attachment import require_solver
from spatialzoo.results.predictive import Mixture
from spatialzoo.results.scoring import interval_score, summarise
from spatialzoo.solvers.selection.solver import SelectionSolver

FORMULA = "log(price) ~ log(TLA) + age"
DRAWS, BURN_IN, TRAINING = 500, 100, 1_000
LOSSES = ["rmse", "pmad", "lpred", "loss_gr"]


def shrinkage(
    solver: SelectionSolver, lasso: bool, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """beta and sigma from Park and Casella's Gibbs sampler, or from that of a ridge.

    All candidates are in, at unit length, and the penalty has a weak gamma prior.
    """
    lengths = np.sqrt(np.diag(solver.products)[:-1])
    gram = solver.products[:-1, :-1] / np.outer(lengths, lengths)
    cross, total = solver.products[-1, :-1] / lengths, solver.products[-1, -1]
    size, rows = len(cross), len(solver.outcome)
    precision, penalty = np.ones(size), 1.0
    slopes, sigmas = np.empty((BURN_IN + DRAWS, size)), np.empty(BURN_IN + DRAWS)
    for step in range(BURN_IN + DRAWS):
        root = linalg.cholesky(gram + np.diag(precision), lower=True, check_finite=False)
        half = linalg.solve_triangular(root, cross, lower=True, check_finite=False)
        sigma = np.sqrt((total - half @ half) / rng.chisquare(rows - 1))
        noisy = half + sigma * rng.standard_normal(size)
        slope = linalg.solve_triangular(root, noisy, lower=True, trans="T", check_finite=False)
        if lasso:
            precision = rng.wald(np.sqrt(penalty) * sigma / np.abs(slope), penalty)
            penalty = rng.gamma(1 + size, 1 / (0.1 + (1 / precision).sum() / 2))
        else:
            precision[:] = rng.gamma(1 + size / 2, 1 / (0.1 + slope @ slope / sigma**2 / 2))
        slopes[step], sigmas[step] = slope / lengths, sigma
    level = solver.effect.level + sigmas * rng.standard_normal(len(sigmas)) / np.sqrt(rows)
    return solver.design.to_beta(level, slopes)[BURN_IN:], sigmas[BURN_IN:]


def criteria(parameters: object, y: np.ndarray) -> pd.Series:
    """The paper's part of `sz.scores`, without the integrals that the other scores need."""
    values = {name: parameters[name].to_numpy().reshape(-1, len(y)) for name in ("mu", "sigma")}
    mixture = Mixture(find_family("NO"), values)
    distance = np.abs(mixture.cdf(y) - 0.5)
    by_row = {
        "observed": y,
        "prediction": values["mu"].mean(axis=0),
        "log": mixture.log_pdf(y),
        "loss_gr": interval_score(mixture, y),
        "coverage_95": distance <= 0.475,
        "coverage_99": distance <= 0.495,
    }
    return summarise(pd.DataFrame(by_row))[[*LOSSES, "coverage_95", "coverage_99"]]


def one_split(
    sales: pd.DataFrame, radius: float | None, seed: int, priors_only: bool
) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(sales))
    train, test = sales.iloc[order[:TRAINING]], sales.iloc[order[TRAINING:]]
    y = np.log(test["price"].to_numpy())
    build = partial(sz.models.spatial_filter, FORMULA, train, coords=("x", "y"), radius=radius)
    sample = partial(sz.sample, draws=DRAWS, chains=1, thin=2, progressbar=False)
    basis = {"max_vectors": 53, "threshold": 0.25 if radius else 0}
    model = build(priors="paper", **basis)
    mixture = sample(model, random_seed=rng)
    fits = {} if priors_only else comparators(model, mixture, train, rng)
    fits["mixture"] = model, mixture
    for name, other in (("learnt", build(**basis)), ("defaults", build())):
        fits[name] = other, sample(other, random_seed=seed)
    table = {
        name: criteria(sz.predict(*fit, test, kind="parameters"), y) for name, fit in fits.items()
    }
    if seed == 0:
        whole = sz.scores(model, mixture, test)
        np.testing.assert_allclose(table["mixture"], whole[table["mixture"].index])
    return pd.DataFrame(table).T


def comparators(
    model: pm.Model, mixture: xr.DataTree, train: pd.DataFrame, rng: np.random.Generator
) -> dict[str, tuple[pm.Model, xr.DataTree]]:
    """The paper's other methods, each as a model and its fit."""
    solver, constant = (
        require_solver(model, "study", of_posterior=True),
        sz.models.linear(FORMULA, train),
    )
    fits = {
        "constant": sz.sample(constant, DRAWS, chains=1, random_seed=rng, progressbar=False),
        "stepwise": sz.estimate(model).sample(DRAWS, random_seed=rng),
    }
    for name in ("lasso", "ridge"):
        beta, sigma = shrinkage(solver, name == "lasso", rng)
        draws = {"beta": beta, "sigma": sigma, "included": np.ones_like(beta[:, 1:])}
        fits[name] = solver.spec.to_tree({key: value[None] for key, value in draws.items()}, {})
    for rule in ("most_probable", "median"):
        fits[rule] = sz.select(model, mixture, rule, random_seed=rng)
    return {name: (constant if name == "constant" else model, fit) for name, fit in fits.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--splits", type=int, default=100)
    parser.add_argument("--radius", type=float, help="a distance band, in place of the kernel")
    parser.add_argument("--priors-only", action="store_true", help="only the three mixtures")
    given = parser.parse_args()
    warnings.filterwarnings("ignore", "The chains|The model has no row|The eigenvectors reach")
    warnings.filterwarnings("ignore", "The stepwise search overfits")
    sales = sz.data.lucas().frame.iloc[::20]
    results = pd.concat(
        {
            seed: one_split(sales, given.radius, seed, given.priors_only)
            for seed in range(given.splits)
        }
    )
    print(results.groupby(level=1, sort=False).mean().round(4).to_string())
    for name in LOSSES:
        losses = results[name].unstack() * (-1 if name == "lpred" else 1)
        best, second = losses.mean().sort_values().index[:2]
        lead, wins = losses[second] - losses[best], losses.idxmin(axis=1).value_counts()
        print(f"{name}: {best} leads {second} by {lead.mean():.3g} (se {lead.sem():.2g})")
        print(f"  splits won: {wins.to_dict()}")
        for ours in ("learnt", "defaults"):
            gain = losses["mixture"] - losses[ours]
            print(f"  {ours} gains {gain.mean():.3g} (se {gain.sem():.2g}) on the paper's mixture")
    print(f"CPU time {time.process_time():.0f} s")


if __name__ == "__main__":
    main()
