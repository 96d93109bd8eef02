"""The parts of a predictor as lookups in small tables, for compiled passes over the rows."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from ...numerics.lookups import Lookups, Tables, Then
from ...specs.effects.region_variables import Outer
from ..parts import DensePart, FieldPart, Part

_TO_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
"""From four neighbouring coefficients of a B-spline on equal intervals, to its polynomial."""
_ROUNDING = 1e-13
_THEN = {Outer.ONE_PLUS: Then.ADD_ONE, Outer.EXP: Then.EXP}


def lookups_of(
    parts: Sequence[Part], places: Mapping[str, slice], multipliers: Mapping[str, int], rows: int
) -> Lookups:
    """The parts' sum for each of their parameters, from an x with their coefficients at `places`.

    `multipliers` numbers the parts whose values are multiplied by a vector.
    """
    tables = Tables(max(place.stop for place in places.values()), rows)
    parameters = list(dict.fromkeys(part.parameter for part in parts))
    for part in parts:
        tables.output = parameters.index(part.parameter)
        multiplier = multipliers.get(part.name, -1)
        if isinstance(part, DensePart):
            _add_dense(tables, part, places[part.name].start, multiplier)
        elif part.curve is None:
            _add_field(tables, part, places[part.name].start)
        elif not part.is_level:
            _add_factors(tables, part, places, multiplier)
    return tables.finished()


def _add_dense(tables: Tables, part: DensePart, first: int, multiplier: int) -> None:
    basis, rows = part.basis, np.arange(tables.rows) if part.rows is None else part.rows
    if isinstance(basis, np.ndarray):
        table = basis if part.transform is None else basis @ part.transform
        if part.bend is None and part.rows is None and multiplier < 0:
            tables.add_columns(table, first)
        else:
            tables.add(_product(tables, table, part, first) + rows, multiplier)
        return
    if part.transform is not None:
        first = _product(tables, part.transform, part, first)
    coefficients = first + np.arange(basis.shape[1])
    if (found := _as_cubics(basis)) is None:
        tables.add(tables.sparse_product(basis, coefficients) + rows, multiplier)
        return
    interval, position = found
    count = basis.shape[1] - 3
    windows = sparse.vstack([sparse.eye_array(4, count + 3, k=j) for j in range(count)])
    to_cubics = sparse.csr_array(sparse.kron(sparse.eye_array(count), _TO_CUBIC) @ windows)
    start = tables.sparse_product(to_cubics, coefficients)
    tables.add(start + 4 * interval[rows], multiplier, position[rows])


def _product(tables: Tables, matrix: np.ndarray, part: DensePart, first: int) -> int:
    """With the part's coefficients, which are bent first if its curve is monotone."""
    if part.bend is None:
        return tables.product(matrix, first)
    own, vectors = np.arange(part.size), part.bend.vectors
    increments = tables.sparse_product(sparse.csr_array(vectors), first + own, Then.EXP)
    return tables.sparse_product(sparse.csr_array(matrix @ vectors.T), increments + own)


def _as_cubics(basis: sparse.csr_array) -> tuple[np.ndarray, np.ndarray] | None:
    """Each row's interval and its position there, if these are B-splines on equal intervals."""
    if (np.diff(basis.indptr) != 4).any() or (np.diff(basis.indices.reshape(-1, 4)) != 1).any():
        return None
    entries = basis.data.reshape(-1, 4)
    position = entries @ np.arange(4) - 1
    if np.abs(np.vander(position, 4, increasing=True) @ _TO_CUBIC - entries).max() > _ROUNDING:
        return None
    return basis.indices[::4].astype(np.int64), position


def _add_field(tables: Tables, part: FieldPart, first: int) -> None:
    coefficients = first + np.arange(part.size)
    if part.is_plain:
        tables.add(first + part.rows, -1)
    elif part.is_gathered and part.term.to_values is not None:
        tables.add(tables.sparse_product(part.term.to_values, coefficients) + part.rows, -1)
    else:
        tables.add(tables.sparse_product(part.basis, coefficients) + np.arange(tables.rows), -1)


def _add_factors(
    tables: Tables, part: FieldPart, places: Mapping[str, slice], multiplier: int
) -> None:
    """A factor is a function of its region's value plus its level."""
    term, every = part.term, np.arange(tables.size)
    matrix, sources = sparse.eye_array(term.size, format="csr"), every[places[term.name]]
    if term.levels is not None:
        levels = sparse.eye_array(term.levels.size, format="csr")[term.pieces]
        matrix = sparse.hstack([matrix, levels], format="csr")
        sources = np.r_[sources, every[places[term.levels.name]]]
    start = tables.sparse_product(matrix, sources, _THEN[part.effect.outer])
    tables.add(start + part.rows, multiplier)
