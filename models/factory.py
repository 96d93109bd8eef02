"""What every factory does besides reading its arguments."""

import inspect
from collections.abc import Callable, Iterable
from functools import wraps

import pymc as pm

from .._choices import recording
from .._messages import suggestion
from .._progress import LateProgress

FACTORIES: dict[str, Callable[..., pm.Model]] = {}

_WEIGHTS = (
    "Spatial weights are the argument graph. For weights of rows, use sz.models.gamlss with "
    "case_weights='w'; for trials, with family='BI' and trials='n'. If a row's variance is "
    "proportional to 1 / w, pass sigma='offset(-0.5 * log(w))'."
)
_ANSWERS = {
    **dict.fromkeys(["weights", "weight", "case_weights", "freq_weights", "var_weights"], _WEIGHTS),
    **dict.fromkeys(["listw", "w", "W", "nb", "data2"], "The neighbours are the argument graph."),
    "family": "sar and its relatives take family='probit'. Other families are in sz.models.gamlss.",
    "trials": "Binomial families are in sz.models.gamlss.",
    "offset": "Write it in the formula, as + offset(log(n)).",
    "exposure": "Write it in the formula, as + offset(log(n)).",
    "random": "Write random intercepts in the formula, as + re(g).",
    "fixef": "Write fixed effects in the formula, as + fe(g).",
    "subset": "Pass the rows that you want, as data.query('year > 1995').",
    "na_action": "Pass dropna=True to leave out rows with missing values.",
    "zero_policy": "In sar and its relatives, pass islands='zero'.",
    "Durbin": "In sar and its relatives, pass durbin=True.",
    "listw2": "In sac, pass error_graph=.",
}
_INSTEAD = {
    "errors": "Here, for Student errors pass family='TF'.",
    "durbin": "Here, add the neighbours' means to the table as columns, and to the formula.",
    "time": "Here, write time in the formula, as + fe(year), + rw(year) or + ar1(year).",
    "dynamic": "Here, add the last period's response to the table as a column, and to the formula.",
    "coords": "Here, write the coordinates in the formula, as + te(x, y) or + gp(x, y).",
    "graph": "Here, pass regions={'district': graph} for + mrf(district).",
    **dict.fromkeys(["ids", "region"], "A term such as mrf(district) names its own column."),
}
"""For arguments of other factories, what does a like job without them."""


def _answer(name: str, accepted: Iterable[str]) -> str:
    if name in _ANSWERS:
        return _ANSWERS[name]
    owners = [key for key, each in FACTORIES.items() if name in inspect.signature(each).parameters]
    if not owners:
        return suggestion(name, accepted)
    return f"In sz.models it belongs to {', '.join(owners)}. {_INSTEAD.get(name, '')}".rstrip()


def factory[**P](function: Callable[P, pm.Model]) -> Callable[P, pm.Model]:
    """Records what the defaults resolve to, and answers arguments from R or other factories."""
    accepted = inspect.signature(function).parameters

    @wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> pm.Model:
        for name in kwargs:
            if name not in accepted:
                answer = _answer(name, accepted)
                raise TypeError(f"{function.__name__} has no argument {name!r}. {answer}")
        with recording(), LateProgress("Building the model"):
            return function(*args, **kwargs)

    FACTORIES[function.__name__] = checked
    return checked
