"""What is left of a penalised regression once its fields are integrated out.

It is small, and does not depend on the dense terms' sds. So a search keeps it, and factorises only
when the fields' own hyperparameters move.
"""

from collections.abc import Callable

import numpy as np

from ..numerics.factor import Factor, Information
from ..numerics.recent import Recent
from .fields import FieldPrior, Fields

_MOST_KEPT = 64
_DIGITS = 11  # to which two points are the same

type Reduced = tuple[np.ndarray, float]
"""The dense block's Schur complement; and the fields' half log-determinant, less their prior's."""


class Reductions:
    def __init__(self, fields: Fields) -> None:
        self._fields, self._known = fields, Recent[Reduced](_MOST_KEPT)

    def at(
        self, hyper: np.ndarray, information: Callable[[], Information], further: np.ndarray
    ) -> Reduced:
        """`further` has what the information depends on. NaN if the precision has no factor."""

        def find() -> Reduced:
            prior, own = FieldPrior(self._fields, hyper), information()
            try:
                given = prior.eliminate(own)
            except np.linalg.LinAlgError:
                return own.dense, np.nan
            volume = given.half_log_determinant - prior.log_constant
            return own.dense - given.lost, volume

        return self._known.get((np.r_[hyper, further].round(_DIGITS) + 0.0).tobytes(), find)


class Evidence:
    """The log integral of `exp(pull @ x - x @ information @ x / 2)` under the terms' prior."""

    def __init__(
        self, diagonals: np.ndarray, fields: Fields, information: Information, pull: np.ndarray
    ) -> None:
        """`diagonals` and the order of the hyperparameters are a `Penalty`'s."""
        self._diagonals, self._reductions, size = diagonals, Reductions(fields), diagonals.shape[1]
        dense = np.pad(information.dense, (0, 1))
        dense[-1, :-1] = dense[:-1, -1] = pull[:size]
        of_fields = pull[size:][fields.layout.pattern.order]
        right_sides = np.insert(information.right_sides, size, of_fields, axis=1)
        self._bordered = Information(dense, right_sides, information.entries)

    def __call__(self, hyper: np.ndarray) -> float:
        return self.with_slopes(hyper)[0]

    def with_slopes(self, hyper: np.ndarray) -> tuple[float, np.ndarray]:
        """Those in the dense terms' log sds."""
        of_dense, of_fields = np.split(hyper, [len(self._diagonals)])
        reduced, volume = self._reductions.at(of_fields, lambda: self._bordered, np.zeros(0))
        own = np.exp(-2 * of_dense)[:, None] * self._diagonals
        diagonal = own.sum(axis=0)
        try:
            factor = Factor(reduced[:-1, :-1] + np.diag(diagonal))
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros(len(own))
        half, is_penalised = factor.whiten(reduced[-1, :-1]), diagonal > 0
        volume += factor.half_log_determinant - np.log(diagonal[is_penalised]).sum() / 2
        value = np.nan_to_num((half @ half - reduced[-1, -1]) / 2 - volume, nan=-np.inf)
        squares = (factor.dense_root() ** 2).sum(axis=1) + factor.colour(half) ** 2
        return float(value), own[:, is_penalised] @ (
            squares[is_penalised] - 1 / diagonal[is_penalised]
        )
