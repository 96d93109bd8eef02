"""An autoregression with normal errors, of which some responses are missing and integrated out.

With F = B A and G its columns for the missing rows, those responses have the precision G'G / sigma^2.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..numerics.factor import Elimination, SparseLayout
from .process import Autoregression


class Gaps:
    """At one value of rho and lam."""

    def __init__(self, process: Autoregression, spatial: np.ndarray, rows: np.ndarray) -> None:
        of_lags, of_errors = process.filters(spatial)
        self._filter, self._rows = of_errors @ of_lags, rows
        self._pulls = self._filter[:, rows].T.tocsr()

    def _factorised(self, links: sparse.sparray) -> Elimination:
        layout = SparseLayout(links, sparse.csr_array((0, len(self._rows))))
        return Elimination(layout, layout.entries_of(self._pulls @ self._pulls.T))

    @cached_property
    def _root(self) -> Elimination:
        return self._factorised(abs(self._pulls) @ abs(self._pulls).T)

    @property
    def half_log_determinant(self) -> float:
        return float(self._root.half_log_determinant)

    def shift(self, innovations: np.ndarray, noise: np.ndarray | float = 0.0) -> np.ndarray:
        """What takes the missing y to their mean; or with `noise` of sd sigma, to a draw."""
        return self._root.colour(noise - self._root.whiten(self._pulls @ innovations))

    def precisions(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's, times sigma^2: given all other rows, and given those that were observed."""
        whole, reach = (self._filter**2).sum(axis=0), abs(self._pulls) @ abs(self._filter)
        links = (reach @ reach.T).tocoo()
        root = self._factorised(links)
        entries = root.covariance()[0][root.layout.pattern.locate(links.row, links.col)]
        covariance = sparse.csr_array((entries, (links.row, links.col)), links.shape)
        ties = self._pulls @ self._filter
        left = whole - ((covariance @ ties) * ties).sum(axis=0)
        left[self._rows] = 1 / covariance.diagonal()
        return whole, left
