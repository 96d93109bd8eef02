"""What a map shows of each place's draws, and in which colours."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

from .._messages import require_choice
from .palette import DIVERGING, SEQUENTIAL


@dataclass(frozen=True)
class Quantity:
    label: str
    neutral: float | None = 0.0
    """The value that means no effect, if there is one."""
    is_ratio: bool = False
    """Whether a half is as far from `neutral` as a double."""


@dataclass(frozen=True)
class Statistic:
    name: str
    threshold: float | None

    def __post_init__(self) -> None:
        require_choice("stat", self.name, ("mean", "median", "sd", "exceedance"))
        if self.threshold is not None and self.name != "exceedance":
            raise ValueError("threshold= belongs to stat='exceedance'. Add that, or leave it out.")

    def _threshold(self, quantity: Quantity) -> float:
        threshold = quantity.neutral if self.threshold is None else self.threshold
        if threshold is None or not np.isfinite(threshold):
            raise ValueError(
                f"stat='exceedance' needs a number as threshold= for {quantity.label}."
            )
        return threshold

    def of(self, draws: np.ndarray, quantity: Quantity) -> np.ndarray:
        """Along the first axis."""
        if self.name == "exceedance":
            return (draws > self._threshold(quantity)).mean(axis=0)
        summaries: dict[str, Any] = {"mean": np.mean, "median": np.median, "sd": np.std}
        return summaries[self.name](draws, axis=0)

    def label(self, quantity: Quantity) -> str:
        if self.name == "exceedance":
            return f"P({quantity.label} > {self._threshold(quantity):g})"
        return quantity.label if self.name == "mean" else f"{self.name} of {quantity.label}"

    def is_logarithmic(self, quantity: Quantity, style: dict[str, Any]) -> bool:
        return quantity.is_ratio and self.name in ("mean", "median") and "norm" not in style

    def colours(
        self, values: np.ndarray, quantity: Quantity, style: dict[str, Any]
    ) -> dict[str, Any]:
        """One scale for all the values, under the user's `style`."""
        values, neutral = values[np.isfinite(values)], quantity.neutral
        if self.is_logarithmic(quantity, style):
            reach, style = np.exp(max(np.abs(np.log(values)).max(), 1e-9)), dict(style)
            norm = LogNorm(style.pop("vmin", 1 / reach), style.pop("vmax", reach))
            return {"cmap": DIVERGING, "norm": norm, **style}
        if self.name == "exceedance":
            cmap, limits = DIVERGING, (0.0, 1.0)
        elif self.name == "sd" or neutral is None:
            cmap, limits = SEQUENTIAL, (values.min(), values.max())
        else:
            reach = np.abs(values - neutral).max()
            cmap, limits = DIVERGING, (neutral - reach, neutral + reach)
        bounds = {} if "norm" in style else {"vmin": limits[0], "vmax": limits[1]}
        return {"cmap": cmap, **bounds, **style}
