"""Several grouped terms as one sparse block of coefficients, and their prior."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ..numerics.compiling import plain
from ..numerics.factor import Elimination, Information, SparseLayout
from ..specs.hyperparameters import Hyperparameter
from ..specs.variables import Draws
from ..terms.grouped import Grouped
from .parts import FieldPart
from .prior_kernels import Structure, add_precision, precision_times
from .smoothing import LOGIT_LIMIT, Smoothing, slices

_MANY, _ROUGH, _FINE = 2_000, 0.02, 1e-6  # coefficients; a fifth of a standard error


class Fields:
    def __init__(
        self, parts: Sequence[FieldPart], links: sparse.sparray, *, with_variances: bool = True
    ) -> None:
        """`links` has an entry wherever the likelihood may join two of their coefficients.

        If it is larger, further coefficients with a flat prior follow theirs in the layout.
        """
        self.parts, self.places = list(parts), slices(part.size for part in parts)
        self.size = self.places[-1].stop
        self.owner = np.repeat(np.arange(len(parts)), [part.size for part in parts])
        self.ranks = np.array([part.term.sums.rank for part in parts], float)
        self.smoothing = Smoothing.joined(part.smoothing for part in parts)
        self.is_costly = any(part.term.is_costly for part in parts)
        """Whether a search should spare factorisations."""
        self.tolerance = _ROUGH if self.size > _MANY else _FINE
        """Of such a search, in the log-likelihood."""
        self.has_shapes = not self.smoothing.is_sd.all()
        self.sd_counts = np.array([part.smoothing.is_sd.sum() for part in parts])
        before = np.repeat(np.cumsum(self.sd_counts) - self.sd_counts, [p.size for p in parts])
        self.sd_numbers = before + np.concatenate([part.term.sd_numbers for part in parts])
        self.sd_ranks = np.repeat(self.ranks / self.sd_counts, self.sd_counts)

        self.pattern = sparse.block_diag([part.term.pattern for part in parts], format="csr")
        self.pattern.sort_indices()
        # Variances need covariances even where no row joins two coefficients. Levels have none.
        if with_variances and self._to_variables:
            reach = abs(sparse.vstack(list(self._to_variables.values()), "csr"))
            wanted = reach.T @ reach
            wanted.resize(links.shape)
            links = abs(links) + wanted
        self.layout = layout_of([part.term for part in parts], links)

        entries = self.pattern.tocoo()
        lower = np.flatnonzero(entries.row >= entries.col)
        rows, columns = entries.row[lower], entries.col[lower]
        self.entry_places = self.layout.pattern.locate(rows, columns)
        self.entry_owner, self.on_diagonal = self.owner[rows], rows == columns
        self.ridges = np.array([part.term.ridge for part in parts])[self.owner]
        self.arrays = Structure(
            starts=self.pattern.indptr.astype(np.uint64),
            columns=self.pattern.indices.astype(np.uint32),
            lower=np.array([lower, rows, columns, self.entry_places], np.uint64),
            ridged=1.0 + self.on_diagonal * self.ridges[rows],
        )

    @cached_property
    def _to_variables(self) -> dict[str, sparse.csr_array]:
        """From all the coefficients to each variable of values, which has its levels added."""
        identity = sparse.eye_array(self.size, format="csr")
        own = {part.name: identity[at] for part, at in zip(self.parts, self.places, strict=True)}
        matrices = {}
        for term in (part.term for part in self.parts if not part.is_level):
            for ending, to_values in {"": term.to_values, **term.further_values}.items():
                matrix = own[term.name] if to_values is None else to_values @ own[term.name]
                if term.levels is not None and term.levels.name in own:
                    matrix = matrix + own[term.levels.name][term.pieces]
                matrices[term.name + ending] = matrix
        return matrices

    def shapes(self, hyper: np.ndarray) -> list[list[float]]:
        """Those of each part. At the very end of its range a shape would leave K no entries."""
        hyper = np.minimum(np.maximum(hyper, -LOGIT_LIMIT), LOGIT_LIMIT)
        return [
            [x for shape, at in own for x in shape.from_real(hyper[at]).tolist()]
            for own in self._shape_places
        ]

    @cached_property
    def _shape_places(self) -> list[list[tuple[Hyperparameter, slice]]]:
        return [[(x, self.smoothing.place_of(x)) for x in part.shapes] for part in self.parts]

    def structure(self, shapes: list[list[float]]) -> np.ndarray:
        """The entries of each part's K on `pattern`."""
        pairs = zip(self.parts, shapes, strict=True)
        return np.concatenate([part.term.entries(own) for part, own in pairs])

    @cached_property
    def only_structure(self) -> np.ndarray:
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

    def values(self, coefficients: np.ndarray) -> Draws:
        """Each variable of values, from rows of coefficients."""
        return {name: (each @ coefficients.T).T for name, each in self._to_variables.items()}

    def variances(self, given: Elimination, dense_root: np.ndarray) -> Draws:
        """Of each variable of values. The dense coefficients' covariance is that root's square."""
        inverse, removed = given.covariance()
        removed, followed = removed[: self.size], given.follow(dense_root)[: self.size]
        variances = {}
        for name, matrix in self._to_variables.items():
            rows, columns = (abs(matrix).T @ abs(matrix)).nonzero()
            entries = inverse[self.layout.pattern.locate(rows, columns)]
            covariance = sparse.csr_array((entries, (rows, columns)), (self.size, self.size))
            total = ((matrix @ covariance) * matrix).sum(axis=1)
            total += ((matrix @ followed) ** 2).sum(axis=1) - ((matrix @ removed) ** 2).sum(axis=1)
            variances[name] = np.maximum(total, 0)
        return variances


