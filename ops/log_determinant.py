"""log|I - rho W| as a differentiable PyTensor expression."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from pytensor.tensor.blockwise import Blockwise
from scipy.sparse import csgraph

from .._messages import warn
from ..dependence.lag import Lag, align_lag
from ..dependence.log_determinant import LogDeterminant, Tabulation
from ..weights.graphs import GraphLike
from .chebyshev import ChebyshevSeries

_WIDE_UP_TO = 1_000  # units, for which the smallest eigenvalue is cheap and sure
_LARGE_FROM = 50_000  # units, from which a `Tabulation` left to itself would take the series
_WIDEST_BAND = 3_000  # a map of some 300,000 regions has it, and takes minutes to factorise
_SERIES_UP_TO = 0.95  # of rho's limit
_SD_AT_ONE_UNIT = 0.3  # with no data, the sd of rho is taken to be this over the root of the size
_TARGET_ERROR = 0.1  # of that sd, by which the series may move an estimate


def logdet(
    rho: Any, graph: GraphLike, row_standardize: bool = True, *, method: str = "auto"
) -> TensorVariable:
    """log|I - rho W| for a scalar `rho`, or for each element of an array.

    The graph's work is done once, here; an evaluation then costs the same at any size. The result
    has derivatives of every order, and compiles under numba and JAX.

    Parameters
    ----------
    rho
        A number, an array or a tensor, such as a variable of a `pm.Model`.
    graph
        The links, in any form that `sz.models.sar` takes for one graph.
    row_standardize
        Whether each row of W is divided by its sum.
    method
        "auto", "eigen", "sparse" or "series". The series is approximate, and warns; "auto" takes it
        only for a graph whose factorisations would take very long.

    Returns
    -------
    TensorVariable
        Of the shape of `rho`. It is -inf where the autoregression is not stable: at or above one
        over W's largest eigenvalue, and at or below one over the smallest. The lower end is minus
        the upper one instead for "sparse" and "series", and for "auto" with over 1,000 units.

    Examples
    --------
    >>> import pymc as pm, spatialzoo as sz
    >>> graph = sz.data.columbus().graph
    >>> with pm.Model():
    ...     rho = pm.Uniform("rho", -1, 1)
    ...     jacobian = pm.Potential("jacobian", sz.ops.logdet(rho, graph))
    """
    table = table_for_any_rho(align_lag(graph, row_standardize=row_standardize), method)
    return symbolic_log_determinant(table, pt.as_tensor(rho)[..., None])


def table_for_any_rho(lag: Lag, method: str) -> LogDeterminant:
    """With no data to say where the series must be accurate, the table is exact if it can be."""
    wide = method == "eigen" or (method == "auto" and lag.size <= _WIDE_UP_TO)
    if method == "auto" and lag.size >= _LARGE_FROM and _bandwidth(lag) <= _WIDEST_BAND:
        method = "sparse"
    work = Tabulation([lag], method, wide=wide)
    rho = np.array([_SERIES_UP_TO]) / lag.radius
    sd = np.array([_SD_AT_ONE_UNIT / np.sqrt(lag.size)]) / lag.radius
    while work.refine(rho, sd, target=_TARGET_ERROR)[1]:
        pass
    if work.table.method == "series":
        warn(
            f"The log-determinant of this graph is a Monte Carlo series, made for a rho or alpha "
            f"between {-rho[0]:.3g} and {rho[0]:.3g}. Beyond that its error grows, and can bias the "
            "posterior. If yours may lie there, pass logdet='sparse' (to sz.ops.logdet, "
            "method='sparse'), which is exact and takes longer to set up."
        )
    return work.table


def _bandwidth(lag: Lag) -> int:
    """About the number of units that cut the graph in two, on which a factorisation's cost rests."""
    links = (abs(lag.matrix) + abs(lag.matrix.T)).tocsr()
    place = np.argsort(csgraph.reverse_cuthill_mckee(links, symmetric_mode=True))
    rows, columns = links.nonzero()
    return int(np.abs(place[rows] - place[columns]).max(initial=0))


def symbolic_log_determinant(table: LogDeterminant, rho: TensorVariable) -> TensorVariable:
    """`table(rho)`; the last axis of `rho` runs over the weight matrices."""
    region = table.region
    box = (rho.astype("float64")[..., :, None] * region.mixing).sum(axis=-2)
    inside = (box > region.lower) & (box < region.upper)
    box = pt.switch(inside, box, 0.0)
    logit = pt.log(box - region.lower) - pt.log(region.upper - box)
    inner = pt.clip(logit, -table.reach, table.reach)
    x = pt.arcsinh(inner / 2) / table.stretch
    series = pt.constant(table.series.reshape(len(table.series), -1))
    op = ChebyshevSeries() if rho.ndim == 1 else Blockwise(ChebyshevSeries())
    value = op(x[..., 0], x[..., 1] if region.axes == 2 else np.float64(0), series)
    beyond = logit - inner
    value += (beyond * pt.switch(beyond < 0, *table.tail_slopes)).sum(axis=-1)
    return pt.switch(inside.all(axis=-1), value, -np.inf)
