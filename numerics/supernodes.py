"""Cholesky factors whose columns are long, and so are quicker as dense panels.

A supernode is a run of columns with the same rows. Its panel is stored column by column, with the
square on top, whose upper half is unused. See Ng and Peyton, Block sparse Cholesky algorithms on
advanced uniprocessor computers.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from . import panel_kernels
from .compiling import kernel

_PADDING = 0.2  # the share of a panel that may be zeros, which joining more columns brings in
_FREE_PADDING = 128  # entries


class SupernodalPattern:
    """With the methods of `Pattern`."""

    def __init__(self, links: sparse.sparray) -> None:
        count = links.shape[0]
        ones = sparse.csr_array(links != 0, dtype=np.float32)
        ones = ones + ones.T
        first_order = _minimum_degree(ones) if ones.nnz < count**2 / 2 else np.arange(count)
        self.order, parents = _in_postorder(ones.indptr, ones.indices, first_order)
        self.rank_of = np.argsort(self.order)
        graph = (ones.indptr, ones.indices, self.order, self.rank_of)
        self._panels = panel_kernels.Panels(*_lay_out(*graph, parents))
        self.size = int(self._panels.entry_starts[-1])
        self.diagonal = self.locate(self.order, self.order)

    def locate(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return panel_kernels.locate(self._panels, self.rank_of[rows], self.rank_of[columns])

    def factor(self, entries: np.ndarray) -> np.ndarray:
        if not panel_kernels.factor(self._panels, entries):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        return entries

    def forward(self, factor: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        solved = np.ascontiguousarray(vectors)
        if solved.ndim == 1:
            panel_kernels.forward_one(self._panels, factor, solved)
        elif solved.size:
            panel_kernels.forward(self._panels, factor, solved)
        return solved

    def backward(self, factor: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        solved = np.array(vectors, order="C")
        if solved.ndim == 1:
            panel_kernels.backward_one(self._panels, factor, solved)
        elif solved.size:
            panel_kernels.backward(self._panels, factor, solved)
        return solved

    def transposed_times(self, factor: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return panel_kernels.transposed_times(self._panels, factor, vector)

    def selected_inverse(self, factor: np.ndarray) -> np.ndarray:
        return panel_kernels.selected_inverse(self._panels, factor)


def _minimum_degree(ones: sparse.csr_array) -> np.ndarray:
    """SuperLU's order. An incomplete factor that drops everything gives it without the work."""
    heavy = ones + sparse.diags_array(1e3 * np.ones(ones.shape[0], np.float32))
    found = linalg.spilu(
        heavy.T,
        drop_tol=1.0,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )
    return np.argsort(found.perm_c)


@kernel
def _in_postorder(
    starts: np.ndarray, others: np.ndarray, order: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """An order with the same fill, in which each subtree of the elimination tree is one run; and
    each column's parent there."""
    count = len(order)
    rank, parents, roots = np.empty_like(order), np.full(count, count), np.full(count, count)
    for i in range(count):
        rank[order[i]] = i
    for i in range(count):
        for p in range(starts[order[i]], starts[order[i] + 1]):
            j = rank[others[p]]
            while j < i:
                following, roots[j] = roots[j], i
                if following == count:
                    parents[j] = i
                j = following
    sizes = np.full(count + 1, 1)
    for j in range(count):
        sizes[parents[j]] += sizes[j]
    places, free = np.full(count + 1, count), np.full(count + 1, count - 1)
    new_order, new_parents = np.empty_like(order), np.empty_like(parents)
    for j in range(count - 1, -1, -1):
        places[j] = free[parents[j]]
        free[parents[j]] -= sizes[j]
        free[j] = places[j] - 1
        new_order[places[j]], new_parents[places[j]] = order[j], places[parents[j]]
    return new_order, new_parents


@kernel
def _lay_out(
    starts: np.ndarray, others: np.ndarray, order: np.ndarray, rank: np.ndarray, parents: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The fields of `Panels`. Row i has an entry in each column on the way from its links to i."""
    count = len(order)
    lengths, seen = np.full(count, 1), np.full(count, -1)
    for i in range(count):
        for p in range(starts[order[i]], starts[order[i] + 1]):
            j = rank[others[p]]
            while j < i and seen[j] != i:
                lengths[j], seen[j] = lengths[j] + 1, i
                j = parents[j]

    firsts, owner, nodes, needed = np.full(count + 1, 0), np.full(count, 0), 0, 0
    for j in range(count):
        width = j + 1 - firsts[max(nodes - 1, 0)]
        stored = width * lengths[j] + width * (width - 1) // 2
        needed += lengths[j]
        if j == 0 or parents[j - 1] != j or stored - needed > _PADDING * stored + _FREE_PADDING:
            firsts[nodes], needed = j, lengths[j]
            nodes += 1
        owner[j] = nodes - 1
    firsts[nodes] = count

    row_starts, entry_starts = np.full(nodes + 1, 0), np.full(nodes + 1, 0)
    for s in range(nodes):
        width = firsts[s + 1] - firsts[s]
        height = width + lengths[firsts[s + 1] - 1] - 1
        row_starts[s + 1] = row_starts[s] + height
        entry_starts[s + 1] = entry_starts[s] + height * width
    rows, filled, seen = np.full(row_starts[nodes], 0), row_starts.copy(), np.full(count, -1)
    for i in range(count):
        rows[filled[owner[i]]] = i
        filled[owner[i]] += 1
        for p in range(starts[order[i]], starts[order[i] + 1]):
            s = owner[rank[others[p]]]
            while s < owner[i] and seen[s] != i:
                rows[filled[s]], seen[s] = i, i
                filled[s] += 1
                s = owner[parents[firsts[s + 1] - 1]]
    return firsts[: nodes + 1], owner, row_starts, rows, entry_starts
