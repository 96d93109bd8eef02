"""A distributional model: its parts, its variables, and its likelihood at given draws."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._choices import Choices, recorded
from ...families.family import Family
from ...families.likelihood import Likelihood
from ...numerics.chunks import chunks
from ...terms.factors import Factor
from ...terms.predictor import Predictor, PredictorRows
from ...terms.regions import RegionTerm
from ...terms.table import Table
from ..base import Draws, Predictive, Request, Spec, checksum, posterior_mean
from .linear import LinearBasis
from .parts import DensePart, FieldPart, Part, State

type Etas = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class DistributionalSpec(Spec):
    alternatives = "Use sz.quantiles for centiles, and sz.compare or sz.lr_test to choose terms."

    name: str
    formula: str
    table: Table
    response: Factor
    y: np.ndarray
    trials: np.ndarray | None
    case_weights: np.ndarray | None
    likelihood: Likelihood
    predictors: dict[str, Predictor]
    """By parameter."""
    linear: dict[str, LinearBasis]
    offsets: Etas
    """Each predictor where all free coefficients are zero."""
    units: dict[str, float]
    parts: dict[str, Part]
    arguments: dict[str, Any]
    shapes: Any = None
    """The regions' polygons, if the graph came as those."""
    choices: Choices = field(default_factory=recorded)

    @property
    def family(self) -> Family:
        return self.likelihood.family

    @property
    def discrete(self) -> bool:
        return self.family.support.discrete

    @cached_property
    def dims(self) -> dict[str, tuple[str, ...]]:
        dims: dict[str, tuple[str, ...]] = {}
        hidden: dict[str, tuple[str, ...]] = {}
        for parameter, predictor in self.predictors.items():
            if predictor.beta in self.parts:
                dims[predictor.beta] = (f"{parameter}_coef",)
            for smooth in predictor.smooths:
                if len(smooth.penalties):
                    dims[f"{smooth.name}_sd"] = tuple(smooth.sd_coords)
                dims[smooth.name] = tuple(smooth.coords)
            for term in predictor.region_terms:
                dims |= {f"{term.name}_sd": (), term.name: (term.dim,)}
                if term.levels is not None:
                    dims[f"{term.levels.name}_sd"] = ()
                if term.kind != "mrf" or term.levels is not None:
                    hidden[f"{term.name}_raw"] = (term.dim,)
        for part in self.parts.values():
            if isinstance(part, DensePart) or part.term.is_reflected:
                hidden[f"{part.name}_raw"] = (f"{part.name}_raw_index",)
        return dims | hidden

    @cached_property
    def coords(self) -> dict[str, pd.Index]:
        coords = {
            f"{name}_raw_index": pd.RangeIndex(
                part.size if isinstance(part, DensePart) else part.term.rank
            )
            for name, part in self.parts.items()
        }
        for parameter, predictor in self.predictors.items():
            coords[f"{parameter}_coef"] = pd.Index(self.linear[parameter].names)
            labelled = [smooth.coords | smooth.sd_coords for smooth in predictor.smooths]
            for each in labelled + [term.coords for term in predictor.region_terms]:
                for dim, labels in each.items():
                    if not coords.setdefault(dim, labels).equals(labels):
                        raise ValueError(
                            f"Two terms give {dim!r} different levels. Copy that column."
                        )
        return {dim: coords[dim] for dims in self.dims.values() for dim in dims}

    @cached_property
    def digest(self) -> str:
        arrays = [self.y, *(a for a in (self.trials, self.case_weights) if a is not None)]
        for part in self.parts.values():
            if isinstance(part, FieldPart):
                arrays += [part.rows, part.term.precision.indices, np.array([part.term.positive])]
                if part.term.weights is not None:
                    arrays.append(part.term.weights)
            else:
                arrays.append(part.values(np.ones(part.size)))
        links = " ".join(
            [self.family.name, *(link.name for link in self.likelihood.links.values())]
        )
        return checksum([*arrays, *self.offsets.values(), np.frombuffer(links.encode(), np.uint8)])

    def start(self) -> State:
        free = {name: np.zeros(part.size) for name, part in self.parts.items()}
        log_sd = {name: part.smoothing.start() for name, part in self.parts.items()}
        return State(free, log_sd, dict(self.offsets))

    def eta(self, parameter: str, free: dict[str, np.ndarray]) -> np.ndarray:
        total = self.offsets[parameter]
        for part in self.parts.values():
            if part.parameter != parameter:
                continue
            if isinstance(part, DensePart):
                values = part.values(free[part.name])
                total = total + (values * self.factors(part.scale, free) if part.scale else values)
            elif not (part.curve or part.is_level):
                total = total + part.values(part.whole(free))
        return total

    def factors(self, scale: str, free: dict[str, np.ndarray]) -> np.ndarray:
        """Each row's scaling factor."""
        part = self.parts[scale]
        assert isinstance(part, FieldPart)
        return part.values(part.whole(free))

    def with_levels(self, part: Part) -> list[Part]:
        if isinstance(part, FieldPart) and part.term.levels is not None:
            return [part, self.parts[part.term.levels.name]]
        return [part]

    def weighted(self, values: np.ndarray) -> np.ndarray:
        """Times the case weights. A row of weight zero may be impossible."""
        if self.case_weights is None:
            return values
        return np.where(self.case_weights > 0, values, 0) * self.case_weights

    def log_likelihood(self, etas: Etas) -> float:
        return float(self.weighted(self.likelihood.log_density(self.y, etas, self.trials)).sum())

    def score_and_weight(self, parameter: str, etas: Etas) -> tuple[np.ndarray, np.ndarray]:
        score, weight = self.likelihood.score_and_weight(parameter, self.y, etas, self.trials)
        return self.weighted(score), self.weighted(weight)

    def variables(self, free: Draws, log_sd: Draws) -> Draws:
        """The model's variables, from draws of each part's coefficients and log sds."""
        values: Draws = {}
        for name, part in self.parts.items():
            values[f"{name}_sd"] = sd = np.exp(log_sd[name])
            if isinstance(part, FieldPart):
                whole = part.whole(free)
                values[name] = whole if part.curve is None else part.term.factor(whole)
                values[f"{name}_raw"] = _raw(part.term, free[name], sd)
        for parameter, predictor in self.predictors.items():
            if (name := predictor.beta) in self.parts:
                basis = self.linear[parameter]
                values[name] = basis.origin + free[name] @ basis.to_beta.T
                values[f"{name}_raw"] = free[name]
            for smooth in predictor.smooths:
                name, dense = smooth.name, self.dense_part(smooth.name)
                precision = values[f"{name}_sd"] ** -2 @ dense.penalties + (dense.root**2).sum(
                    axis=0
                )
                values[name] = free[name] @ smooth.transform.T
                values[f"{name}_raw"] = free[name] * np.sqrt(precision)
        return {
            name: values[name].reshape(-1, *(len(self.coords[dim]) for dim in dims))
            for name, dims in self.dims.items()
        }

    def dense_part(self, name: str) -> DensePart:
        part = self.parts[name]
        assert isinstance(part, DensePart)
        return part

    def etas_at(self, frame: pd.DataFrame, draws: Draws, **options: Any) -> Callable[[slice], Etas]:
        """A function of rows: each predictor by draw and row. `options` go to `PredictorRows`."""
        each = {
            name: PredictorRows(p, frame, draws, **options) for name, p in self.predictors.items()
        }
        return lambda rows: {name: predictor(rows) for name, predictor in each.items()}

    def natural(self, etas: Etas, trials: np.ndarray | None) -> dict[str, np.ndarray]:
        """The keywords of the family's methods."""
        return self.likelihood.parameters(etas) | ({} if trials is None else {"trials": trials})

    def predictive(self, draws: Draws, request: Request) -> Predictive:
        if request.graph is not None:
            raise ValueError(
                "A field's regions are fixed with the model, so graph= does not apply. To predict in "
                "a region without data, build the model with a graph that holds it."
            )
        column = None if request.parameters_only else self.arguments["trials"]
        table = request.rows(self, [column] if column else [])
        trials = None if request.parameters_only else read_trials(self.family, column, table.frame)
        etas = self.etas_at(table.frame, draws, rng=request.rng, regional=request.regional)

        def parameters(rows: slice) -> dict[str, np.ndarray]:
            found = self.likelihood.parameters(etas(rows))
            for name, values in found.items():
                if not (valid := self.family.range_of(name).contains(values).all(axis=0)).all():
                    first = table.frame.index[rows][~valid][0]
                    raise ValueError(
                        f"The predicted {name} leaves its range at id {first}. "
                        "That row may lie far from the data, or the link may not suit the parameter."
                    )
            return (
                found
                if trials is None
                else found | {"trials": np.broadcast_to(trials[rows], values.shape)}
            )

        return Predictive(table, self.family, parameters)

    def pointwise_log_likelihood(self, draws: Draws) -> Callable[[slice], np.ndarray]:
        etas = self.etas_at(self.table.frame, draws)

        def of_rows(rows: slice) -> np.ndarray:
            trials = None if self.trials is None else self.trials[rows]
            density = self.likelihood.log_density(self.y[rows], etas(rows), trials)
            if self.case_weights is None:
                return density
            return np.where(self.case_weights[rows] > 0, density, 0) * self.case_weights[rows]

        return of_rows

    def _blocks(self, draws: Draws) -> list[slice]:
        return chunks(len(self.y), len(next(iter(draws.values()))), least=16)

    def mean_etas(self, draws: Draws) -> Etas:
        if not any(predictor.scales for predictor in self.predictors.values()):
            draws = posterior_mean(draws)
        blocks = map(self.etas_at(self.table.frame, draws), self._blocks(draws))
        means = [{name: eta.mean(axis=0) for name, eta in block.items()} for block in blocks]
        return {name: np.concatenate([block[name] for block in means]) for name in self.predictors}

    def deviances(self, draws: Draws) -> tuple[float, float]:
        blocks = map(self.pointwise_log_likelihood(draws), self._blocks(draws))
        mean = sum(float(block.mean(axis=0).sum()) for block in blocks)
        return -2 * mean, -2 * self.log_likelihood(self.mean_etas(draws))

    def residuals(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """Dunn and Smyth's quantile residuals, randomised over each point mass."""
        parameters = self.natural(self.mean_etas(draws), self.trials)
        below, upto = (
            cdf(self.y, **parameters) for cdf in (self.family.cdf_below, self.family.cdf)
        )
        return ndtri(np.clip(below + rng.random(len(self.y)) * (upto - below), 1e-300, 1 - 1e-16))

    def fitted(self, draws: Draws) -> np.ndarray:
        return self.likelihood.links["mu"].inverse(self.mean_etas(draws)["mu"])


def _raw(term: RegionTerm, free: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The PyMC model's free variable."""
    if term.field is not None:
        return free if term.weights is None else term.field.centre(free)
    if not term.is_reflected:
        return free / sd
    kept, normal = term.mirror
    return (free - normal * term.sums(normal * free))[:, kept] / sd


def read_trials(family: Family, column: str | None, frame: pd.DataFrame) -> np.ndarray | None:
    """Without a column, a binomial row is one trial."""
    if not family.needs_trials:
        return None
    trials = np.ones(len(frame)) if column is None else Factor.of_column(column).numbers(frame)
    family.check_support(np.zeros(len(frame)), trials, str(column), frame.index)
    return trials
