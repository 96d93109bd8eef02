"""The values of a map by region or by row, in one panel or in one for each period."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ..results.fits import Posterior
from ..results.term_lookup import NamedTerm
from ..specs.effects.effect import Site
from ..specs.spec import Spec
from ..terms.grouped import Grouped
from ..terms.regions import Regions
from ..terms.term import Term

type Summary = Callable[[np.ndarray], np.ndarray]
"""From draws along the first axis to what the map shows."""


@dataclass(frozen=True, eq=False)
class Layer:
    values: np.ndarray
    """By panel and place. A place that is not in a panel has NaN."""
    regions: Regions | None
    """None if the places are the model's rows."""
    panels: list[str] = field(default_factory=list)
    """Their titles, if there are several."""


def titles(name: str, labels: pd.Index) -> list[str]:
    return [f"{name} = {label}" for label in labels.astype(str)]


def places_of(terms: list[Term]) -> Regions | None:
    """The terms' regions on a graph, or else their first groups that are no times."""
    groups = [x for term in terms for x in term.groupings if not x.is_ordered]
    groups = [regions for regions in groups if not regions.is_continuous]
    on_graphs = [x for term in terms if isinstance(term, Grouped) for x in term.closed_regions]
    return next(iter([*on_graphs, *groups]), None)


def share_their_regions(terms: list[Term], regions: Regions) -> bool:
    """Whether their sum has one value for each of the regions in each panel."""
    dims = {dim for term in terms for dim in term.coords}
    return len(dims - {regions.dim}) <= 1 and not any(term.axes for term in terms)


def of_regions(
    terms: list[Term], regions: Regions, posterior: Posterior, summary: Summary
) -> Layer:
    arrays = (xr.DataArray(posterior.draws[x.name], dims=["draw", *x.coords]) for x in terms)
    total = sum(arrays, xr.DataArray(0.0)).transpose("draw", ..., regions.dim)
    values = summary(total.to_numpy())
    if total.ndim == 2:
        return Layer(values[None], regions)
    (dim,) = map(str, total.dims[1:-1])
    labels = next(term.coords[dim] for term in terms if dim in term.coords)
    return Layer(values, regions, titles(dim, labels))


def terms_at_rows(spec: Spec, terms: list[NamedTerm], posterior: Posterior) -> np.ndarray:
    site = Site(spec.table.frame, only={name for named in terms for name in named.members})
    return terms[0].predictor.at(site, posterior.draws)()


def periods_of(terms: list[Term], regions: Regions | None) -> Regions | None:
    """The terms' times, or else what a product crosses the regions with."""
    times = [x for term in terms for x in term.groupings if x.is_ordered]
    products = [term.groupings for term in terms if len(term.groupings) > 1 and regions is not None]
    crossed = [
        b for pair in products for a, b in (pair, pair[::-1]) if regions and a.dim == regions.dim
    ]
    return next(iter([*times, *crossed]), None)


def of_rows(
    spec: Spec,
    draws: np.ndarray,
    regions: Regions | None,
    periods: Regions | None,
    summary: Summary,
    *,
    power: float = 1.0,
) -> Layer:
    """With `regions`, the rows of each are summed, and divided by their number to this `power`."""
    frame = spec.table.frame
    places = np.arange(len(frame)) if regions is None else regions.positions(frame)
    steps, panel = np.zeros(1, int), np.zeros(len(frame), int)
    if periods is not None:
        steps, panel = np.unique(periods.positions(frame), return_inverse=True)
    values = np.full((len(steps), len(frame) if regions is None else len(regions.ids)), np.nan)
    cells, cell, sizes = np.unique(
        panel * values.shape[1] + places, return_inverse=True, return_counts=True
    )
    pooling = sparse.csr_array((sizes[cell] ** -power, (cell, np.arange(len(frame)))))
    values.flat[cells] = summary((pooling @ draws.T).T)
    return Layer(
        values, regions, [] if periods is None else titles(periods.text, periods.ids[steps])
    )
