"""Linear columns made orthogonal, which conditions every solver's problem and finds repeats."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._messages import listing
from ..numerics.factored import Factored, Tall, as_sparse, transformed
from ..numerics.sparse_qr import reduced

_FULL_FROM = 0.5  # the share of rows from which a column among sparse ones is taken as dense


@dataclass(frozen=True, eq=False)
class Orthogonal:
    """The first `size` of some columns, which are centred if the first is the intercept.

    The others are only checked against them, and regressed on them.
    """

    size: int
    centred: Tall
    means: np.ndarray
    root: np.ndarray
    """R of the QR decomposition of all the centred columns."""
    inverse: np.ndarray
    """That of its first block."""

    @classmethod
    def of(
        cls, columns: Tall, size: int, remedies: list[tuple[str, str]], *, intercept: bool
    ) -> "Orthogonal":
        """`remedies` has each column's name, and what to do if it repeats others."""
        found = _centred_sparse(columns, intercept) if isinstance(columns, Factored) else None
        if found is not None:
            columns, means, short = found
        else:
            columns, means = columns.copy(), np.zeros(columns.shape[1])
            if intercept:
                columns[:, 1:], means[1:] = centred(columns[:, 1:])
            short = columns
        root = require_independent(short, remedies)
        inverse = linalg.solve_triangular(root[:size, :size], np.eye(size))
        return cls(size=size, centred=columns, means=means, root=root, inverse=inverse)

    @property
    def standardiser(self) -> np.ndarray:
        """The centred columns times this are orthogonal, and have a mean square of 1."""
        return self.inverse * np.sqrt(len(self.centred))

    @property
    def columns(self) -> Tall:
        return transformed(self.centred[:, : self.size], self.standardiser)

    def uncentred(self, coefficients: np.ndarray) -> np.ndarray:
        """Those of the columns as given, from those of the centred ones, along the first axis."""
        shifted = coefficients.copy()
        shifted[:1] -= self.means[: self.size] @ coefficients
        return shifted


def _centred_sparse(
    columns: Factored, intercept: bool
) -> tuple[Factored, np.ndarray, np.ndarray] | None:
    """The centred columns, their means, and a square matrix with the same cross-products.

    None if only dense columns would give those accurately.
    """
    matrix = as_sparse(columns).tocsc()
    is_full = np.diff(matrix.indptr) > _FULL_FROM * len(columns)
    full, means = matrix[:, is_full].toarray(), np.zeros(len(is_full))
    if intercept:
        full[:, 1:], means[np.flatnonzero(is_full)[1:]] = centred(full[:, 1:])
    if (found := reduced(matrix[:, ~is_full], full)) is None:
        return None
    basis, transform, short = found
    order = np.argsort(np.r_[np.flatnonzero(~is_full), np.flatnonzero(is_full)])
    transform, short = transform[:, order], short[:, order]
    if intercept:
        means[~is_full] = matrix[:, ~is_full].mean(axis=0)
        for each in (transform, short):
            each -= np.outer(each[:, 0], means * ~is_full)
    return Factored(basis, transform), means, short


def require_independent(columns: np.ndarray, remedies: list[tuple[str, str]]) -> np.ndarray:
    """R of the QR decomposition, unless a column is a combination of those before it.

    Centre the columns first, or a large origin would look like a copy of the intercept.
    """
    names = [name for name, _ in remedies]
    root = np.linalg.qr(columns, mode="r")
    root *= np.where(np.diag(root) < 0, -1, 1)[:, None]  # the signs would depend on the row order
    lengths = np.linalg.norm(root, axis=0)
    if not np.isfinite(lengths).all():
        raise ValueError(f"The values of {names[np.isfinite(lengths).argmin()]!r} are too large.")
    for last in np.flatnonzero(np.abs(np.diag(root)) <= 1e-8 * lengths)[:1]:
        shares = np.linalg.solve(root[:last, :last], root[:last, last]) * lengths[:last]
        partners = [names[i] for i in np.flatnonzero(np.abs(shares) > 1e-6 * lengths[last])]
        cause = f"collinear with {listing(partners)}" if partners else "constant"
        if not partners and names[0] == "Intercept":
            cause += ", so collinear with the intercept"
        raise ValueError(f"{names[last]!r} is {cause}. {remedies[last][1]}")
    return root


def centred(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns less their means, and the means. A constant column becomes exactly zero."""
    means = columns.mean(axis=0)
    varies = np.ptp(columns, axis=0) > 1e-14 * np.abs(means)
    return (columns - means) * varies, means
