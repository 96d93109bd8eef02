"""BYM2 on Germany and a type IV interaction on Glasgow beside nutpie, and type IV on large maps.

Usage: disease_maps.py [germany] [glasgow] [large]
"""

import json
import sys
import warnings
from collections.abc import Iterator
from statistics import median

from common import cpu_seconds, in_new_process, peak_gib, report, worst_ess

# isort: split
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy import linalg, sparse

import spatialzoo as sz
from spatialzoo.priors import HalfNormal, Normal

TYPE_IV = "bym2(zone, component_levels=False) + rw(year) + mrf(zone):rw(year)"
PERIODS = 20


def scaled_laplacians(links: sparse.csr_array) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each connected component: its members, and its precision at a typical variance of 1."""
    labels = sparse.csgraph.connected_components(links)[1]
    for members in (np.flatnonzero(labels == label) for label in np.unique(labels)):
        laplacian = sparse.csgraph.laplacian(links[members][:, members]).toarray()
        yield members, laplacian * np.exp(np.log(linalg.pinvh(laplacian).diagonal()).mean())


def icar(name: str, links: sparse.csr_array, copies: tuple[int, ...] = ()) -> pt.TensorVariable:
    """Non-centred, with hard sums to zero and a density from the edges, as Morris and others advise."""
    field = pt.zeros((*copies, links.shape[0]))
    for number, (members, precision) in enumerate(scaled_laplacians(links)):
        first, second = np.nonzero(np.triu(precision, 1))
        shape = (*copies, len(members))
        transform = pm.distributions.transforms.ZeroSumTransform([-1])
        values = pm.Flat(f"{name}_{number}_raw", shape=shape, default_transform=transform)
        squares = (values[..., first] - values[..., second]) ** 2
        pm.Potential(f"{name}_{number}_prior", (precision[first, second] * squares).sum() / 2)
        field = field[..., members].set(values)
    return field


def bym2(links: sparse.csr_array) -> pt.TensorVariable:
    sd, phi = pm.HalfNormal("sd", 1), pm.Beta("phi", 1, 1)
    independent = pm.Normal("independent_raw", shape=links.shape[0])
    mixed = pt.sqrt(phi) * icar("spatial", links) + pt.sqrt(1 - phi) * independent
    return pm.Deterministic("effect", sd * mixed)


def germany() -> None:
    data = sz.data.germany()
    frame, links = data.frame, data.graph.sparse.astype(float)
    with pm.Model() as theirs:
        log_risk = pm.Normal("level", 0, 2.5) + bym2(links)
        pm.Poisson("y", frame["oral_e"].to_numpy() * pt.exp(log_risk), observed=frame["oral_y"])
    formula = "oral_y ~ offset(log(oral_e)) + bym2(id)"
    priors = {"mu_beta": Normal(0, 2.5), "mu_bym2_id_sd": HalfNormal(1)}
    ours = sz.models.gamlss(formula, frame.reset_index(), data.graph, family="PO", priors=priors)
    compare("Germany, BYM2", ours, theirs, runs=3)


def glasgow() -> None:
    data, covariates = sz.data.glasgow(), ["pm10", "jsa", "price"]
    frame, links = data.frame, data.graph.sparse.astype(float)
    zone, year = frame["zone"].to_numpy() - 1, frame["year"].to_numpy() - 2007
    path = sparse.diags_array([np.ones(4)] * 2, offsets=[-1, 1], format="csr")
    eigenvalues, vectors = np.linalg.eigh(next(scaled_laplacians(path))[1])
    walk = vectors[:, 1:] / np.sqrt(eigenvalues[1:])  # from standard normals to a walk
    columns = frame[covariates].to_numpy()
    with pm.Model() as theirs:
        standard = pm.Normal("slopes", 0, 10 * columns.std(axis=0))
        eta = pm.Normal("level", 0, 10) + (columns - columns.mean(0)) / columns.std(0) @ standard
        in_time = pm.HalfNormal("sd_time", 1) * (walk @ pm.Normal("walk_raw", shape=4))
        both = pm.HalfNormal("sd_both", 1) * (walk @ icar("both", links, copies=(4,)))
        eta += bym2(links)[zone] + pm.Deterministic("time", in_time)[year]
        eta += pm.Deterministic("interaction", both)[year, zone]
        pm.Poisson("y", frame["expected"].to_numpy() * pt.exp(eta), observed=frame["observed"])
    sds = ("mu_bym2_zone_sd", "mu_rw_year_sd", "mu_mrf_zone_rw_year_sd")
    priors = dict.fromkeys(sds, HalfNormal(1)) | {"mu_beta": Normal(0, 10)}
    formula = f"observed ~ offset(log(expected)) + {' + '.join(covariates)} + {TYPE_IV}"
    ours = sz.models.gamlss(formula, frame, data.graph, family="PO", priors=priors)
    compare("Glasgow, type IV", ours, theirs, runs=2)


def compare(label: str, ours: pm.Model, theirs: pm.Model, runs: int) -> None:
    compiled = nutpie.compile_pymc_model(theirs)
    samplers = {
        "spatialzoo": lambda seed: sz.sample(ours, cores=1, random_seed=seed, progressbar=False),
        "nutpie": lambda seed: nutpie.sample(
            compiled, chains=4, cores=1, seed=seed, progress_bar=False
        ),
    }
    with warnings.catch_warnings(action="ignore"):
        sz.sample(ours, 10, tune=10, chains=1)  # loads the kernels
    rates = {name: [] for name in samplers}
    for seed in range(runs):
        for name, sample in samplers.items():
            seconds, fit = cpu_seconds(lambda: sample(seed))  # noqa: B023
            rates[name].append(worst_ess(fit) / seconds)
    for name, found in rates.items():
        report(f"{label}, {name}", median(found), "effective draws a CPU second")
    report(f"{label}, ratio", median(rates["spatialzoo"]) / median(rates["nutpie"]))


def fit_large(regions: int) -> dict[str, float]:
    rng = np.random.default_rng(0)
    places = pd.DataFrame(rng.random((regions, 2)), columns=["east", "north"])
    cells = pd.MultiIndex.from_product([places.index, range(PERIODS)], names=["zone", "year"])
    frame = cells.to_frame(index=False).join(places, on="zone")
    wave = np.sin(6 * frame["east"] + frame["year"] / 3) * np.cos(5 * frame["north"])
    truth = 0.3 * np.sin(7 * frame["north"]) + 0.02 * frame["year"] + 0.2 * wave - 0.2
    truth += rng.normal(0, 0.1, regions)[frame["zone"]]
    frame["expected"] = rng.gamma(5, 4, regions)[frame["zone"]]
    frame["observed"] = rng.poisson(frame["expected"] * np.exp(truth))
    graph = sz.weights.delaunay(places, ("east", "north"))

    def fit() -> tuple[pm.Model, xr.DataTree]:
        formula = f"observed ~ offset(log(expected)) + {TYPE_IV}"
        model = sz.models.gamlss(formula, frame, graph, family="PO")
        return model, sz.sample(model, 400, chains=1, random_seed=0, progressbar=False)

    with warnings.catch_warnings(action="ignore"):  # of the short chain, whose size is reported
        seconds, (model, draws) = cpu_seconds(fit)
    gib, risks = peak_gib(), np.log(sz.predict(model, draws, offset=False)[0])
    covered = np.abs(risks.mean("draw") - truth.to_numpy()) < 1.645 * risks.std("draw")
    return {
        "seconds": seconds,
        "gib": gib,
        "ess": worst_ess(draws),
        "covered": float(covered.mean()),
    }


def large() -> None:
    for regions in (300, 3000):
        found, label = in_new_process(__file__, regions), f"Type IV, {regions:,} by {PERIODS}"
        report(f"{label}, 400 draws after the warm-up", found["seconds"], "s")
        report(f"{label}, peak memory", found["gib"], "GiB")
        report(f"{label}, least effective size", found["ess"])
        report(f"{label}, risks within their 90% intervals", found["covered"])


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        print(json.dumps(fit_large(int(sys.argv[2]))))
    else:
        studies = {"germany": germany, "glasgow": glasgow, "large": large}
        for study in sys.argv[1:] or studies:
            studies[study]()
