"""Compiled products with the terms' prior precision."""

from typing import NamedTuple

import numpy as np

from ..numerics.compiling import kernel


class Structure(NamedTuple):
    """Where the fields' K has entries. Their precision is K with its rows and columns scaled."""

    starts: np.ndarray
    columns: np.ndarray
    lower: np.ndarray
    """For each lower entry: its position, row, column, and place in the factor's layout."""
    ridged: np.ndarray
    """What multiplies each of those there."""


NO_FIELDS = Structure(
    np.zeros(1, np.uint64), np.zeros(0, np.uint32), np.zeros((4, 0), np.uint64), np.zeros(0)
)


@kernel
def add_precision(
    structure: Structure, entries: np.ndarray, scales: np.ndarray, total: np.ndarray
) -> None:
    """With its ridge, to entries on the factor's layout."""
    lower, ridged = structure.lower, structure.ridged
    for p in range(len(ridged)):
        position, row, column, place = lower[0, p], lower[1, p], lower[2, p], lower[3, p]
        total[place] += entries[position] * ridged[p] * scales[row] * scales[column]


@kernel
def precision_times(
    structure: Structure, entries: np.ndarray, scales: np.ndarray, values: np.ndarray
) -> np.ndarray:
    starts, columns = structure.starts, structure.columns
    scaled, product = np.empty(len(scales)), np.empty(len(scales))
    for i in range(len(scales)):
        scaled[i] = scales[i] * values[i]
    for i in range(len(scales)):
        total = 0.0
        for p in range(starts[i], starts[i + 1]):
            total += entries[p] * scaled[columns[p]]
        product[i] = scales[i] * total
    return product


@kernel
def log_kernel(
    structure: Structure,
    shift: np.ndarray,
    dense: np.ndarray,
    penalty: tuple[np.ndarray, np.ndarray, np.ndarray],
    x: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """x' shift - x' P x / 2, where P is a `Penalty` plus `dense`. Fills in the gradient."""
    diagonal, entries, scales = penalty
    count = len(diagonal)
    of_fields, total = precision_times(structure, entries, scales, x[count:]), 0.0
    for i in range(count):
        product = diagonal[i] * x[i]
        for j in range(count):
            product += dense[i, j] * x[j]
        gradient[i] = shift[i] - product
    for i in range(len(scales)):
        gradient[count + i] = shift[count + i] - of_fields[i]
    for i in range(len(x)):
        total += x[i] * (shift[i] + gradient[i])
    return total / 2
