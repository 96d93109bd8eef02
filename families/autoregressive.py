"""The autoregression as a PyMC distribution."""

from collections.abc import Callable, Iterable
from typing import Any

import numba
import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous, _support_point
from pymc.logprob.abstract import _logprob
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from ..dependence.lag import Lag, align_lag
from ..dependence.process import Autoregression
from ..ops.log_determinant import symbolic_log_determinant, table_for_any_rho
from ..weights.graphs import GraphLike
from ..weights.ids import as_index


class AutoregressiveRV(RandomVariable):
    """Its parameters are `spatial` (each rho, then lam), the mean of A y, sigma and nu.

    sigma has one value, or one for each row. nu counts only if the errors are `student`.
    """

    name = "autoregressive"
    signature = "(s),(n),(m),()->(n)"
    dtype = "float64"
    _print_name = ("SAR", "\\operatorname{SAR}")
    __props__ = (*RandomVariable.__props__, "process", "student")

    def __init__(self, process: Autoregression, student: bool, **kwargs: Any) -> None:
        self.process, self.student = process, student
        super().__init__(**kwargs)

    def __str__(self) -> str:
        return "autoregressive_rv"

    def rng_fn(
        self, rng: np.random.Generator, spatial: Any, mean: Any, sigma: Any, nu: Any, size: Any
    ) -> np.ndarray:
        batch = size or np.broadcast_shapes(
            *(a.shape[:-1] for a in (spatial, mean, sigma)), nu.shape
        )
        spatial = np.broadcast_to(spatial, (*batch, spatial.shape[-1]))
        shape = (*batch, self.process.size)
        draws = rng.standard_t(nu[..., None], shape) if self.student else rng.standard_normal(shape)
        draws *= sigma
        mean = np.broadcast_to(mean, draws.shape)
        for index in np.ndindex(*batch):
            draws[index] = self.process.response(spatial[index], mean[index], draws[index])
        return draws


