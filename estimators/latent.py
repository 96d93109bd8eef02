"""Maximum likelihood for a probit or a Tobit whose rows are independent."""

from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize

from .._messages import listing, warn
from ..priors import Fixed
from ..solvers.latent.solver import LatentSolver
from ..specs.separation import warn_of_separation
from .errors import RootErrors
from .estimate import Estimate
from .missing import estimate_with_gaps
from .regression import admissible, require_reml_flag
from .variances import inverse_root

_STEP = 1e-3  # in sigmas, between the scores whose difference gives the curvature
_SETTLED = 1e-6  # of the log-likelihood that a further step would gain


def estimate_latent(solver: LatentSolver, *, reml: bool = True) -> Estimate:
    require_reml_flag(reml)
    spec, response, mu = solver.spec, solver.response, solver.spec.predictors["mu"]
    if response.is_only_missing and (response.spatial or mu.terms):
        return estimate_with_gaps(solver, reml=reml)
    if response.spatial:
        raise ValueError(
            f"The likelihood of a {spec.name} model is an integral over its "
            f"{len(response.unseen):,} latent values, which sz.estimate cannot maximise. Use sz.sample."
        )
    if mu.terms:
        call = "family='BI' and links={'mu': 'probit'}" if response.is_probit else "this formula"
        if not mu.is_penalised:
            effects = listing([term.text for term in mu.terms])
            raise ValueError(
                f"Beside latent values sz.estimate cannot absorb {effects}. Write C() for fe(), or "
                f"use sz.models.gamlss with {call}, or sz.sample."
            )
        raise ValueError(
            f"The likelihood of a {spec.name} model is an integral over its penalised terms. Use "
            f"sz.sample, or for a penalised fit sz.models.gamlss with {call}."
        )
    likelihood = _Likelihood(solver)
    found = optimize.minimize(
        likelihood.loss,
        np.zeros(likelihood.size),
        jac=True,
        hess=likelihood.curvature,
        method="trust-exact",
    )
    root, identified = inverse_root(likelihood.curvature(found.x))
    is_separated = warn_of_separation(spec, with_prior=False)
    converged = identified and not is_separated and np.sum((found.jac @ root) ** 2) < _SETTLED
    if not converged and not is_separated:
        warn("The search for the maximum of the likelihood did not converge.")

    basis, size = mu.coefficients.basis, mu.coefficients.basis.size
    sigma = np.exp(likelihood.etas(found.x)["sigma"])
    values = {"beta": basis.to_beta @ np.append(found.x[:size], 1), "sigma": np.array(sigma)}
    roots = {
        "beta": basis.to_beta[:, :-1] @ root[:size],
        "sigma": sigma * root[size:].sum(axis=0)[None],
    }
    edf = dict(Counter(basis.design.terms)) | ({"sigma": 1} if likelihood.has_sigma else {})
    return Estimate(
        method="ML",
        loglik=-float(found.fun),
        edf=pd.Series(edf, dtype=float, name="edf"),
        converged=bool(converged),
        attrs={},
        _spec=spec,
        _values={name: values[name] for name in spec.names()},
        _errors=RootErrors({name: roots[name] for name in spec.names()}),
        _admissible=partial(admissible, response),
    )


class _Likelihood:
    """In theta and, unless it is fixed, the log of sigma over its first guess."""

    def __init__(self, solver: LatentSolver) -> None:
        response, basis = solver.response, solver.normal.design.basis
        self._rows, self._columns = response.independent_rows, basis.orthogonal
        self._origin, prior = response.start + basis.rest[:, -1], response.noise.sigma
        self.has_sigma = not isinstance(prior, Fixed)
        self._sigma = (
            prior.broadcast("sigma", 1)[0] if isinstance(prior, Fixed) else response.noise.start
        )
        self.size = basis.size + self.has_sigma

    def etas(self, x: np.ndarray) -> dict[str, np.ndarray]:
        theta, rest = np.split(x, [self._columns.shape[1]])
        return {
            "mu": self._origin + self._columns @ theta,
            "sigma": np.log(self._sigma) + rest.sum(),
        }

    def _scores(self, etas: dict[str, np.ndarray]) -> list[np.ndarray]:
        return [self._rows.score_and_weight(name, etas)[0] for name in ("mu", "sigma")]

    def loss(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        etas = self.etas(x)
        by_mu, by_sigma = self._scores(etas)
        gradient = np.append(by_mu @ self._columns, by_sigma.sum())[: self.size]
        return -self._rows.log_density(etas).sum(), -gradient

    def curvature(self, x: np.ndarray) -> np.ndarray:
        etas, falls = self.etas(x), []
        for name, step in (("mu", _STEP * np.exp(etas["sigma"])), ("sigma", _STEP)):
            below, above = (self._scores(etas | {name: etas[name] + h}) for h in (-step, step))
            falls.append(np.subtract(below, above) / (2 * step))
        mixed = (falls[0][1] @ self._columns)[:, None]
        own = self._columns.T @ (self._columns * falls[0][0][:, None])
        return np.block([[own, mixed], [mixed.T, falls[1][1].sum()]])[: self.size, : self.size]
