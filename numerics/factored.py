"""Tall matrices held as a sparse basis times a small transform, and what works on either kind.

A factor with 2,000 levels on 100,000 rows has 1.5 GiB of dense columns, and as much again once they
are orthogonal. Factored, they take what the rows and the levels take apart.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import linalg, sparse

from .._memory import require_memory

type Tall = Any
"""An array, or a `Factored` that stands in for one."""

WIDE_REMEDY = "For a factor g with many levels, write fe(g) or re(g)."
MOST_FILLED = 0.1
"""The share of a row's entries from which dense cross-products are the quicker."""
_NARROW = 64  # columns, up to which a selection of them is a plain array
_COPIES = 3  # work on dense columns holds at least so many


class _StandIn(NDArrayOperatorsMixin):
    """Whatever has no factored form is done on the dense array, if that fits in memory."""

    ndim = 2
    shape: tuple[int, int]
    _dense: np.ndarray

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._dense, dtype=dtype, copy=copy or None)

    def __getitem__(self, key: Any) -> Any:
        return self._dense[key]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(self._dense, name)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(each, _StandIn) for each in options.get("out", ())):
            del options["out"]  # `a *= b` then makes a new matrix
        if method == "__call__" and not options and ufunc in _SHORTCUTS:
            found = _SHORTCUTS[ufunc](*inputs)
            if found is not None:
                return found
        arrays = (each._dense if isinstance(each, _StandIn) else each for each in inputs)
        return getattr(ufunc, method)(*arrays, **options)


class Factored(_StandIn):
    """`basis @ transform`. A sparse transform only picks columns."""

    def __init__(self, basis: Any, transform: Any = None) -> None:
        self.basis = sparse.csr_array(basis)
        if transform is None:
            transform = sparse.eye_array(basis.shape[1], format="csc")
        self.transform = transform
        self.shape = (basis.shape[0], transform.shape[1])

    @cached_property
    def _dense(self) -> np.ndarray:  # type: ignore[override]
        _require_room(*self.shape)
        return self.multiplied_out()

    def multiplied_out(self) -> np.ndarray:
        return _as_array(self.basis @ self.transform)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_dense"}

    @property
    def T(self) -> "_Transposed":
        return _Transposed(self)

    def __getitem__(self, key: Any) -> Any:
        rows, columns = key if isinstance(key, tuple) and len(key) == 2 else (key, slice(None))
        if isinstance(columns, int) and _is_selection(rows):
            return self[:, [columns]][rows, 0]
        if not (_is_selection(rows) and _is_selection(columns)) or not (
            isinstance(rows, slice) or isinstance(columns, slice)
        ):
            return self._dense[key]
        basis = self.basis if _is_all(rows, len(self)) else self.basis[rows]
        transform = (
            self.transform if _is_all(columns, self.shape[1]) else self.transform[:, columns]
        )
        picked = Factored(basis, transform)
        return picked.multiplied_out() if picked.shape[1] <= _NARROW else picked

    def mean(self, axis: int | None = None) -> Any:
        return self.basis.mean(axis=0) @ self.transform if axis == 0 else self._dense.mean(axis)


class _Transposed(_StandIn):
    def __init__(self, of: Factored) -> None:
        self.T = of
        self.shape = of.shape[::-1]

    @property
    def _dense(self) -> np.ndarray:  # type: ignore[override]
        return self.T._dense.T


def _require_room(rows: int, columns: int) -> None:
    what = f"This needs a dense design, which with {rows:,} rows and {columns:,} columns"
    require_memory(_COPIES * rows * columns, what, WIDE_REMEDY)


def _is_selection(index: Any) -> bool:
    return isinstance(index, slice) or (not isinstance(index, tuple) and np.ndim(index) == 1)


def _is_all(index: Any, size: int) -> bool:
    return isinstance(index, slice) and index.indices(size) == (0, size, 1)


