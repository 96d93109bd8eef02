"""Several grouped terms as one sparse block of coefficients, and their prior."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ..numerics.factor import Elimination, Information, SparseLayout
from ..specs.variables import Draws
from ..terms.grouped import RIDGE
from .parts import FieldPart
from .smoothing import Smoothing, slices


class Fields:
    def __init__(self, parts: Sequence[FieldPart], links: sparse.sparray) -> None:
        """`links` has an entry wherever the likelihood may join two of their values."""
        self.parts, self.places = list(parts), slices(part.size for part in parts)
        self.size = self.places[-1].stop
        self.owner = np.repeat(np.arange(len(parts)), [part.size for part in parts])
        self.ranks = np.array([part.term.sums.rank for part in parts], float)
        self.smoothing = Smoothing.joined(part.smoothing for part in parts)
        self.has_shapes = not self.smoothing.is_sd.all()

        self._pattern = sparse.block_diag([part.term.pattern for part in parts], format="csr")
        self._pattern.sort_indices()
        self._levelled, self._levels = self._level_positions()
        # Their covariance is needed even where no row joins them.
        pairs = (np.ones(len(self._levels)), (self._levelled, self._levels))
        links = abs(links) + self._pattern + sparse.csr_array(pairs, links.shape)
        constraints = sparse.block_diag([part.term.sums.matrix for part in parts], format="csr")
        self.layout = SparseLayout(links, constraints)

        entries = self._pattern.tocoo()
        self._lower = np.flatnonzero(entries.row >= entries.col)
        rows, columns = entries.row[self._lower], entries.col[self._lower]
        self.entry_places = self.layout.pattern.locate(rows, columns)
        self.entry_owner, self.on_diagonal = self.owner[rows], rows == columns

    def _level_positions(self) -> np.ndarray:
        """Two rows: the position of each region that has a level, and that of its level."""
        start_of = {part.name: at.start for part, at in zip(self.parts, self.places, strict=True)}
        positions = [np.zeros((2, 0), int)]
        for part in self.parts:
            if (levels := part.term.levels) is not None and levels.name in start_of:
                regions = start_of[part.name] + np.arange(part.size)
                positions.append(np.array([regions, start_of[levels.name] + part.term.pieces]))
        return np.hstack(positions)

    def structure(self, shapes: list[list[float]]) -> tuple[sparse.csr_array, np.ndarray]:
        """Each part's K along the diagonal, and the lower entries of that with a ridge."""
        pairs = zip(self.parts, shapes, strict=True)
        entries = np.concatenate([part.term.entries(own) for part, own in pairs])
        matrix = sparse.csr_array((entries, self._pattern.indices, self._pattern.indptr))
        return matrix, entries[self._lower] * np.where(self.on_diagonal, 1 + RIDGE, 1)

    @cached_property
    def only_structure(self) -> tuple[sparse.csr_array, np.ndarray]:
        return self.structure([[] for _ in self.parts])

    @cached_property
    def log_constant(self) -> float:
        """What `FieldPrior.log_constant` leaves out, beside an elimination's log-determinant."""
        total = 0.0
        for term in (part.term for part in self.parts):
            total += term.log_determinant_constant + np.log((term.sums.matrix**2).sum(axis=1)).sum()
        return total / 2

    def split(self, values: np.ndarray) -> Draws:
        """By part, along the last axis."""
        return {p.name: values[..., at] for p, at in zip(self.parts, self.places, strict=True)}

    def variances(self, given: Elimination, dense_root: np.ndarray) -> np.ndarray:
        """Of each value plus its level. The dense coefficients' covariance is that root's square."""
        pattern, (inverse, removed) = self.layout.pattern, given.covariance()
        variances = inverse[pattern.diagonal][pattern.rank_of]
        with_level = inverse[pattern.locate(self._levelled, self._levels)]
        for sign, vectors in ((-1, removed), (1, given.follow(dense_root))):
            variances += sign * (vectors**2).sum(axis=1)
            with_level += sign * (vectors[self._levelled] * vectors[self._levels]).sum(axis=1)
        variances[self._levelled] += variances[self._levels] + 2 * with_level
        return np.maximum(variances, 0)


class FieldPrior:
    """At given hyperparameters."""

    def __init__(self, fields: Fields, hyper: np.ndarray) -> None:
        self._fields, log_sds = fields, hyper[fields.smoothing.is_sd]
        self._precisions = np.exp(-2 * log_sds)
        self.log_constant = -fields.ranks @ log_sds
        if not fields.has_shapes:
            self._matrix, self._entries = fields.only_structure
            return
        named = fields.smoothing.named(hyper[None])
        shapes = [[named[each.name].item() for each in part.shapes] for part in fields.parts]
        self._matrix, self._entries = fields.structure(shapes)
        for part, own in zip(fields.parts, shapes, strict=True):
            self.log_constant += part.term.log_determinant(own, np.log) / 2

    def times(self, values: np.ndarray) -> np.ndarray:
        """The precision times a vector."""
        return self._matrix @ values * self._precisions[self._fields.owner]

    def squares(self, values: np.ndarray) -> np.ndarray:
        """Each part's quadratic form in its precision."""
        return np.bincount(self._fields.owner, values * self.times(values))

    def eliminate(self, information: Information) -> Elimination:
        """The values given the dense coefficients, under this prior and the data's information."""
        fields, entries = self._fields, information.entries.copy()
        entries[fields.entry_places] += self._entries * self._precisions[fields.entry_owner]
        return Elimination(fields.layout, entries, information.right_sides)

    def edf(self, given: Elimination, dense_root: np.ndarray) -> np.ndarray:
        """Of each part: its rank, less the trace of its precision times its covariance."""
        fields, (inverse, removed) = self._fields, given.covariance()
        products = inverse[fields.entry_places] * self._entries * np.where(fields.on_diagonal, 1, 2)
        traces = np.bincount(fields.entry_owner, products)
        ridge = RIDGE * self._matrix.diagonal()[:, None]
        for sign, vectors in ((-1, removed), (1, given.follow(dense_root))):
            pulled = self._matrix @ vectors + ridge * vectors
            traces += sign * np.bincount(fields.owner, (vectors * pulled).sum(axis=1))
        return fields.ranks - traces * self._precisions
