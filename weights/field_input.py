"""A field from a graph, from polygons or from a precision matrix."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._messages import count, listing, warn
from .adjacency import Adjacency
from .field import Field
from .graphs import GraphLike, as_adjacency, unpack

_IMBALANCE = 1e-6  # relative, in a row of a precision matrix, which may have come from a file
_ASYMMETRY = 1e-9  # relative; weights that differ by less are equal


def read_field(graph: GraphLike) -> Field:
    """The field of a symmetric graph, of polygons, or of an intrinsic precision matrix."""
    if isinstance(graph, Field):
        return graph
    given = unpack(graph)
    matrix, labels = given.matrix, given.ids
    ids = pd.RangeIndex(max(matrix.shape, default=0)) if labels is None else labels
    if _is_precision(matrix):
        matrix = _weights_of_precision(sparse.csr_array(matrix, dtype=float), ids)
    weights = as_adjacency(Adjacency(matrix, labels)).matrix
    if weights.nnz == 0:
        raise ValueError("The graph has no links, so every region is an island. Use a wider graph.")
    require_symmetry(weights, ids)
    field = Field(((weights + weights.T) / 2).tocsr(), ids, labels is not None)
    if field.islands.any():
        warn(
            f"The graph has {count(int(field.islands.sum()), 'island')} without neighbours: "
            f"ids {listing(ids[field.islands])}. An island gets an independent effect."
        )
    return field


def _is_precision(matrix: Any) -> bool:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "if":
        return False
    entries = sparse.coo_array(matrix, dtype=float)
    own = entries.row == entries.col
    links = entries.data[~own]
    return bool((entries.data[own] > 0).any() and (links < 0).any() and not (links > 0).any())


def _weights_of_precision(precision: sparse.csr_array, ids: pd.Index) -> sparse.csr_array:
    diagonal = precision.diagonal()
    weights = (sparse.diags_array(diagonal) - precision).tocsr()
    sums = weights.sum(axis=1)
    # An island has 0 on the diagonal in gamlss.spatial, and 1 in `Field.precision`.
    balanced = np.isclose(diagonal, sums, rtol=_IMBALANCE, atol=0) | ((sums == 0) & (diagonal == 1))
    if not balanced.all():
        raise ValueError(
            "The rows of an intrinsic precision matrix must sum to zero, but those at ids "
            f"{listing(ids[~balanced])} do not. Each diagonal entry must be minus the sum of the "
            "rest of its row. For a proper field, pass the graph to sz.priors.CAR."
        )
    return weights


def require_symmetry(weights: sparse.csr_array, ids: pd.Index, user: str = "A field") -> None:
    rows, columns = (weights * (1 - _ASYMMETRY) > weights.T).nonzero()
    if len(rows):
        row, column = rows[0], columns[0]
        first, second = listing(ids[[row]]), listing(ids[[column]])
        raise ValueError(
            f"{user} needs a symmetric graph, but id {first} gives {second} the weight "
            f"{weights[row, column]:.10g}, and {second} gives {first} the weight "
            f"{weights[column, row]:.10g}. Use graph.make_symmetric(reduction='max') for a "
            "libpysal Graph, or (A + A.T) / 2 for a matrix. If the rows were standardised, pass "
            "the original weights."
        )
