"""A smooth term as the formula asks for it, before it has seen any data."""

import ast
import re
from dataclasses import dataclass, replace
from typing import Any

from .._messages import require_count
from ..formulas.expansion import SMOOTHS
from .expressions import called
from .factors import Factor, bind, literal

MOST_INTERVALS = 1_000

_SIGNATURES = {
    "ps": ("x", "k", "order", "edf", "by"),
    "te": ("x", "y", "k"),
    "ti": ("x", "y", "k"),
    "re": ("group",),
    "mrf": ("region", "edf", "component_levels"),
}


@dataclass(frozen=True, eq=False)
class SmoothRequest:
    kind: str
    text: str
    arguments: tuple[Factor, ...]
    intervals: tuple[int, ...] = ()
    order: int = 2
    edf: float | None = None
    by: Factor | None = None
    scaled: bool = False
    anchor: float | None = None
    """Where a scaled curve is zero; None for a mean of zero over the rows."""
    prefix: str = ""
    component_levels: bool | None = None
    """None if the term leaves it to the default."""
    suffix: str = ""
    """Tells its variables from those of another term that would have the same name."""
    level_dim: str = ""
    """The dim of its groups, or of the regions by which it is scaled."""

    @classmethod
    def parse(cls, text: str, call: ast.Call) -> "SmoothRequest":
        kind = str(called(call))
        if kind == "scaled":
            return cls._parse_scaled(text, call)
        axes = 2 if kind in ("te", "ti") else 1
        given = bind(call, _SIGNATURES[kind], required=axes)
        factors = {
            name: Factor.parse(ast.unparse(node), node)
            for name, node in given.items()
            if name in ("x", "y", "group", "region", "by") and ast.unparse(node) != "None"
        }
        by = factors.pop("by", None)
        options = {name: literal(given[name]) for name in ("k", "order", "edf") if name in given}
        order, edf = options.get("order", 2), options.get("edf")
        if len(factors) < axes or order not in (1, 2, 3):
            raise ValueError(f"{text} needs a column for each axis, and an order of 1, 2 or 3.")
        if edf is not None and not isinstance(edf, int | float):
            raise ValueError(f"{text}: edf must be a number.")
        arguments = tuple(factors[name] for name in _SIGNATURES[kind][:axes])
        intervals = read_intervals("k", options.get("k", 20 if kind == "ps" else 10), axes)
        levels = _read_component_levels(text, given)
        return cls(kind, text, arguments, intervals, int(order), edf, by, component_levels=levels)

    @classmethod
    def _parse_scaled(cls, text: str, call: ast.Call) -> "SmoothRequest":
        given = bind(call, ("term", "anchor", "component_levels"))
        term, anchor = given["term"], literal(given.get("anchor", ast.Constant("mean")))
        if isinstance(term, ast.Call) and called(term) in SMOOTHS:
            inner = cls.parse(text, term)
        else:
            inner = cls("linear", text, (Factor.parse(ast.unparse(term), term),))
        if inner.kind not in ("ps", "te", "linear") or inner.by or inner.scaled:
            raise ValueError(
                f"{text}: only a numeric column, ps() without by, or te() can be scaled."
            )
        request = replace(inner, scaled=True, component_levels=_read_component_levels(text, given))
        if anchor == "mean":
            return request
        if not isinstance(anchor, int | float) or abs(anchor) > 1e300 or inner.kind == "te":
            raise ValueError(f"{text}: anchor must be 'mean', or for a curve a number.")
        return replace(request, anchor=float(anchor))

    @property
    def factors(self) -> tuple[Factor, ...]:
        return self.arguments if self.by is None else (*self.arguments, self.by)

    @property
    def name(self) -> str:
        """The model's variable, such as `te_x_y`, `ps_log_area` or `ps_age_by_wall`."""
        return self._named(self.kind)

    @property
    def scale_name(self) -> str:
        """The variable of a scaled term's factors, such as `mu_scale_area`."""
        return self._named("scale")

    def _named(self, kind: str) -> str:
        words = [kind, *(factor.text for factor in self.arguments)]
        words += ["by", self.by.text] if self.by else []
        stem = "_".join(re.sub(r"\W+", "_", word).strip("_") for word in words)
        return self.prefix + stem + self.suffix


def _read_component_levels(text: str, given: dict[str, ast.expr]) -> bool | None:
    if "component_levels" not in given:
        return None
    value = literal(given["component_levels"])
    if not isinstance(value, bool):
        raise ValueError(f"{text}: component_levels must be True or False.")
    return value


def read_intervals(argument: str, value: Any, axes: int) -> tuple[int, ...]:
    values = value if isinstance(value, tuple | list) else [value] * axes
    if len(values) != axes:
        raise ValueError(f"{argument} must be one number, or one for each axis, not {value!r}.")
    intervals = tuple(require_count(argument, each) for each in values)
    if max(intervals) > MOST_INTERVALS:
        raise ValueError(f"{argument} may be at most {MOST_INTERVALS:,}, not {value!r}.")
    return intervals
