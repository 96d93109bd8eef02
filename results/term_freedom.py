"""The effective degrees of freedom of each smooth or field, for a fit that has only draws.

They are the term's share of the trace of the hat matrix, with the hyperparameters at their medians
and the expected information at the posterior mean. That is how an `Estimate` counts them.
"""

import numpy as np
from scipy import sparse, special, stats

from ..numerics.factor import Elimination, Factor
from ..numerics.factored import cross_product, joined
from ..numerics.squares import as_dense
from ..solvers.fields import layout_of
from ..specs.effects.by_region import ByRegion
from ..specs.effects.effect import Linearised
from ..specs.responses.latent import LatentRegression
from ..specs.spec import Spec
from ..specs.variables import Draws, posterior_mean

_RIDGE = 1e-9  # of the diagonal; fixed effects and intrinsic fields may repeat other columns


def term_freedom(spec: Spec, draws: Draws) -> dict[str, float]:
    """By the name of each effect, in the predictors that have a smooth or a field."""
    found: dict[str, float] = {}
    centre = posterior_mean(draws)
    for parameter, predictor in spec.predictors.items():
        if not predictor.is_penalised:
            continue
        root = _information_root(spec, centre, parameter)
        parts = predictor.linearised(spec.table.frame, draws, root, as_selected=True)
        pairs = list(zip(predictor.effects, parts, strict=True))
        dense = {effect.name: part for effect, part in pairs if not isinstance(effect, ByRegion)}
        grouped = [(effect, part) for effect, part in pairs if isinstance(effect, ByRegion)]
        found |= _of_predictor(dense, grouped)
    return found


def _information_root(spec: Spec, centre: Draws, parameter: str) -> sparse.csr_array:
    response = spec.response
    if not isinstance(response, LatentRegression) or not response.is_cut:
        return response.information_root(spec.predictors, centre, parameter)
    # A row that is seen only as a class, or up to a bound, tells a share of what its latent y would.
    fitted = spec.fitted(centre)
    if response.is_probit:
        chance = np.clip(fitted, 1e-12, 1 - 1e-12)
        shares = stats.norm.pdf(special.ndtri(chance)) ** 2 / (chance * (1 - chance))
        centre = centre | {"sigma": np.ones(1)}
    else:
        lower, upper = ((end - fitted) / centre["sigma"] for end in response.recording_bounds())
        shares = np.clip(1 - _hidden_below(lower) - _hidden_below(-upper), 0, 1)
    whole = response.information_root(spec.predictors, centre, parameter)
    return whole @ sparse.diags_array(np.sqrt(shares), format="csr")


def _hidden_below(bound: np.ndarray) -> np.ndarray:
    """The chance that a standard normal is censored at the bound, times its variance if it is."""
    bound = np.clip(bound, -30, 30)
    chance, density = special.ndtr(bound), stats.norm.pdf(bound)
    return chance - bound * density - density**2 / chance


def _penalty(part: Linearised) -> sparse.csr_array:
    size = part.columns.shape[1]
    return sum(part.penalties, sparse.csr_array((size, size)))


def _of_predictor(
    dense: dict[str, Linearised], grouped: list[tuple[ByRegion, Linearised]]
) -> dict[str, float]:
    columns = joined([as_dense(part.columns) for part in dense.values()])
    penalty = np.concatenate([_penalty(part).diagonal() for part in dense.values()])
    gram = columns.T @ columns
    gram += np.diag(penalty + _RIDGE * np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    fields = _Fields(grouped, columns) if grouped else None
    root = Factor(gram, None if fields is None else fields.given).dense_root()
    by_column = 1 - penalty * (root**2).sum(axis=1)
    ends = np.cumsum([part.columns.shape[1] for part in dense.values()])
    shares = zip(dense, np.split(by_column, ends[:-1]), strict=True)
    found = {name: float(own.sum()) for name, own in shares}
    return found if fields is None else found | fields.freedom(root)


class _Fields:
    """The terms by group of one predictor, under their constraints, beside its dense columns."""

    def __init__(self, grouped: list[tuple[ByRegion, Linearised]], dense: np.ndarray) -> None:
        self._grouped = grouped
        columns = sparse.hstack([sparse.csr_array(part.columns) for _, part in grouped], "csr")
        data = columns.T @ columns
        prior = sparse.block_diag([_penalty(part) for _, part in grouped], "csr")
        ridge = _RIDGE * (prior.diagonal() + data.diagonal().mean())
        self._prior = sparse.csr_array(prior + sparse.diags_array(ridge))
        self._layout = layout_of([effect.term for effect, _ in grouped], abs(data))
        entries = self._layout.entries_of(data + self._prior)
        self.given = Elimination(
            self._layout, entries, self._layout.right_sides(cross_product(columns, dense))
        )

    def freedom(self, dense_root: np.ndarray) -> dict[str, float]:
        """Of each: its rank, less the trace of its precision times its covariance."""
        inverse, removed = self.given.covariance()
        entries = self._prior.tocoo()
        products = entries.data * inverse[self._layout.pattern.locate(entries.row, entries.col)]
        traces = np.bincount(entries.row, products, minlength=entries.shape[0])
        for sign, vectors in ((-1, removed), (1, self.given.follow(dense_root))):
            traces += sign * (vectors * (self._prior @ vectors)).sum(axis=1)
        ends = np.cumsum([part.columns.shape[1] for _, part in self._grouped])
        return {
            effect.name: max(float(effect.term.sums.rank - own.sum()), 0.0)
            for (effect, part), own in zip(self._grouped, np.split(traces, ends[:-1]), strict=True)
            if part.penalties
        }
