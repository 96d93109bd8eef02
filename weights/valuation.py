"""Graphs whose links run one way, so that no sale is explained by what was not yet known."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from .._messages import listing, require_count
from .builders import graph_of_links, ids_and_points, order_by_place, require_few_links
from .graphs import Adjacency, GraphLike, as_adjacency
from .ids import as_index, locate, require_unique
from .points import as_frame, column, read_points

if TYPE_CHECKING:
    from libpysal.graph import Graph


def extend(
    graph: GraphLike,
    data: pd.DataFrame,
    new: pd.DataFrame,
    coords: Sequence[str] | None = None,
    k: int = 10,
    *,
    metric: str = "euclidean",
) -> "Graph":
    """`graph` on the rows of `data`, with links from each row of `new` to its `k` nearest of those.

    No link points to a new row, so its prediction does not depend on the other new rows. The new
    links have weight 1. Ids come from the indexes, and must differ between the two tables.
    """
    (ids, points), added = ids_and_points(data, coords, metric), as_frame(new)
    new_ids, k = as_index(added.index), require_count("k", k)
    require_unique(new_ids, "The index of the new rows", "Give each an id of its own.")
    if len(shared := new_ids[locate(new_ids, ids) >= 0]):
        raise ValueError(f"The ids {listing(shared)} are in both tables. Give new rows new ids.")
    if k > len(ids):
        raise ValueError(f"k can be at most the number of old rows, {len(ids)}, but is {k}.")
    require_few_links(len(new_ids) * k, "k")
    order = order_by_place(points, ids)
    nearest = order[KDTree(points[order]).query(read_points(added, coords, metric), k)[1]].ravel()
    links = sparse.csr_array(
        (np.ones(len(nearest)), (np.arange(len(new_ids)).repeat(k), nearest)),
        (len(new_ids), len(ids)),
    )
    matrix = sparse.vstack([as_adjacency(graph).aligned(ids), links], format="csr")
    matrix.resize((len(ids) + len(new_ids),) * 2)
    return Adjacency(matrix, as_index([*ids, *new_ids])).to_graph()


def earlier(
    data: pd.DataFrame,
    coords: Sequence[str] | None,
    time: str,
    k: int = 10,
    *,
    metric: str = "euclidean",
) -> "Graph":
    """Link each row to the `k` nearest of those with a smaller `time`, or to all if they are fewer.

    `time` names a column of numbers or dates. The first rows are islands, whose lag is zero: in a
    lag model give them a dummy covariate, or they will pull rho towards zero.
    """
    (ids, points), k = ids_and_points(data, coords, metric), require_count("k", k)
    require_few_links(len(ids) * k, "k")
    ranks, by_place = time_ranks(column(as_frame(data), time)), order_by_place(points, ids)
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
    distances, nearest = np.full((len(points), k), np.inf), np.full((len(points), k), -1)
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
