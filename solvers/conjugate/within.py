"""Fixed effects taken out by demeaning, so that no later step depends on their number."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...dependence.process import Autoregression
from ...dependence.solving import solve_each
from ...numerics.cholesky import inverse_diagonal
from ...numerics.chunks import add_product
from ...specs.variables import Draws
from ...terms.absorption import Absorption

_MOST_FURTHER = 2_000  # levels beside those of the largest term; their covariance is dense


@dataclass(frozen=True, eq=False)
class Within:
    """With v as in `Design`, u is `inv(I - lam K) (lam * of_lag @ v + noise) - of_working @ v`."""

    absorption: Absorption
    of_working: np.ndarray
    of_lag: np.ndarray
    """The regressions on the dummies D of the working columns, and of their demeaned lags."""
    carried: sparse.csr_array | None
    """K, with M D = D K for the errors' weights M."""
    radius: float

    @classmethod
    def of(
        cls, absorption: Absorption, working: np.ndarray, process: Autoregression
    ) -> "Within | None":
        """None if demeaning would not do, as the errors' filter mixes the groups."""
        dummies, error = absorption.dummies, process.error
        if dummies.further > _MOST_FURTHER:
            return None
        of_working = dummies.coefficients(working)
        if error is None:
            return cls(absorption, of_working, 0 * of_working, None, 1.0)
        if process.error_adjustment is None or not process.error_adjustment.is_exact:
            return None
        if (carried := dummies.carried(error.matrix)) is None:
            return None
        of_lag = dummies.coefficients(error.matrix @ dummies.within(working))
        return cls(absorption, of_working, of_lag, carried, error.radius)

    def effects(self, v: np.ndarray, lam: np.ndarray, noise: np.ndarray | None) -> np.ndarray:
        """Each has a row for each draw; `lam` has one column or none. `noise` is independent,
        with the sd sigma, and is overwritten."""
        if noise is None:
            values = np.zeros((self.absorption.size, len(v)))
        else:
            values = self.absorption.dummies.colour(noise.T)
        if self.carried is not None:
            values += self.of_lag @ (v * lam).T
            values = solve_each(self.carried, self.radius, lam[:, 0], values)
        add_product(values.T, -v, self.of_working.T)
        return values.T

    def variances(self, lam: np.ndarray) -> np.ndarray:
        """Given everything else, over sigma^2."""
        dummies = self.absorption.dummies
        if self.carried is None:
            return dummies.variances()
        filtered = dummies.columns - lam[0] * (dummies.columns @ self.carried)
        return inverse_diagonal(filtered.T @ filtered)

    def by_term(self, values: np.ndarray) -> Draws:
        terms = self.absorption.terms
        parts = np.split(values, np.cumsum([term.size for term in terms])[:-1], axis=-1)
        return {term.name: part for term, part in zip(terms, parts, strict=True)}

    def as_variables(self, values: np.ndarray) -> Draws:
        """Likewise, with zeros at the reference levels."""
        pairs = zip(self.absorption.terms, self.by_term(values).values(), strict=True)
        return {x.name: part if x.to_values is None else part @ x.to_values.T for x, part in pairs}
