"""The result of `sz.estimate`."""

import itertools
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from .._memory import require_memory
from .._messages import require_count
from ..specs.spec import Spec
from ..specs.variables import Draws, Role
from .errors import Errors
from .summary import Summary, about_errors, about_terms, title

_LARGEST_COVARIANCE = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A point estimate with its normal approximation. Functions that take a fit see one draw.

    Attributes
    ----------
    method
        "ML", "REML", "GMM", or penalised likelihood and how its smoothing was chosen.
    loglik
        The plain log-likelihood at the estimate, whatever the method. A `gp` term is integrated out.
        GMM has none, so it is NaN.
    edf
        The effective degrees of freedom of each term and parameter. AIC and BIC use their sum, in
        which a `gp` term counts only with its sd and its lengthscale.
    converged
        False if the search stopped short of a maximum, or at the edge of a parameter's range.
    attrs
        Details of the computation, such as the log-determinant's method and error. With fixed
        effects, `adjusted_loglik` is what was maximised: the likelihood of what they leave. With
        `reml=False` that is `marginal_loglik`, in which the random effects are integrated out.
        `cov` describes standard errors that are not the classical ones. A GMM fit's
        `instrument_tests` has a statistic and a p-value for each first stage, and for the
        over-identifying restrictions.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph)
    >>> fit = sz.estimate(model)
    >>> fit.method, fit.converged
    ('ML', True)
    """

    method: str
    loglik: float
    edf: pd.Series
    converged: bool
    attrs: dict[str, Any]
    _spec: Spec
    _values: dict[str, np.ndarray]
    _errors: Errors
    _admissible: Callable[[Draws], np.ndarray]
    _held: frozenset[str] = frozenset()
    """Variables that `sample` keeps at their estimate, as their errors are far from normal."""
    _bulky: frozenset[str] = field(default=frozenset())
    """Variables that the summary leaves out."""
    _path: pd.DataFrame | None = None
    _freedom: float = np.inf
    """The residual degrees of freedom of a least-squares fit, whose tests are Student's."""
    _clusters: float | None = None
    """With clustered errors, the effective number of clusters."""
    _integrated: dict[str, int] = field(default_factory=dict)
    """The terms that `loglik` has integrated out, with their numbers of free hyperparameters."""

    @property
    def _degrees(self) -> float:
        """Of freedom, as criteria and tests count them."""
        return float(self.edf.drop(list(self._integrated)).sum()) + sum(self._integrated.values())

    @property
    def _is_gmm(self) -> bool:
        return self.method == "GMM"

    def _labels(self, name: str) -> list[str]:
        levels = [self._spec.coords[dim] for dim in self._spec.dims[name]]
        if not levels:
            return [name]
        return [f"{name}[{', '.join(map(str, cell))}]" for cell in itertools.product(*levels)]

    @cached_property
    def _index(self) -> pd.Index:
        return pd.Index([label for name in self._values for label in self._labels(name)])

    @property
    def params(self) -> pd.Series:
        """The estimates, labelled as `az.summary` labels them.

        Examples
        --------
        >>> import spatialzoo as sz
        >>> city = sz.data.columbus()
        >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph)
        >>> sz.estimate(model).params.round(1).to_dict()
        {'beta[Intercept]': 43.3, 'beta[INC]': -1.5, 'rho': 0.4, 'sigma': 10.8}
        """
        values = np.concatenate(list(self._values.values()), axis=None)
        return pd.Series(values, self._index, name="estimate")

    @cached_property
    def _sd(self) -> np.ndarray:
        known = self._errors.sd()
        return np.concatenate(
            [known.get(name, np.nan * v.ravel()) for name, v in self._values.items()]
        )

    @property
    def std_errors(self) -> pd.Series:
        """The standard errors of `params`; NaN for a smoothing sd that has none.

        Examples
        --------
        >>> import spatialzoo as sz
        >>> city = sz.data.columbus()
        >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph)
        >>> print(sz.estimate(model).std_errors["rho"].round(2))
        0.13
        """
        return pd.Series(self._sd, self._index, name="std_error", copy=True)

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of `params`.

        Examples
        --------
        >>> import spatialzoo as sz
        >>> city = sz.data.columbus()
        >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph)
        >>> print(sz.estimate(model).cov.loc["rho", "beta[INC]"].round(2))
        0.02
        """
        if len(self._index) > _LARGEST_COVARIANCE:
            raise ValueError(
                f"The covariance of {len(self._index):,} parameters is too large to form. "
                "Use .std_errors, or .sample()."
            )
        width = self._errors.width
        known = self._errors.deviations(np.eye(width))
        root = np.hstack(
            [known.get(name, np.full((width, v.size), np.nan)) for name, v in self._values.items()]
        )
        return pd.DataFrame(root.T @ root, self._index, self._index)

    def _cov_of(self, labels: list[str]) -> np.ndarray:
        """Of some `params`. Unless they are values by group, it works however many those are."""
        bulky = {label for name in self._bulky for label in self._labels(name)}
        if not bulky.isdisjoint(labels):
            return self.cov.loc[labels, labels].to_numpy()
        known = self._errors.deviations(np.eye(self._errors.shared_width, self._errors.width))
        names = [name for name in self._values if name in known and name not in self._bulky]
        own = pd.Index([label for name in names for label in self._labels(name)])
        root = np.hstack([known[name] for name in names])[:, own.get_indexer(pd.Index(labels))]
        return root.T @ root

    @property
    def fitted(self) -> pd.Series:
        """In an autoregressive model, y less the innovation; in a distributional one, mu.

        Examples
        --------
        >>> import spatialzoo as sz
        >>> city = sz.data.columbus()
        >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph)
        >>> print(sz.estimate(model).fitted.corr(city.frame["CRIME"]).round(2))
        0.76
        """
        one_draw = {name: values[None] for name, values in self._values.items()}
        return pd.Series(self._spec.fitted(one_draw), self._spec.table.frame.index, name="fitted")

    @property
    def path(self) -> pd.DataFrame:
        """The steps that `sz.stepwise` took to this model: `parameter`, `action`, `term`, `gaic`.

        Examples
        --------
        >>> import spatialzoo as sz
        >>> city = sz.data.columbus()
        >>> model, fit = sz.stepwise(sz.models.gamlss("CRIME ~ INC", city.frame))
        >>> fit.path["action"].tolist()
        ['start', 'add', 'add']
        """
        if self._path is None:
            raise AttributeError("Only the result of sz.stepwise has a path.")
        return self._path.copy()

    @property
    def aic(self) -> float:
        """Akaike's criterion, `gaic(2)`.

        Examples
        --------
        >>> import spatialzoo as sz
        >>> city = sz.data.columbus()
        >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph)
        >>> round(sz.estimate(model).aic, 1)
        382.6
        """
        return self.gaic(2)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, `gaic(log(n))`.

        Examples
        --------
        >>> import spatialzoo as sz
        >>> city = sz.data.columbus()
        >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph)
        >>> round(sz.estimate(model).bic, 1)
        390.2
        """
        return self.gaic(np.log(np.count_nonzero(~self._spec.response.unobserved)))

    def gaic(self, k: float = 2) -> float:
        """The deviance plus `k` for each effective degree of freedom.

        Parameters
        ----------
        k
            The penalty. A larger one favours smaller models.

        Examples
        --------
        >>> import spatialzoo as sz
        >>> city = sz.data.columbus()
        >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph)
        >>> round(sz.estimate(model).gaic(3), 1)
        386.6
        """
        if self._is_gmm:
            raise ValueError(
                "A GMM fit has no likelihood, and so no AIC or BIC. Test terms with sz.wald_test, "
                "or compare fits by ML."
            )
        return float(-2 * self.loglik + k * self._degrees)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals that miss with probability `alpha`.

        Parameters
        ----------
        alpha
            Between 0 and 1. The default gives 95% intervals.

        Returns
        -------
        pd.DataFrame
            The `lower` and `upper` end for each of `params`.

        Examples
        --------
        >>> import spatialzoo as sz
        >>> city = sz.data.columbus()
        >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph)
        >>> sz.estimate(model).conf_int().loc["rho"].round(2).tolist()
        [0.14, 0.65]
        """
        if not 0 < alpha < 1:
            raise ValueError(f"alpha must be between 0 and 1, not {alpha!r}.")
        margin = stats.t.isf(alpha / 2, self._freedom) * self.std_errors
        return pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})

    def sample(self, draws: int = 1000, *, random_seed: Any = None) -> xr.DataTree:
        """Draws from the normal approximation, cut to the parameters' ranges, as one chain.

        Pass them to `sz.impacts` or `sz.effect` for intervals, or to
        `pm.sample_posterior_predictive`.

        Parameters
        ----------
        draws
            Their number.
        random_seed
            The same seed gives the same draws.

        Returns
        -------
        xarray.DataTree
            With the variables and dims that `sz.sample` gives.

        Examples
        --------
        >>> import spatialzoo as sz
        >>> city = sz.data.columbus()
        >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph)
        >>> idata = sz.estimate(model).sample(500, random_seed=1)
        >>> sz.impacts(model, idata)["total"].shape
        (1, 500, 1)
        """
        draws = require_count("draws", draws)
        size = self._errors.width + sum(values.size for values in self._values.values())
        require_memory(draws * size, f"{draws:,} draws", "Ask for fewer.")
        rng = np.random.default_rng(random_seed)
        batches: list[Draws] = []
        found = 0
        for _ in range(200):
            batch = self._shifted(rng.standard_normal((max(draws, 100), self._errors.width)))
            inside = self._admissible(batch)
            batches.append({name: values[inside] for name, values in batch.items()})
            found += int(inside.sum())
            if found >= draws:
                joined = {name: np.concatenate([b[name] for b in batches]) for name in self._values}
                kept = {name: values[:draws] for name, values in joined.items()}
                for effect in self._spec.effects:
                    kept |= effect.nearest_allowed(kept)
                completed = self._spec.with_auxiliary(kept, rng)
                return self._tree({name: values[None] for name, values in completed.items()})
        raise ValueError(
            "The normal approximation lies outside the parameters' range. Use sz.sample."
        )

    def _shifted(self, noise: np.ndarray) -> Draws:
        deviations = self._errors.deviations(noise)
        draws = {}
        for name, value in self._values.items():
            draws[name] = np.repeat(value[None], len(noise), axis=0)
            if name not in self._held:
                draws[name] += deviations[name].reshape(draws[name].shape)
        return draws

    def _tree(self, posterior: Draws) -> xr.DataTree:
        attrs = dict(self.attrs)
        if self._is_gmm:  # netCDF cannot hold a dict
            attrs |= {
                "method": "GMM",
                "instrument_tests": json.dumps(attrs.get("instrument_tests", {})),
            }
        return self._spec.to_tree(posterior, {"sampler": "normal_approximation", **attrs})

    def _as_one_draw(self) -> xr.DataTree:
        return self._tree({name: values[None, None] for name, values in self._values.items()})

    def summary(self) -> Summary:
        """A report that prints in a terminal and displays in a notebook; `.table` holds its rows.

        `sz.summary(model, fit)` adds impacts and an R-squared.

        Examples
        --------
        >>> import spatialzoo as sz
        >>> city = sz.data.columbus()
        >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph)
        >>> print(*sz.estimate(model).summary().table.columns)
        estimate std_error z p_value
        """
        table = pd.concat([self.params, self.std_errors], axis=1)
        table["z"] = table["estimate"] / table["std_error"].where(table["std_error"] > 0)
        scales = self._spec.names(Role.SCALE, Role.HYPERPARAMETER)
        table.loc[[label for name in scales for label in self._labels(name)], "z"] = np.nan
        table["p_value"] = 2 * stats.t.sf(table["z"].abs(), self._freedom)
        table = table.drop([label for name in self._bulky for label in self._labels(name)])
        size = f"{np.count_nonzero(~self._spec.response.unobserved):,} rows"
        if not np.isnan(self.loglik):
            size += f"   log-likelihood {self.loglik:.3f}   edf {self._degrees:.4g}"
            size += f"   AIC {self.aic:.2f}   BIC {self.bic:.2f}"
        lines = [title(self._spec, self.method), size, *about_errors(self.attrs)]
        lines += about_terms(self._spec, self.edf, self._bulky)
        if not self.converged:
            lines.append("The fit has not converged: do not rely on these figures.")
        return Summary(lines, table)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
