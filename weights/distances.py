"""Telling distances from weights, since GeoDa writes them where other programs write weights."""

import numpy as np
from scipy import sparse

_ROUNDING = 1e-3
_SLACK = 1.02  # of the triangle inequality, for distances with few digits
_NEARLY_ALL = 0.98
_SAMPLED_LINKS = 2000  # enough to meet a violation among inverse distances
_ASYMMETRY = 0.25  # the share by which a distance may differ from that of the way back


def look_like_distances(matrix: sparse.csr_array) -> bool:
    """Whether the values vary, are not standardised, and could be lengths of the links."""
    links = sparse.coo_array(matrix, copy=True)
    links.eliminate_zeros()
    if links.nnz == 0 or links.data.min() < 0 or _agree(links.data, links.data[0]):
        return False
    totals = np.bincount(links.row, links.data)[links.row]
    degrees = np.bincount(links.row)[links.row]
    equal_in_rows = degrees.max() > 1 and _agree(links.data, totals / degrees)
    if equal_in_rows or _agree(totals, totals[0]):
        return False
    values = links.tocsr()
    back = values[links.col, links.row]
    symmetric = np.isclose(back, links.data, rtol=_ASYMMETRY)
    return _mostly(symmetric[back > 0]) and _fit_triangles(values)


def _fit_triangles(values: sparse.csr_array) -> bool:
    """No side of a triangle is longer than the other two. Decaying weights break that often."""
    sides = values.maximum(values.T).tocsr()
    links = sides.tocoo()
    sample = slice(None, None, 1 + links.nnz // _SAMPLED_LINKS)
    starts, ends = sides[links.row[sample]], sides[links.col[sample]]
    detours = (starts + ends).multiply(starts.multiply(ends) > 0).tocoo()
    detours.eliminate_zeros()
    broken = links.data[sample][detours.row] > _SLACK * detours.data
    return _mostly(~broken)


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.allclose(first, second, rtol=_ROUNDING, atol=0))


def _mostly(holds: np.ndarray) -> bool:
    return bool(holds.sum() >= _NEARLY_ALL * len(holds))