@numba_core_rv_funcify.register(AutoregressiveRV)
def _draw_under_numba(op: AutoregressiveRV, node: Any) -> tuple[Callable[..., np.ndarray], None]:
    respond = op.process.response
    student = op.student

    def contiguous_response(*arguments: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(respond(*arguments))

    @numba_njit
    def draw(rng: np.random.Generator, spatial: Any, mean: Any, sigma: Any, nu: Any) -> np.ndarray:
        noise = sigma * rng.standard_normal(len(mean))
        if student:
            noise *= np.sqrt(nu / rng.chisquare(nu, len(mean)))
        # The time goes into SciPy's sparse solve, so the call back to Python costs nothing.
        with numba.objmode(y="float64[::1]"):
            y = contiguous_response(spatial, mean, noise)
        return y

    return draw, None  # no key: the kernel holds this graph, so it must not be cached


def _lagged(lag: Lag, values: TensorVariable) -> TensorVariable:
    links = lag.matrix.tocoo()
    rows, columns = pt.as_tensor(links.row), pt.as_tensor(links.col)
    return pt.zeros_like(values)[..., rows].inc(links.data * values[..., columns])


@_logprob.register(AutoregressiveRV)
def _log_density(
    op: AutoregressiveRV,
    values: list[TensorVariable],
    rng: Any,
    size: Any,
    spatial: TensorVariable,
    mean: TensorVariable,
    sigma: TensorVariable,
    nu: TensorVariable,
    **kwargs: Any,
) -> TensorVariable:
    process = op.process
    (y,) = values
    residual = y - mean
    density = -process.size * pt.log(sigma).mean(axis=-1)
    for position, lag in enumerate(process.lags):
        residual -= spatial[..., position, None] * _lagged(lag, y)
    if process.lag_logdet is not None:
        within = len(process.spatial_lags)
        density += symbolic_log_determinant(process.lag_logdet, spatial[..., :within])
    if process.error is not None and process.error_logdet is not None:
        residual -= spatial[..., -1:] * _lagged(process.error, residual)
        density += symbolic_log_determinant(process.error_logdet, spatial[..., -1:])
    squares = (residual / sigma) ** 2
    if op.student:
        constant = pt.gammaln((nu + 1) / 2) - pt.gammaln(nu / 2) - pt.log(np.pi * nu) / 2
        logs = pt.log1p(squares / nu[..., None]).sum(axis=-1)
        density += process.size * constant - (nu + 1) / 2 * logs
    else:
        density -= (process.size * np.log(2 * np.pi) + squares.sum(axis=-1)) / 2
    return check_parameters(density, sigma > 0, nu > 0, msg="sigma > 0, nu > 0")


@_support_point.register(AutoregressiveRV)
def start_at_mean(
    op: RandomVariable, rv: Any, rng: Any, size: Any, spatial: Any, mean: Any, *rest: Any
) -> TensorVariable:
    return pt.full(rv.shape, mean)


def apply_to_floats(
    op: RandomVariable, *parameters: Any, rng: Any = None, **kwargs: Any
) -> TensorVariable:
    """The variable that a distribution's `rv_op` returns, for an Op that holds a graph."""
    floats = (pt.as_tensor(value).astype("float64") for value in parameters)
    rng = pt.random.shared_rng(seed=None) if rng is None else rng
    return op(*floats, rng=rng, return_next_rng=True, **kwargs)[1]


class Autoregressive(Continuous):
    """Any member of the family, for a graph that is already aligned."""

    @staticmethod
    def rv_op(
        process: Autoregression, student: bool, *parameters: Any, **kwargs: Any
    ) -> TensorVariable:
        return apply_to_floats(AutoregressiveRV(process, student), *parameters, **kwargs)

    @classmethod
    def dist(
        cls,
        process: Autoregression,
        spatial: Any,
        mean: Any,
        sigma: Any,
        nu: Any = None,
        **kwargs: Any,
    ) -> TensorVariable:
        parameters = [spatial, mean, pt.atleast_1d(sigma), 1.0 if nu is None else nu]
        return super().dist([process, nu is not None, *parameters], **kwargs)


class SAR(Autoregressive):
    """The spatial lag model y = rho W y + mu + e, with independent e ~ Normal(0, sigma).

    The density is joint, so `pm.compute_log_likelihood` gives one value a draw. For leave-one-out
    use `sz.compute_log_likelihood`.

    Parameters
    ----------
    name
        The variable's name.
    observed
        The response, without missing values. Rows are matched to `graph` by `ids`, or by the index
        of `observed` if that is a Series. Without either, they must be in the graph's order.
    *args, **kwargs
        Those of `SAR.dist`: the scalars `rho` and `sigma`; `mu`, a scalar or a value for each row;
        `graph`, `ids`, `row_standardize` and `logdet`. Also PyMC's own, such as `dims`.

    Examples
    --------
    >>> import pymc as pm, spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> with pm.Model():
    ...     y = sz.families.SAR(
    ...         "y",
    ...         rho=sz.priors.ScaledBeta().to_pymc("rho"),
    ...         mu=pm.Normal("level", 0, 50),
    ...         sigma=pm.HalfNormal("sigma", 20),
    ...         graph=city.graph,
    ...         observed=city.frame["CRIME"],
    ...     )
    """

    rv_op = staticmethod(Autoregressive.rv_op)  # PyMC does not inherit it

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Any:
        if isinstance(observed, pd.Series):
            kwargs.setdefault("ids", observed.index)
        if isinstance(observed, pd.Series | np.ndarray) and pd.isna(observed).any():
            raise ValueError(f"{name!r} has missing values. Drop them from the data and the graph.")
        return super().__new__(cls, name, *args, observed=observed, **kwargs)

    @classmethod
    def dist(  # type: ignore[override]
        cls,
        rho: Any,
        mu: Any,
        sigma: Any,
        graph: GraphLike,
        *,
        ids: Iterable[Any] | None = None,
        row_standardize: bool = True,
        logdet: str = "auto",
        **kwargs: Any,
    ) -> TensorVariable:
        """The distribution outside any model, for `pm.draw` and `pm.logp`.

        Parameters
        ----------
        rho, sigma
            Scalars: the strength of the dependence, and the errors' standard deviation.
        mu
            A scalar, or a value for each row. It is the mean of y - rho W y, not of y.
        graph
            The links, in any form that `sz.models.sar` takes for one graph.
        ids
            The graph's id of each row. By default the rows are in the graph's order.
        row_standardize
            Whether each row of W is divided by its sum.
        logdet
            "auto", "eigen", "sparse" or "series", as the `method` of `sz.ops.logdet`.
        **kwargs
            As for any PyMC distribution, such as `size`.

        Examples
        --------
        >>> import pymc as pm, spatialzoo as sz
        >>> city = sz.data.columbus()
        >>> y = sz.families.SAR.dist(0.4, 20.0, 10.0, city.graph, ids=city.frame.index)
        >>> log_density = pm.logp(y, city.frame["CRIME"].to_numpy())
        >>> log_density.ndim  # one value for all rows
        0
        """
        rows = None if ids is None else as_index(ids)
        lag = align_lag(graph, rows, row_standardize=row_standardize)
        rho, mu, sigma = (pt.as_tensor(value) for value in (rho, mu, sigma))
        if rho.ndim or sigma.ndim or mu.ndim > 1:
            raise ValueError("rho and sigma must be scalars, and mu a scalar or a vector.")
        if mu.ndim and mu.type.shape[0] not in (None, 1, lag.size):
            raise ValueError(f"mu has {mu.type.shape[0]} values, but the graph {lag.size} units.")
        process = Autoregression(lag.size, (lag,), table_for_any_rho(lag, logdet))
        return super().dist(process, rho[None], pt.broadcast_to(mu, (lag.size,)), sigma, **kwargs)
