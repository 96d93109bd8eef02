"""Puts the responses of several models on one scale, or says why they cannot be compared."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm

from .._messages import listing
from ..models.attachment import find_spec
from ..specs.spec import Spec
from ..terms.expressions import called
from ..weights.ids import locate
from .pointwise import observed_values

_BASES = {"log": np.e, "log2": 2.0, "log10": 10.0}


@dataclass(frozen=True, eq=False)
class Response:
    text: str
    labels: pd.Index | None
    values: np.ndarray
    log_base: float | None = None
    bounded: np.ndarray | bool = False
    """The rows that have a probability, and no density."""

    def unlogged(self) -> tuple[np.ndarray, np.ndarray]:
        """The values without the logarithm, and the log of each one's Jacobian."""
        if self.log_base is None:
            return self.values, np.zeros(len(self.values))
        unit = np.log(self.log_base)
        return np.exp(self.values * unit), np.where(
            self.bounded, 0, -self.values * unit - np.log(unit)
        )


@dataclass(frozen=True, eq=False)
class CommonScale:
    order: np.ndarray
    """Takes the model's rows to the order of the first model's."""
    log_jacobian: np.ndarray
    """In that order; add it to a log density."""


def log_base(spec: Spec) -> float | None:
    return _BASES.get(str(called(spec.response.factor.node)))


def response_of(model: pm.Model) -> Response:
    spec = find_spec(model)
    if isinstance(spec, Spec):
        kept, seen = ~spec.response.unscored, spec.response.seen
        bounded = False if seen is None or spec.response.discrete else ~seen.exact[kept]
        labels, values = spec.table.labels[kept], spec.y[kept]
        return Response(spec.response.text, labels, values, log_base(spec), bounded)
    if len(model.observed_RVs) != 1:
        raise ValueError("A comparison needs models with one observed variable each.")
    (observed,) = model.observed_RVs
    return Response(observed.name, None, observed_values(model, observed).ravel())


def common_scale(models: Mapping[str, pm.Model]) -> dict[str, CommonScale]:
    """If every response is the same, densities stay on its scale; otherwise logs are undone."""
    responses = {name: response_of(model) for name, model in models.items()}
    specs = [spec for spec in map(find_spec, models.values()) if isinstance(spec, Spec)]
    if len({spec.response.discrete for spec in specs}) > 1:
        raise ValueError(
            "Some of these models give probabilities of counts and others densities, which are not "
            "on one scale. Compare discrete families with each other."
        )
    first_name, first = next(iter(responses.items()))
    orders = {name: _order(name, each, first_name, first) for name, each in responses.items()}

    for name, each in responses.items():
        bounded = np.broadcast_to(each.bounded, len(each.values))[orders[name]]
        if (bounded != first.bounded).any():
            raise ValueError(
                f"{name!r} and {first_name!r} censor different rows, so one has probabilities where "
                "the other has densities. Give both the same bounds."
            )

    def agree(values: Mapping[str, np.ndarray]) -> list[bool]:
        return [
            np.allclose(v[orders[name]], values[first_name], rtol=1e-9, atol=0)
            for name, v in values.items()
        ]

    if all(agree({name: each.values for name, each in responses.items()})):
        return {name: CommonScale(order, np.zeros(len(order))) for name, order in orders.items()}
    unlogged = {name: each.unlogged() for name, each in responses.items()}
    for name, same in zip(models, agree({name: u[0] for name, u in unlogged.items()}), strict=True):
        if not same:
            raise ValueError(
                f"{name!r} models {responses[name].text} and {first_name!r} models {first.text}, "
                "which differ in their values. Only one response, or it and its log, on the same "
                "rows, can be compared."
            )
    return {name: CommonScale(order, unlogged[name][1][order]) for name, order in orders.items()}


def _order(name: str, response: Response, first_name: str, first: Response) -> np.ndarray:
    size = len(first.values)
    problem = f"{name!r} and {first_name!r} were fitted to different rows"
    if len(response.values) != size:
        raise ValueError(
            f"{problem}: {len(response.values)} and {size}. Fit both to the same rows."
        )
    if first.labels is None or response.labels is None or not response.labels.is_unique:
        return np.arange(size)
    order = locate(first.labels, response.labels)
    if (order >= 0).all() and len(np.unique(order)) == size:
        return order
    if np.allclose(response.unlogged()[0], first.unlogged()[0], rtol=1e-9, atol=0):
        return np.arange(size)  # the same rows under other labels
    raise ValueError(
        f"{problem}, such as {listing(first.labels[order < 0])}. Fit both to the same rows."
    )
