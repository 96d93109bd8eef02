"""Exact sparse log-determinants of I - sum_j rho_j W_j at many values of rho.

All values share one pattern, so the plan is made once. While it thins the matrix out, units with
few neighbours are eliminated for all values at once, in array operations; SuperLU gets the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from .chunks import chunks

_MOST_NEIGHBOURS = 6


def factorize(matrix: sparse.sparray, ordering: str = "MMD_AT_PLUS_A") -> linalg.SuperLU:
    """An LU factorisation for matrices with a heavy diagonal and a nearly symmetric pattern."""
    return linalg.splu(
        sparse.csc_array(matrix),
        permc_spec=ordering,
        diag_pivot_thresh=0.001,
        relax=1,
        panel_size=2,
        options={"SymmetricMode": True},
    )


@dataclass(frozen=True, eq=False)
class _Round:
    """Eliminates units no two of which are neighbours. The arrays index the stored entries."""

    pivots: np.ndarray
    updates: tuple[np.ndarray, np.ndarray, np.ndarray]
    """The entries (i, k), (k, j) and (k, k) of each update to an entry (i, j)."""
    targets: np.ndarray
    gather: sparse.csr_array
    """Sums the updates of each target."""

    def apply(self, entries: np.ndarray) -> None:
        left, right, pivot = (entries.take(index, axis=0) for index in self.updates)
        left *= right
        left /= pivot
        entries[self.targets] -= self.gather @ left


class SparseLogDeterminant:
    def __init__(self, matrices: Sequence[sparse.csr_array], *, needs_pivoting: bool) -> None:
        identity = sparse.eye_array(matrices[0].shape[0], format="csr")
        places = sum((matrix + matrix.T for matrix in matrices), identity).tocsr()
        places.sort_indices()
        links = places.tocoo()
        self._entries = np.column_stack([m[links.row, links.col] for m in (identity, *matrices)])
        self._stored = places.nnz
        places.data = np.arange(places.nnz)
        self._rounds: list[_Round] = []
        while not needs_pivoting and places.nnz:
            step, remainder = _plan_round(places, self._stored)
            if remainder.nnz > 0.92 * places.nnz:
                break
            self._rounds.append(step)
            places, self._stored = remainder, max(self._stored, step.targets.max(initial=0) + 1)
        self.core_size = places.shape[0]
        if self.core_size:
            ones = sparse.csr_array((np.ones(places.nnz), places.indices, places.indptr))
            order = np.argsort(factorize(ones + sparse.diags_array(ones.sum(axis=1))).perm_c)
            self._core = places[order][:, order].tocsc()
            self._core.sort_indices()
            self._layout = self._core.data

    def __call__(self, rho: np.ndarray) -> np.ndarray:
        return np.concatenate([self._batch(rho[part]) for part in chunks(len(rho), self._stored)])

    def _batch(self, rho: np.ndarray) -> np.ndarray:
        entries, total = np.zeros((self._stored, len(rho))), np.zeros(len(rho))
        weights = np.vstack([np.ones(len(rho)), -rho.T])
        np.matmul(self._entries, weights, out=entries[: len(self._entries)])
        for step in self._rounds:
            total += np.log(np.abs(entries[step.pivots])).sum(axis=0)
            step.apply(entries)
        for point in range(len(rho) if self.core_size else 0):
            self._core.data = entries[self._layout, point]
            total[point] += np.log(np.abs(factorize(self._core, "NATURAL").U.diagonal())).sum()
        return total


def _plan_round(places: sparse.csr_array, stored: int) -> tuple[_Round, sparse.csr_array]:
    """`places` says where each entry is stored. Its pattern is sorted and symmetric."""
    size, columns, starts = places.shape[0], places.indices.astype(np.int64), places.indptr[:-1]
    degrees = np.diff(places.indptr) - 1
    rows = np.repeat(np.arange(size), degrees + 1)
    rank = degrees + np.random.default_rng(0).permutation(size) / size
    chosen = (rank == np.minimum.reduceat(rank[columns], starts)) & (degrees <= _MOST_NEIGHBOURS)
    diagonal, mirrored = places.data[rows == columns], places.tocsc().data

    spokes = np.flatnonzero(chosen[rows] & (rows != columns))
    by_unit = _summation(rows[spokes], size)
    first, second = (spokes[side] for side in (by_unit.T @ by_unit).nonzero())
    kept = np.flatnonzero(~chosen[rows] & ~chosen[columns])

    number, left = np.cumsum(~chosen) - 1, size - int(chosen.sum())
    new_rows, new_columns = np.r_[rows[kept], columns[first]], np.r_[columns[kept], columns[second]]
    keys, entry = np.unique(number[new_rows] * left + number[new_columns], return_inverse=True)
    homes = np.full(len(keys), -1)
    homes[entry[: len(kept)]] = places.data[kept]
    homes[homes < 0] = stored + np.arange(len(keys) - len(kept))
    targets, target = np.unique(homes[entry[len(kept) :]], return_inverse=True)
    updates = (mirrored[first], places.data[second], diagonal[rows[first]])
    return (
        _Round(diagonal[chosen], updates, targets, _summation(target, len(targets))),
        sparse.csr_array((homes, np.divmod(keys, max(left, 1))), (left, left)),
    )


def _summation(group: np.ndarray, groups: int) -> sparse.csr_array:
    members = len(group)
    return sparse.csr_array((np.ones(members), (group, np.arange(members))), (groups, members))
