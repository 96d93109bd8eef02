"""Small simulated data that are awkward for each kind of model, with the values that made them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
from scipy import linalg

import spatialzoo as sz

SITUATIONS = {
    "clean": None,
    "islands": None,
    "components": None,
    "far from zero": None,
    "no signal": None,
    "strong signal": None,
    "many levels": "coefficients",
    "30 rows": "trend absorbs",
    "outlier": "outlier",
    "empty regions": None,
}
"""Each with the words of a warning that would excuse poor intervals, if any would."""

DEPENDENCE = 0.5


@dataclass(frozen=True)
class Case:
    build: Callable[[], pm.Model]
    truth: dict[str, float | np.ndarray]
    """The `slope` of x, and where the model has them `sigma`, `rho`, `lam` and each row's `mean`."""


def lattice(rows: int, columns: int) -> np.ndarray:
    down, across = (np.eye(size, k=1) + np.eye(size, k=-1) for size in (rows, columns))
    return np.kron(down, np.eye(columns)) + np.kron(np.eye(rows), across)


def links_of(situation: str, rows: int, columns: int) -> np.ndarray:
    if situation == "components":
        return linalg.block_diag(*[lattice(rows // 2, columns)] * 2)
    return lattice(rows, columns)


def with_islands(links: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Three places whose neighbours are not known."""
    linked = np.ones(len(links))
    linked[rng.choice(len(links), 3, replace=False)] = 0
    return links * np.outer(linked, linked)


def regression(
    situation: str, rows: int, rng: np.random.Generator
) -> tuple[pd.DataFrame, str, float, np.ndarray]:
    """The table, the linear terms, the slope and the linear predictor."""
    frame = pd.DataFrame({"x": rng.normal(size=rows)})
    slope = {"no signal": 0.0, "strong signal": 1000.0}.get(situation, 1.0)
    level = {"far from zero": 1e6, "islands": 50.0}.get(situation, 1.0)
    predictor = level + slope * frame["x"].to_numpy()
    if situation != "many levels":
        return frame, "x", slope, predictor
    frame["g"] = rng.permutation(rows) // 3
    return frame, "x + C(g)", slope, predictor + rng.normal(size=rows)[frame["g"]]


def spoilt(situation: str, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if situation == "outlier":
        y[rng.integers(len(y))] += 1000
    return y


def on_a_lattice(
    situation: str, rng: np.random.Generator, side: int = 12
) -> tuple[pd.DataFrame, str, float, np.ndarray, np.ndarray]:
    """`regression` on a square of places, with their coordinates and links."""
    shape = {"30 rows": (6, 5), "many levels": (12, 12)}.get(situation, (side, side))
    links = links_of(situation, *shape)
    frame, terms, slope, predictor = regression(situation, len(links), rng)
    frame["north"], frame["east"] = np.indices(shape).reshape(2, -1) / np.reshape(shape, (2, 1))
    frame[["north", "east"]] += rng.uniform(0, 0.02, (len(links), 2))
    return frame, terms, slope, predictor, links


def autoregression(factory: str, situation: str, rng: np.random.Generator, **options: str) -> Case:
    side = 30 if factory.startswith("ps") else 12  # a trend has 169 coefficients
    frame, terms, slope, predictor, links = on_a_lattice(situation, rng, side)
    dependence = 0.0 if situation == "no signal" else DEPENDENCE
    spread = np.eye(len(links)) - dependence * links / links.sum(axis=1)[:, None]
    truth: dict[str, float | np.ndarray] = {"slope": slope, "sigma": 1.0}
    errors = rng.standard_t(4, len(links)) if options else rng.normal(size=len(links))
    if factory.endswith(("sem", "sac")):
        truth["lam"], errors = dependence, np.linalg.solve(spread, errors)
    if factory.startswith("ps") and situation != "no signal":
        predictor = predictor + np.sin(4 * frame["east"]) * np.cos(3 * frame["north"])
    y = np.array(predictor + errors)
    if factory.endswith(("sar", "sac")):
        truth["rho"], y = dependence, np.linalg.solve(spread, y)
    frame["y"] = spoilt(situation, y, rng)
    graph = with_islands(links, rng) if situation == "islands" else links
    trend = {"coords": ("east", "north")} if factory.startswith("ps") else {}
    model = getattr(sz.models, factory)
    return Case(lambda: model(f"y ~ {terms}", frame, graph, **trend, **options), truth)


def spatial_filter(situation: str, rng: np.random.Generator) -> Case:
    frame, terms, slope, predictor, links = on_a_lattice(situation, rng)
    height = {"no signal": 0.0, "strong signal": 100.0}.get(situation, 0.7)
    on_graph = situation in ("islands", "components")
    graph = with_islands(links, rng) if situation == "islands" else links
    source = {"graph": graph} if on_graph else {"graph": frame, "coords": ("east", "north")}
    vectors = sz.weights.eigenvectors(**source, max_vectors=4).to_numpy()
    pattern = np.sqrt(len(frame)) * vectors @ rng.normal(0, height, vectors.shape[1])
    frame["y"] = spoilt(situation, predictor + pattern + rng.normal(size=len(frame)), rng)
    places = {"graph": graph} if on_graph else {"coords": ("east", "north")}
    truth = {"slope": slope, "sigma": 1.0, "mean": predictor + pattern}
    return Case(lambda: sz.models.spatial_filter(f"y ~ {terms}", frame, **places), truth)


def intrinsic_field(links: np.ndarray, sd: float, rng: np.random.Generator) -> np.ndarray:
    values, vectors = np.linalg.eigh(np.diag(links.sum(axis=1)) - links)
    kept = values > 1e-9
    return sd * vectors[:, kept] @ (rng.normal(size=kept.sum()) / np.sqrt(values[kept]))


def regional(factory: str, family: str, situation: str, rng: np.random.Generator) -> Case:
    """144 rows in 24 regions. A count's predictor is on the log scale, so its effects are less."""
    links = links_of(situation, 4, 6)
    rows = 30 if situation == "30 rows" else 144
    frame, terms, slope, predictor = regression(situation, rows, rng)
    if family == "PO":
        slope = {"no signal": 0.0, "strong signal": 3.0}.get(situation, 0.3)
        predictor = (10.0 if situation == "far from zero" else 1.5) + slope * frame["x"].to_numpy()
        if "g" in frame:
            predictor += rng.normal(0, 0.3, rows)[frame["g"]]
    peopled = rng.permutation(24)[: 9 if situation == "empty regions" else 24]
    frame["r"] = region = np.resize(peopled, rows)

    quiet = situation == "no signal"
    field = intrinsic_field(links, 0.0 if quiet else 0.5, rng)
    field[12:] += 2.5 * (situation == "components")
    mean = predictor + field[region]
    truth: dict[str, float | np.ndarray] = {"slope": slope}
    options = {}
    if factory == "scaling_factors":
        stretch = intrinsic_field(links, 0.3, rng)
        stretch[12:] += 1.0 * (situation == "components")
        mean += slope * stretch[region] * (frame["x"] - frame["x"].mean()).to_numpy()
        terms, options, truth = terms.replace("x", "scaled(x)"), {"region": "r"}, {}
    if family == "PO":
        mean = np.exp(mean)
        y = rng.poisson(mean)
    else:
        truth["sigma"], y = 1.0, mean + rng.normal(size=rows)
    frame["y"], truth["mean"] = spoilt(situation, y, rng), mean
    graph = pd.DataFrame(with_islands(links, rng) if situation == "islands" else links)
    model = getattr(sz.models, factory)
    formula = f"y ~ {terms} + mrf(r)"
    return Case(lambda: model(formula, frame, graph, family=family, **options), truth)