def _as_array(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _product(left: Any, right: Any) -> np.ndarray | None:
    if isinstance(left, _Transposed):
        if isinstance(right, Factored):
            inner = left.T.basis.T @ right.basis
            if inner.nnz > MOST_FILLED * math.prod(inner.shape):
                inner = inner.toarray()
            return _as_array(left.T.transform.T @ (inner @ right.transform))
        if not isinstance(right, _StandIn):
            return _as_array(left.T.transform.T @ _as_array(left.T.basis.T @ right))
    elif isinstance(left, Factored) and isinstance(right, np.ndarray) and right.ndim <= 2:
        if right.ndim == 2 and right.shape[1] == len(right):  # the design, in other coordinates
            _require_room(*left.shape)
        return left.basis @ (left.transform @ right)
    elif isinstance(left, np.ndarray) and left.ndim <= 2:
        return (right.T @ left.T).T
    return None


def _scaled(left: Any, right: Any) -> Factored | None:
    """By one number, or by one for each row."""
    columns, factors = (left, right) if isinstance(left, Factored) else (right, left)
    if not isinstance(columns, Factored) or isinstance(factors, _StandIn):
        return None
    if np.shape(factors) not in ((), (1, 1), (len(columns), 1)):
        return None
    by_row = np.broadcast_to(np.ravel(factors), len(columns))
    basis = columns.basis
    entries = basis.data * np.repeat(by_row, np.diff(basis.indptr))
    scaled = sparse.csr_array((entries, basis.indices, basis.indptr), basis.shape)
    return Factored(scaled, columns.transform)


def _difference(left: Any, right: Any) -> Factored | None:
    are_factored = isinstance(left, Factored) and isinstance(right, Factored)
    if are_factored and left.transform is right.transform:
        return Factored(left.basis - right.basis, left.transform)
    return None


_SHORTCUTS: dict[np.ufunc, Any] = {
    np.matmul: _product,
    np.multiply: _scaled,
    np.subtract: _difference,
}


def sparse_times(matrix: Any, columns: Tall) -> Tall:
    """`matrix @ columns`, for which SciPy would make them dense."""
    if isinstance(columns, Factored):
        return Factored(matrix @ columns.basis, columns.transform)
    return matrix @ columns


def cross_product(left: Any, right: Any) -> Any:
    """`left.T @ right`, where either may be sparse or factored."""
    if isinstance(right, Factored) and sparse.issparse(left):
        return (right.T @ left).T
    return left.T @ right


def transformed(columns: Tall, matrix: np.ndarray) -> Tall:
    """`columns @ matrix`, of the same kind as the columns."""
    if isinstance(columns, Factored):
        return Factored(columns.basis, columns.transform @ matrix)
    return columns @ matrix


def joined(blocks: Sequence[Tall]) -> Tall:
    """`np.column_stack`, factored if a block is and the others are few."""
    if not any(isinstance(block, Factored) for block in blocks):
        return np.column_stack(blocks)
    widths = [math.prod(block.shape[1:]) for block in blocks]
    filled = sum(
        w for w, block in zip(widths, blocks, strict=True) if isinstance(block, np.ndarray)
    )
    if filled > max(_NARROW, MOST_FILLED * sum(widths)):
        return np.column_stack(blocks)
    parts = [
        block if isinstance(block, Factored) else Factored(np.column_stack([block]))
        for block in blocks
        if math.prod(block.shape[1:])
    ]
    if len(parts) == 1:
        return parts[0]
    basis = sparse.hstack([part.basis for part in parts], format="csr")
    transforms = [part.transform for part in parts]
    if all(map(sparse.issparse, transforms)):
        return Factored(basis, sparse.block_diag(transforms, format="csc"))
    return Factored(basis, linalg.block_diag(*map(_as_array, transforms)))


def as_sparse(columns: Tall) -> sparse.csr_array:
    """For columns that are mostly zero."""
    if isinstance(columns, Factored):
        return sparse.csr_array(columns.basis @ columns.transform)
    return sparse.csr_array(columns)