class FieldPrior:
    """At given hyperparameters."""

    def __init__(self, fields: Fields, hyper: np.ndarray) -> None:
        self.fields, log_sds = fields, hyper[fields.smoothing.is_sd]
        self.scales = np.exp(-log_sds).take(fields.sd_numbers)
        self.log_constant = -float(fields.sd_ranks.dot(log_sds))
        if not fields.has_shapes:
            self.entries = fields.only_structure
            return
        shapes = fields.shapes(hyper)
        self.entries = fields.structure(shapes)
        for part, own in zip(fields.parts, shapes, strict=True):
            self.log_constant += part.term.log_determinant(own, np.log) / 2

    def times(self, values: np.ndarray) -> np.ndarray:
        """The precision times a vector."""
        return precision_times(self.fields.arrays, self.entries, self.scales, plain(values))

    def squares(self, values: np.ndarray) -> np.ndarray:
        """The quadratic form in the precision, by sd."""
        return np.bincount(self.fields.sd_numbers, values * self.times(values))

    def _added_to(self, entries: np.ndarray) -> np.ndarray:
        """Entries on the layout, plus those of the precision with its ridge."""
        total = entries.copy()
        add_precision(self.fields.arrays, self.entries, self.scales, total)
        return total

    def eliminate(self, information: Information) -> Elimination:
        """The values given the dense coefficients, under this prior and the data's information."""
        entries = self._added_to(information.entries)
        return Elimination(self.fields.layout, entries, information.right_sides)

    def edf(self, given: Elimination, dense_root: np.ndarray) -> np.ndarray:
        """Of each part: its rank, less the trace of its precision times its covariance."""
        fields = self.fields
        # Narrowed at once, as an array on the layout is as large as the factor.
        own = self._added_to(np.zeros(fields.layout.pattern.size))[fields.entry_places]
        inverse, removed = given.covariance()
        products = inverse[fields.entry_places] * own * (2 - fields.on_diagonal)
        traces = np.bincount(fields.entry_owner, products)
        matrix = sparse.csr_array((self.entries, fields.pattern.indices, fields.pattern.indptr))
        ridge = (fields.ridges * matrix.diagonal())[:, None]
        for sign, vectors in ((-1, removed), (1, given.follow(dense_root))):
            vectors = self.scales[:, None] * vectors[: fields.size]
            pulled = matrix @ vectors + ridge * vectors
            traces += sign * np.bincount(fields.owner, (vectors * pulled).sum(axis=1))
        return fields.ranks - traces


def layout_of(terms: Sequence[Grouped], links: sparse.sparray) -> SparseLayout:
    """For the terms' precisions, and these further links, which may reach beyond them."""
    is_alone = links.shape[0] == terms[0].size == links.nnz and links.diagonal().all()
    if is_alone and terms[0].is_costly:  # its ordering is costly to repeat
        return terms[0].layout
    own = sparse.block_diag([term.pattern for term in terms], format="csr")
    constraints = sparse.block_diag([term.sums.matrix for term in terms], format="csr")
    own.resize(links.shape)
    constraints.resize(constraints.shape[0], links.shape[1])
    return SparseLayout(abs(links) + own, constraints)


def eliminate(
    information: Information, prior: FieldPrior | None, layout: SparseLayout
) -> Elimination:
    """Without a prior, the sparse part has a flat one."""
    if prior is not None:
        return prior.eliminate(information)
    return Elimination(layout, information.entries.copy(), information.right_sides)
