"""Graphs whose links run one way, so that no sale is explained by what was not yet known."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from .._messages import collected_warnings, listing, require_count, warn
from .._progress import shows_progress
from .adjacency import Adjacency
from .builders import graph_of_links, ids_and_points, order_by_place, require_few_links
from .graphs import GraphLike, as_adjacency
from .ids import as_index, locate, require_unique
from .points import as_frame, column, coordinate_names, read_points
from .projections import (
    could_be_degrees,
    crs_of,
    in_crs,
    names_latitude_first,
    warn_of_distant_rows,
)
from .rules import Links, Reach, Weighting, find_reach, find_weighting, links_of, usual_weighting

if TYPE_CHECKING:
    from libpysal.graph import Graph

_UNLIKE = 1.05  # a ratio of total weights that is more than rounding


@shows_progress("Building the graph")
def extend(
    graph: GraphLike,
    data: pd.DataFrame,
    new: pd.DataFrame,
    coords: Sequence[str] | None = None,
    k: int | None = None,
    *,
    metric: str = "euclidean",
) -> "Graph":
    """`graph` on the rows of `data`, with links from each row of `new` to those.

    The old rows keep their links, and no link points to a new row, so its prediction does not depend
    on the other new rows.

    Parameters
    ----------
    graph, data
        The old rows and their links.
    new
        The new rows. Ids come from the indexes, and must differ between the two tables. A
        geometry is converted to the crs of the old rows.
    coords, metric
        As for `knn`. Without `k`, a graph that was built with "haversine" is recognised.
    k
        By default new rows are linked by the graph's own rule: to its number of nearest rows, or
        within its radius, or else to as many as an old row usually has. Their weights follow the
        old ones: equal, standardised by row, or a function of distance. A warning says if no rule
        can be told. A number gives that many links of weight 1 instead.

    Returns
    -------
    libpysal.graph.Graph
        Of the old rows and the new ones.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> homes = sz.data.columbus().frame
    >>> old, new = homes.iloc[:40], homes.iloc[40:]
    >>> graph = sz.weights.extend(sz.weights.knn(old, ("X", "Y"), 4), old, new, ("X", "Y"))
    >>> set(graph.cardinalities.tolist())
    {4}
    """
    with collected_warnings():  # of the coordinates: they are given once the metric is known
        ids, points = ids_and_points(data, coords, metric)
    frame = as_frame(data)
    names = coordinate_names(coords, frame)
    added = in_crs(as_frame(new), crs_of(frame, names))
    new_ids = as_index(added.index)
    require_unique(new_ids, "The index of the new rows", "Give each an id of its own.")
    shared = new_ids[locate(new_ids, ids) >= 0]
    if len(shared):
        raise ValueError(f"The ids {listing(shared)} are in both tables. Give new rows new ids.")
    old = as_adjacency(graph).aligned(ids)
    if k is None:
        if old.nnz == 0:
            raise ValueError("The graph has no links, so it has no rule to follow. Pass k=.")
        reach = find_reach(old, points)
        degrees = points[:, ::-1] if names_latitude_first(names) else points
        if not reach.exact and metric == "euclidean" and could_be_degrees(degrees).all():
            with collected_warnings():
                on_the_globe = read_points(frame, coords, "haversine")
            other = find_reach(old, on_the_globe)
            if other.exact:
                reach = other
                points = on_the_globe
                metric = "haversine"
        places = read_points(added, coords, metric)
        below = follow_rule(reach, old, points, ids, places, among=np.arange(len(ids)))
    else:
        k = require_count("k", k)
        if k > len(ids):
            raise ValueError(f"k can be at most the number of old rows, {len(ids)}, but is {k}.")
        links = _links(Reach(k), points, ids, read_points(added, coords, metric))
        entries = (np.ones(len(links.rows)), (links.rows, links.columns))
        below = sparse.csr_array(entries, (len(new_ids), len(ids)))
        _warn_of_unlike_totals(k, old)
    return Adjacency(with_rows_below(old, below), as_index([*ids, *new_ids])).to_graph()


def follow_rule(
    reach: Reach,
    old: sparse.csr_array,
    points: np.ndarray,
    ids: pd.Index,
    new: np.ndarray,
    *,
    among: np.ndarray,
) -> sparse.csr_array:
    """The weights from the `new` points to the old ones. Only those at `among` get links."""
    links = _links(replace(reach, k=min(reach.k, len(among))), points[among], ids[among], new)
    weights = _weighting(reach, old, points)(links)
    return sparse.csr_array((weights, (links.rows, among[links.columns])), (len(new), len(ids)))


def with_rows_below(old: sparse.csr_array, below: sparse.csr_array) -> sparse.csr_array:
    """A square matrix, in which no link points to the added rows."""
    matrix = sparse.vstack([old, below], format="csr")
    matrix.resize((matrix.shape[0],) * 2)
    return matrix


def _links(reach: Reach, points: np.ndarray, ids: pd.Index, new: np.ndarray) -> Links:
    warn_of_distant_rows(points, new)
    order = order_by_place(points, ids)
    tree = KDTree(points[order])
    if reach.radius is None:
        require_few_links(len(new) * reach.k, "Use a smaller k.")
        rows = np.arange(len(new)).repeat(reach.k)
        found = tree.query(new, reach.k)[1].ravel()
    else:
        counts = tree.query_ball_point(new, reach.radius, return_length=True)
        require_few_links(counts.sum(), "Use a smaller radius.")
        rows = np.arange(len(new)).repeat(counts)
        found = np.fromiter(chain.from_iterable(tree.query_ball_point(new, reach.radius)), int)
    return Links.between(rows, order[found], new, points)


def _weighting(reach: Reach, old: sparse.csr_array, points: np.ndarray) -> Weighting:
    links = links_of(old, points)
    weighting = find_weighting(links, old.data)
    remedy = "Check coords, or build the graph of old and new rows by your own rule."
    if not reach.local:
        warn(
            "The graph does not link rows that are near each other, so its rule cannot be told. New "
            f"rows get links to their {reach.k} nearest, the old rows' usual number. {remedy}"
        )
    elif weighting is None:
        warn(
            "The rule of the graph's weights cannot be told from distance. A new row's links get "
            f"equal weights, with the old rows' usual total. {remedy}"
        )
    return weighting or usual_weighting(links, old.data)


def _warn_of_unlike_totals(k: int, old: sparse.csr_array) -> None:
    totals = old.sum(axis=1)
    if not totals.any():
        return
    lower, usual, upper = np.quantile(totals[totals > 0], [0.1, 0.5, 0.9])
    if not lower / _UNLIKE <= k <= upper * _UNLIKE:
        warn(
            f"With k={k}, a new row's links have the total weight {k}, but an old row's about "
            f"{usual:.3g}. Unless the model standardises the rows, that distorts every prediction. "
            "Leave out k to follow the graph's own rule."
        )


@shows_progress("Building the graph")
def earlier(
    data: pd.DataFrame,
    coords: Sequence[str] | None,
    time: str,
    k: int = 10,
    *,
    metric: str = "euclidean",
) -> "Graph":
    """Link each row to the `k` nearest of those with a smaller `time`, or to all if they are fewer.

    The first rows are islands. Under row-standardised weights their lag is the mean of all rows, so
    they need no dummy covariate.

    Parameters
    ----------
    data, coords, metric
        As for `knn`. For a GeoDataFrame, `coords` may be None.
    time
        The name of a column of numbers or dates. Rows of equal time are not linked.
    k
        The most neighbours that a row gets.

    Returns
    -------
    libpysal.graph.Graph
        Every link has weight 1.

    Examples
    --------
    >>> import pandas as pd, spatialzoo as sz
    >>> sales = pd.DataFrame(
    ...     {"x": [0, 400, 100, 300], "y": [0, 0, 200, 100], "year": [2020, 2021, 2022, 2022]}
    ... )
    >>> sz.weights.earlier(sales, ("x", "y"), "year", k=2).cardinalities.tolist()
    [0, 1, 2, 2]
    """
    ids, points = ids_and_points(data, coords, metric)
    k = require_count("k", k)
    require_few_links(len(ids) * k, "Use a smaller k.")
    ranks = time_ranks(column(as_frame(data), time))
    by_place = order_by_place(points, ids)
    order = by_place[np.argsort(ranks[by_place], kind="stable")]
    nearest = _nearest_before(points[order], np.searchsorted(ranks[order], ranks[order]), k)
    rows, places = np.nonzero(nearest >= 0)
    return graph_of_links(order[rows], order[nearest[rows, places]], ids)


def time_ranks(times: pd.Series) -> np.ndarray:
    times = times.infer_objects()
    if times.isna().any():
        raise ValueError(
            f"The time {times.name!r} is missing at ids {listing(times.index[times.isna()])}. "
            "Drop those rows first."
        )
    ordered = getattr(times.dtype, "ordered", False) or isinstance(times.dtype, pd.PeriodDtype)
    if not (ordered or times.dtype.kind in "iufMm"):
        raise ValueError(
            f"The time {times.name!r} must hold numbers or dates. Convert it with pd.to_datetime."
        )
    return pd.factorize(times, sort=True)[0]


def _nearest_before(points: np.ndarray, counts: np.ndarray, k: int) -> np.ndarray:
    """Each row's nearest among the first `counts` rows, padded with -1.

    The binary digits of a count cut those rows into blocks, which many rows share.
    """
    distances = np.full((len(points), k), np.inf)
    nearest = np.full((len(points), k), -1)
    for digit in range(int(counts.max()).bit_length()):
        size = 1 << digit
        for block in np.unique(counts[counts & size > 0] >> digit):
            rows = slice(*np.searchsorted(counts, [block * size, (block + 1) * size]))
            start = (block - 1) * size
            tree = KDTree(points[start : start + size])
            far, found = tree.query(points[rows], list(range(1, min(k, size) + 1)))
            far = np.hstack([distances[rows], far])
            found = np.hstack([nearest[rows], start + found])
            best = np.argsort(far, axis=1, kind="stable")[:, :k]
            distances[rows] = np.take_along_axis(far, best, axis=1)
            nearest[rows] = np.take_along_axis(found, best, axis=1)
    return nearest
