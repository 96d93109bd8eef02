"""A few numbers that a saved model must give again, or else it has changed its meaning."""

from typing import Any

import numpy as np

from ...specs.spec import Spec
from ...specs.variables import Draws

_ROWS = 50
_TOLERANCE = 1e-5  # of a typical size; machines differ far less, in eigenvectors too


@np.errstate(all="ignore")
def checks(spec: Spec, draws: Draws) -> dict[str, Any]:
    """Fitted values at evenly spaced rows, and the deviance of all, at the first draw."""
    rows = np.unique(np.linspace(0, len(spec.y) - 1, _ROWS).astype(int))
    first = _first(draws)
    return {"rows": rows, "fitted": spec.fitted(first)[rows], "deviance": spec.deviances(first)[1]}


@np.errstate(all="ignore")
def disagreement(spec: Spec, draws: Draws, saved: dict[str, Any] | None) -> str | None:
    """In words, if there is one."""
    if saved is None:
        return None
    first, rows = _first(draws), saved["rows"]
    fitted, deviance = spec.fitted(first)[rows], spec.deviances(first)[1]
    allowed = _TOLERANCE * saved["fitted"].std()
    differ = ~np.isclose(fitted, saved["fitted"], rtol=1e-9, atol=allowed, equal_nan=True)
    if differ.any():
        row = differ.argmax()
        return (
            f"the fitted value of id {spec.table.frame.index[rows[row]]} is {fitted[row]:.8g}, "
            f"not the saved {saved['fitted'][row]:.8g}"
        )
    if not np.isclose(deviance, saved["deviance"], atol=_TOLERANCE * len(spec.y), equal_nan=True):
        return f"the deviance is {deviance:.8g}, not the saved {saved['deviance']:.8g}"
    return None


def _first(draws: Draws) -> Draws:
    return {name: values[:1] for name, values in draws.items()}
