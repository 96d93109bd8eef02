"""A small map with every awkward kind of region, and data on it."""

import warnings

import numpy as np
import pandas as pd

import spatialzoo as sz
from spatialzoo.families.catalogue import find_family
from spatialzoo.families.links import find_link

# A 3 by 3 lattice, a chain, a pair without data, and an island. Region 4 has no data either.
LINKS = [
    (0, 1),
    (1, 2),
    (3, 4),
    (4, 5),
    (6, 7),
    (7, 8),
    (0, 3),
    (3, 6),
    (1, 4),
    (4, 7),
    (2, 5),
    (5, 8),
]
LINKS += [(9, 10), (10, 11), (12, 13)]
ADJACENCY = np.zeros((15, 15))
ADJACENCY[tuple(np.transpose(LINKS))] = 1
ADJACENCY += ADJACENCY.T
GRAPH = {f"r{i}": [f"r{j}" for j in np.flatnonzero(row)] for i, row in enumerate(ADJACENCY)}
PRECISION = np.diag(np.maximum(ADJACENCY.sum(axis=1), 1)) - ADJACENCY
COMPONENTS = [range(9), range(9, 12), range(12, 14)]
WITH_DATA = np.array([0, 1, 2, 3, 5, 6, 7, 8, 9, 10, 11, 14])

TRUTH = {
    "NO": (1, 0.5),
    "LOGNO": (1, 0.5),
    "GA": (2, 0.5),
    "IG": (2, 0.3),
    "WEI": (2, 2),
    "NBI": (4, 0.6),
    "TF": (1, 0.5, 4),
    "BCCGo": (2, 0.2, 0.5),
    "BCTo": (2, 0.15, 0.5, 4),
    "BCPEo": (2, 0.2, 0.5, 2),
    "SHASHo": (1, 0.5, 0.3, 0.9),
    "JSU": (1, 0.5, 0.5, 1.2),
    "BE": (0.4, 0.3),
    "BEINF": (0.4, 0.3, 0.2, 0.2),
    "ZAGA": (2, 0.5, 0.2),
    "ZINBI": (8, 0.3, 0.3),
    "PO": (3,),
    "ZIP": (4, 0.3),
    "BI": (0.4,),
    "BB": (0.4, 0.3),
}


def lattice(side, copies=1, islands=0):
    """Separate square lattices, then islands, with the ids 0, 1, ..."""
    path, same = np.eye(side, k=1) + np.eye(side, k=-1), np.eye(side)
    one = np.kron(path, same) + np.kron(same, path)
    return pd.DataFrame(np.pad(np.kron(np.eye(copies), one), (0, islands)))


def covariates(rows, seed=0):
    rng = np.random.default_rng(seed)
    region = rng.choice(WITH_DATA, rows)
    return pd.DataFrame(
        {
            "x": rng.uniform(-1, 1, rows),
            "z": rng.uniform(-1, 1, rows),
            "g": rng.choice(["a", "b", "c"], rows),
            "region": [f"r{i}" for i in region],
            "number": region,
            "n": rng.integers(4, 12, rows),
            "w": rng.integers(0, 3, rows),
        }
    )


def intrinsic_draw(rng, sd):
    values, vectors = np.linalg.eigh(PRECISION)
    return sd * vectors[:, 3:] @ (rng.standard_normal(12) / np.sqrt(values[3:]))


def simulate(name, rows=300, seed=0):
    """mu varies with x and by region."""
    family, table, rng = (
        getattr(sz.families, name),
        covariates(rows, seed),
        np.random.default_rng(seed),
    )
    parameters = dict(zip(family.links, TRUTH[name], strict=True))
    link = find_link(family.links["mu"])
    shift = 0.4 * table["x"].to_numpy() + intrinsic_draw(rng, 0.3)[table["number"]]
    parameters["mu"] = link.inverse(link.forward(parameters["mu"]) + shift)
    if family.needs_trials:
        parameters["trials"] = table["n"].to_numpy()
    return table.assign(y=family.random(rng, **parameters))


def build(factory, formula, table, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*island")
        if find_family(options.get("family", "NO")).needs_trials:
            options["trials"] = "n"
        return getattr(sz.models, factory)(formula, table, GRAPH, **options)


EQUATION_5 = {
    "formula": "rent ~ ps(nyearc) + ps(narea) + C(location) + bath + C(kitchen) + cold + cold:nyearc"
    " + C(kitchen):nyearc + C(kitchen):narea + mrf(district)",
    "family": "BCCGo",
    "sigma": "ps(yearc) + area + cold",
    "nu": "ps(yearc) + ps(area) + kitchen",
}


def centred_flats(munich):
    frame = munich.frame
    return frame.assign(
        nyearc=frame["yearc"] - frame["yearc"].mean(),
        narea=frame["area"] - frame["area"].mean(),
        cold=1 - frame["cheating"],
    )
