"""`time=` and `dynamic=`, and what fixed effects take from the Jacobian."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._messages import count, listing, warn
from ...dependence.adjustment import Adjustment, general_adjustment, panel_adjustment
from ...dependence.dynamics import Dynamics
from ...dependence.lag import Lag, one_period
from ...dependence.process import Autoregression
from ...terms.absorption import Absorption
from ...terms.factors import Factor
from ...terms.grouped import Grouped
from ...terms.identification import group_codes
from ...terms.kinds.fixed_effects import FixedEffects
from ...terms.steps import Steps
from ...terms.table import Table
from ...terms.term import Term
from ...weights.adjacency import Adjacency
from ...weights.ids import locate
from ..panel import Panel
from ..responses.spatial import SpatialPrior

UNITS_LEFT_OUT = "They leave the graph."
ONLY_LAGS = "Such a row only serves as a lag, for its neighbours and for the next period."
_OWNER = "dynamic="


def require_panel_arguments(ids: str | None, time: str | None, dynamic: Any, graphs: int) -> None:
    if not isinstance(dynamic, bool | np.bool_) and dynamic != "time":
        raise ValueError(f"dynamic must be True, False or 'time', not {dynamic!r}.")
    if dynamic and time is None:
        raise ValueError("dynamic= needs a panel. Pass ids= and time=, its two columns.")
    if time is not None and (ids is None or ids == time):
        raise ValueError(f"time={time!r} needs ids=, the column with each row's unit.")
    if dynamic and graphs > 1:
        raise ValueError("dynamic= takes one graph, not a pair. Add the two into one.")
    if dynamic and dynamic != "time" and not graphs:
        raise ValueError("dynamic=True lags y in space too, and needs a graph. Or pass 'time'.")


def warn_of_absent_units(panel: Panel, frame: pd.DataFrame) -> None:
    units = panel.cells(frame).units.unique()
    for graph in panel.graphs[:1]:
        if isinstance(graph, Adjacency) and graph.ids is not None:
            absent = graph.ids[locate(graph.ids, units) < 0]
            if len(absent):
                warn(
                    f"The graph has {count(len(absent), 'unit')} without any row: "
                    f"{listing(absent)}. {UNITS_LEFT_OUT}"
                )


def set_starts_aside(panel: Panel, table: Table, y: np.ndarray) -> tuple[Panel, Table, np.ndarray]:
    """For a dynamic panel. Its first period only serves as lags."""
    frame, cells = table.frame, panel.cells(table.frame)
    steps = Steps.of(Factor.of_column(panel.time), frame, dim="", owner=_OWNER, is_term=False)
    numbers = steps.numbers(frame)
    if (missing := np.bincount(numbers) == 0).any():
        raise ValueError(
            f"The dynamic panel has no row for the {panel.time!r} {listing(steps.ids[missing])}, "
            "and a time lag cannot cross that gap. Add those periods, or keep evenly spaced ones."
        )
    is_start, lacks_lag = numbers == 0, replace(panel, steps=steps).earlier(frame) < 0
    if lacks_lag.all():
        raise ValueError(f"No {panel.unit!r} has rows in two periods running, so none has a lag.")
    if (late := lacks_lag & ~is_start).any():
        warn(
            f"The period before is missing for {count(int(late.sum()), 'row')}: "
            f"{cells.in_words(late)}. {ONLY_LAGS}"
        )
    starts = {"starts": frame[is_start], "start_values": y[is_start], "late": late[~is_start]}
    return replace(panel, steps=steps, **starts), table.without(is_start), y[~is_start]


def refuse_random_unit_effects(panel: Panel, terms: Sequence[Term], frame: pd.DataFrame) -> None:
    """For a dynamic panel."""
    units = pd.factorize(panel.cells(frame).unit_codes)[0]
    for term in terms:
        is_random = isinstance(term, Grouped) and not isinstance(term, FixedEffects)
        if is_random and term.request.by is None and _are(term, units, frame):
            raise ValueError(
                f"dynamic= cannot stand beside {term.text}: each unit's first y holds its effect, "
                f"which would bias rho_time. Write fe({panel.unit})."
            )


def _are(term: Term, codes: np.ndarray, frame: pd.DataFrame) -> bool:
    """Whether its groups are those of `codes`, which are numbered as they appear."""
    return np.array_equal(group_codes(term, frame), codes)


def with_adjustments(
    process: Autoregression,
    absorption: Absorption,
    panel: Panel | None,
    frame: pd.DataFrame,
    spatial: dict[str, SpatialPrior],
) -> Autoregression:
    dynamics, neighbours = process.dynamics, process.spatial_lags
    back = None if dynamics is None else process.lags[len(neighbours)].matrix

    def adjustment(lags: Sequence[Lag], name: str, timed: Dynamics | None) -> Adjustment:
        if panel is not None and (known := _closed_form(lags, absorption, panel, frame, timed)):
            return known
        if len(lags) == 2:
            raise ValueError(
                f"With two graphs, {absorption.text} must be the units or periods of a balanced "
                "panel. Use one graph, or write re() for fe()."
            )
        if name in spatial and spatial[name].wide:
            raise ValueError(
                f"Beside {absorption.text}, {name} must stay above {-1 / lags[0].radius:.4g}. "
                "Leave out lower= in its prior."
            )
        lag = lags[0] if lags else None
        return general_adjustment(absorption.dummies, lag, timed, None if timed is None else back)

    of_lags = of_errors = None
    if process.lags:
        if dynamics is not None and dynamics.neighbours is not None:
            neighbours = (dynamics.neighbours,)
        of_lags = adjustment(neighbours, "rho", dynamics)
    if process.error is not None:
        is_same = dynamics is None and process.lags == process.error_lags
        is_same = is_same and not spatial["lam"].wide
        of_errors = of_lags if is_same else adjustment(process.error_lags, "lam", None)
    return replace(process, adjustment=of_lags, error_adjustment=of_errors)


def _closed_form(
    lags: Sequence[Lag],
    absorption: Absorption,
    panel: Panel,
    frame: pd.DataFrame,
    dynamics: Dynamics | None,
) -> Adjustment | None:
    cells = panel.cells(frame)
    of_units, of_periods = (
        any(_are(term, pd.factorize(codes)[0], frame) for term in absorption.terms)
        for codes in (cells.unit_codes, cells.period_codes)
    )
    periods = int(cells.period_codes.max()) + 1
    if of_units + of_periods < len(absorption.terms):
        return None
    if of_units and one_period(lags)[1] != periods:
        return None
    return panel_adjustment(
        lags, dynamics, of_units=of_units, of_periods=of_periods, periods=periods
    )
