"""Markov random fields over the regions of a graph, for your own PyMC model."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import convert_dims
from pytensor.tensor import TensorVariable

from .._messages import count, listing, require_choice
from ..dependence.lag import lag_of_field
from ..dependence.log_determinant import METHODS, LogDeterminant
from ..ops.log_determinant import table_for_any_rho
from ..weights.field import Field
from ..weights.field_input import read_field
from ..weights.graphs import GraphLike
from ..weights.ids import as_index, locate, require_unique
from .field_distributions import ZERO_MEAN_TOLERANCE, IntrinsicField, ProperField


class ICAR:
    """The intrinsic conditional autoregression: precision (D - A) / sigma^2.

    The field sums to zero in each connected component, and an island is independent with variance
    sigma^2.

    Parameters
    ----------
    graph
        A symmetric graph, polygons, or the precision matrix D - A.
    scale
        Whether the marginal variances of each component have the geometric mean sigma^2, as in BYM2.

    Examples
    --------
    >>> import pymc as pm, spatialzoo as sz
    >>> prior = sz.priors.ICAR(sz.data.columbus().graph, scale=True)
    >>> with pm.Model(coords={"region": prior.ids}):
    ...     u = prior.to_pymc("u", sigma=pm.HalfNormal("u_sd"), dims="region")
    """

    def __init__(self, graph: GraphLike, scale: bool = False) -> None:
        field = read_field(graph)
        self.field = field.scaled() if scale else field

    @property
    def ids(self) -> pd.Index:
        """The regions, in the graph's order.

        Examples
        --------
        >>> import spatialzoo as sz
        >>> sz.priors.ICAR({"a": ["b"], "b": ["a", "c"], "c": ["b"]}).ids.tolist()
        ['a', 'b', 'c']
        """
        return self.field.ids

    def to_pymc(
        self,
        name: str,
        sigma: Any = 1.0,
        *,
        centered: bool = False,
        dims: Any = None,
        observed: Any = None,
        **kwargs: Any,
    ) -> TensorVariable:
        """A variable of the current `pm.Model`, with the regions along its last axis.

        They are in the order of the last of `dims`, or else of `observed` if that is a Series, or
        else of the graph.

        Parameters
        ----------
        name
            The variable's name.
        sigma
            A scalar above 0: a number or a variable.
        centered
            Samplers see the field over sigma, or with True the field itself, which suits data that
            pin down every region.
        dims
            The variable's dimensions. The coordinate of the last holds the graph's ids, in any order.
        observed
            A value for each region. They must sum to zero in each connected component.
        **kwargs
            As for any PyMC distribution.

        Examples
        --------
        >>> import pymc as pm, spatialzoo as sz
        >>> city = sz.data.columbus()
        >>> with pm.Model(coords={"region": city.frame.index}):  # u follows the table's rows
        ...     u = sz.priors.ICAR(city.graph).to_pymc("u", pm.HalfNormal("u_sd"), dims="region")
        """
        _require_scalar("sigma", sigma, 0, np.inf)
        field = _in_order_of_variable(self.field, dims, observed)
        observed = _by_region(field, observed, "observed")
        if isinstance(observed, np.ndarray):
            offset = np.abs(observed - field.centre(observed)).max(axis=-1)
            if (offset > ZERO_MEAN_TOLERANCE * np.abs(observed).max(axis=-1)).any():
                raise ValueError(
                    "observed must sum to zero in each connected component of the graph, but one "
                    f"has a mean of size {offset.max():.3g}. Subtract each component's mean."
                )
        return IntrinsicField(
            name, field, sigma, centered=centered, dims=dims, observed=observed, **kwargs
        )


class CAR:
    """The proper conditional autoregression: precision (D - alpha A) / sigma^2, for |alpha| < 1.

    An island is independent with variance sigma^2.

    Parameters
    ----------
    graph
        As in `ICAR`.
    logdet
        "auto", "eigen", "sparse" or "series", as the `method` of `sz.ops.logdet`.

    Examples
    --------
    >>> import pymc as pm, spatialzoo as sz
    >>> prior = sz.priors.CAR(sz.data.columbus().graph)
    >>> with pm.Model(coords={"region": prior.ids}):
    ...     u = prior.to_pymc("u", alpha=pm.Uniform("alpha", 0, 1), dims="region")
    """

    def __init__(self, graph: GraphLike, *, logdet: str = "auto") -> None:
        require_choice("logdet", logdet, METHODS)
        self.field = read_field(graph)
        self._method = logdet

    @property
    def ids(self) -> pd.Index:
        """The regions, in the graph's order.

        Examples
        --------
        >>> import spatialzoo as sz
        >>> sz.priors.CAR({"a": ["b"], "b": ["a", "c"], "c": ["b"]}).ids.tolist()
        ['a', 'b', 'c']
        """
        return self.field.ids

    @cached_property
    def _table(self) -> LogDeterminant:
        return table_for_any_rho(lag_of_field(self.field), self._method)

    def to_pymc(
        self,
        name: str,
        alpha: Any,
        sigma: Any = 1.0,
        mu: Any = 0.0,
        *,
        dims: Any = None,
        observed: Any = None,
        **kwargs: Any,
    ) -> TensorVariable:
        """A variable of the current `pm.Model`, with its regions ordered as in `ICAR.to_pymc`.

        Parameters
        ----------
        name, sigma, dims, **kwargs
            As in `ICAR.to_pymc`.
        alpha
            The strength of the dependence, a scalar strictly between -1 and 1.
        mu
            The mean: a scalar, a vector in the variable's order, or a Series indexed by id.
        observed
            A value for each region. A Series is matched by its index.

        Examples
        --------
        >>> import pymc as pm, spatialzoo as sz
        >>> city = sz.data.columbus()
        >>> with pm.Model():
        ...     crime = sz.priors.CAR(city.graph).to_pymc(
        ...         "crime",
        ...         alpha=pm.Uniform("alpha", 0, 1),
        ...         sigma=pm.HalfNormal("sigma", 50),
        ...         mu=pm.Normal("level", 0, 50),
        ...         observed=city.frame["CRIME"],
        ...     )
        """
        _require_scalar("alpha", alpha, -1, 1)
        _require_scalar("sigma", sigma, 0, np.inf)
        field = _in_order_of_variable(self.field, dims, observed)
        mu = _by_region(field, mu, "mu") if np.ndim(mu) else mu
        observed = _by_region(field, observed, "observed")
        return ProperField(
            name, field, self._table, alpha, mu, sigma, dims=dims, observed=observed, **kwargs
        )


def _require_scalar(argument: str, value: Any, lower: float, upper: float) -> None:
    if pt.as_tensor(value).ndim:
        raise ValueError(f"{argument} must be a scalar, shared by all regions.")
    if not isinstance(value, TensorVariable) and not lower < value < upper:
        bounds = f"above {lower}" if upper == np.inf else f"strictly between {lower} and {upper}"
        raise ValueError(f"{argument} must be a finite number {bounds}, not {value!r}.")


def _in_order_of_variable(field: Field, dims: Any, observed: Any) -> Field:
    model = pm.modelcontext(None)
    dim = (convert_dims(dims) or [None])[-1]
    if model.coords.get(dim) is not None:
        order = _positions(field, as_index(model.coords[dim]), f"The coordinate {dim!r}")
    elif isinstance(observed, pd.Series):
        order = _positions(field, as_index(observed.index), "observed")
    else:
        order = np.arange(field.size)
    if dim in model.dim_lengths:
        _require_length(
            field, int(model.dim_lengths[dim].eval(mode="FAST_COMPILE")), f"The dimension {dim!r}"
        )
    return field if (order == np.arange(field.size)).all() else field.take(order)


def _by_region(field: Field, values: Any, argument: str) -> Any:
    """Checked values with a last axis in the field's order."""
    if values is None:
        return None
    if isinstance(values, TensorVariable):
        if values.type.shape[-1] is not None:
            _require_length(field, values.type.shape[-1], argument)
        return values
    array = np.ma.filled(np.ma.array(values, dtype=float, ndmin=1), np.nan)
    if isinstance(values, pd.Series | pd.DataFrame):
        array = array[..., np.argsort(_positions(field, as_index(values.axes[-1]), argument))]
    _require_length(field, array.shape[-1], argument)
    if not np.isfinite(array).all():
        raise ValueError(f"{argument} has missing or infinite values; every region needs a number.")
    return array


def _positions(field: Field, labels: pd.Index, source: str) -> np.ndarray:
    """The place of each label in the field. A plain matrix is matched by position."""
    if not field.has_ids:
        _require_length(field, len(labels), source)
        return np.arange(field.size)
    require_unique(labels, source)
    order = locate(labels, field.ids)
    unknown = labels[order < 0]
    unused = field.ids.delete(order[order >= 0])
    if len(unknown) or len(unused):
        message = f"{source} must have the graph's ids, in any order; the prior's .ids lists them."
        if len(unknown):
            message += f" Not in the graph: {listing(unknown)}."
        if len(unused):
            message += f" Missing: {listing(unused)}."
        raise ValueError(message)
    _require_length(field, len(labels), source)
    return order


def _require_length(field: Field, length: int, source: str) -> None:
    if length != field.size:
        raise ValueError(
            f"{source} has {count(length, 'value')}, but the graph {count(field.size, 'region')}."
        )
