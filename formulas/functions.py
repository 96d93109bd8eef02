"""R's functions for factors, lags and transformations, and what they are called here."""

import math
from collections.abc import Callable

from .advice import Fix, Rule, in_pandas, new_column
from .groups import combined_column, without_factor
from .setting import Setting
from .spelling import quoted
from .syntax import Level, Node

_TIME_SHIFTS = {"lag": "shift", "Lag": "shift", "l": "shift", "L": "shift", "shift": "shift"}
_TIME_SHIFTS |= {"lead": "shift", "f": "shift", "diff": "diff", "d": "diff"}
_SPATIAL_LAGS = ("slag", "splag", "lag.listw", "lag_spatial", "W", "w")
_TRUTHS = {"TRUE": "True", "FALSE": "False", "NULL": "None", "T": "True", "F": "False"}
_MOST_POWERS = 20  # of a raw polynomial, for advice that writes each out


def respelling(node: Node, setting: Setting) -> Fix | None:
    """R's and patsy's words that have exactly one meaning here."""
    if node.function == "c" and node.parts and not node.names and not node.keywords:
        return Fix(node, f"[{', '.join(part.source for part in node.parts)}]")
    if node.function == "Q" and [part.kind for part in node.parts] == ["text"]:
        return Fix(node, f"`{node.parts[0].word}`")
    if node.function in ("as.factor", "as_factor"):
        return Fix(node, "factor" + node.source.removeprefix(node.word))
    if node.source in _TRUTHS and node.source not in setting.columns and len(node.source) > 1:
        return Fix(node, _TRUTHS[node.source])
    if node.kind == "keyword" and node.parts[0].source in ("T", "F"):
        value = node.parts[0]
        return None if node.word in ("by", "x", "y") else Fix(value, _TRUTHS[value.source])
    return None


def _factor(node: Node, first: Node, setting: Setting) -> Fix:
    reference = node.keywords.get("ref")
    others = node.positional[1:]
    if reference is None and others and not others[0].names:
        reference = others.pop(0)
    contrasts = f", contr.treatment({reference.source})" if reference else ""
    terms = [f"C({without_factor(first).source}{contrasts})", *(o.source for o in others[:1])]
    return Fix(node, ":".join(terms), "A factor is written with C().")


def _interaction(node: Node, first: Node, setting: Setting) -> Fix:
    columns = [without_factor(part) for part in node.positional if part.names]
    name, line = combined_column(columns, setting)
    return Fix(node, name, "Combinations of groups need a column of their own.", (line,))


def _number(node: Node, first: Node, setting: Setting) -> Fix:
    value = without_factor(first)
    if setting.kind(value) == "text" or value is not first.inside:
        raise ValueError(
            f"{node.source} could mean the text's numbers or the levels' positions. Add a column, "
            "with pd.to_numeric or with .astype('category').cat.codes."
        )
    if node.function == "as.integer" and setting.kind(value) == "number":
        return _computed(node, first, setting)
    replacement = value.source if value.kind in ("name", "call") else f"I({value.source})"
    return Fix(node, replacement, "Numbers and conditions need no conversion.")


def _choice(node: Node, first: Node, setting: Setting) -> Fix | None:
    if len(node.positional) != 3:
        return None
    yes, no = node.positional[1:]
    reason = "A condition is 1 or 0, so choices are arithmetic."
    if "text" in (yes.kind, no.kind):
        return Fix(node, f"C({first.source})", reason) if yes.kind == no.kind else None
    if (yes.source, no.source) == ("1", "0"):
        return Fix(node, f"I({first.source})", reason)
    choices = ", ".join(map(in_pandas, (yes, no)))
    if any(each.kind == "call" for each in (*yes.walk(), *no.walk())):
        # The branch that is not chosen may be infinite, as in ifelse(x > 0, log(x), 0).
        name, line = new_column("choice", f"np.where({in_pandas(first)}, {choices})", setting)
        return Fix(node, name, f"{node.word}() is not allowed in a formula.", (line,))
    test = first.bracketed
    return Fix(node, f"I({test} * {yes.bracketed} + (1 - {test}) * {no.bracketed})", reason)


def _bins(node: Node, first: Node, setting: Setting) -> Fix | None:
    breaks = node.keywords.get("breaks", node.positional[-1])
    if breaks is first or not first.names or node.keywords.keys() - {"breaks"}:
        return None
    listed = f"[{', '.join(part.source for part in breaks.parts)}]"
    limits = (listed if breaks.function == "c" else breaks.source).replace("Inf", "np.inf")
    code = f"pd.cut({in_pandas(first)}, {limits}).astype(str)"
    name, line = new_column(f"{first.names[0]}_class", code, setting)
    return Fix(node, name, "Classes need a column of their own.", (line,))


def _computed(node: Node, first: Node, setting: Setting) -> Fix:
    renamed = {"pmin": "minimum", "pmax": "maximum", "ceiling": "ceil", "as.integer": "trunc"}
    function = renamed.get(str(node.function), str(node.function))
    code = f"np.{function}({', '.join(map(in_pandas, node.positional))})"
    name, line = new_column("_".join([function, *node.names[:1]]), code, setting)
    return Fix(node, name, f"{node.word}() is not allowed in a formula.", (line,))


def _logarithm(node: Node, first: Node, setting: Setting) -> Fix | None:
    base = node.keywords.get("base", node.positional[-1])
    if base is first:
        is_ours = node.function == "log"
        return None if is_ours else Fix(node, f"log({first.source})", "ln is called log.")
    reason = "log() takes no base."
    if base.source in ("2", "10"):
        return Fix(node, f"log{base.source}({first.source})", reason)
    return Fix(node, f"I(log({first.source}) / log({base.source}))", reason)


def _raw_polynomial(node: Node, first: Node, setting: Setting) -> Fix | None:
    degree = node.keywords.get("degree", node.positional[-1]).source
    if "raw" not in node.keywords or not degree.isdecimal() or not 1 <= int(degree) <= _MOST_POWERS:
        return None
    reason = "poly() is always orthogonal."
    if node.keywords["raw"].source != "True":
        return Fix(node, f"poly({first.source}, {degree})", reason)
    linear = first.source if first.level == Level.ATOM else f"I({first.source})"
    powers = [f"I({first.bracketed}**{power})" for power in range(2, int(degree) + 1)]
    return Fix(node, " + ".join([linear, *powers]), reason)


def _centring(node: Node, first: Node, setting: Setting) -> Fix | None:
    options = {name: value.source for name, value in node.keywords.items()}
    if not options or len(node.positional) > 1 or options.pop("center", "True") != "True":
        return None
    function = {"True": "scale", "False": "center"}.get(options.pop("scale", "True"))
    if options or function is None:
        return None
    return Fix(node, f"{function}({first.source})", "scale() takes one argument.")


def _lag(node: Node, first: Node, setting: Setting) -> Fix:
    name = next(reversed(node.names), "x") if node.function in _SPATIAL_LAGS else None
    name = name if name in setting.columns else next(iter(first.names), "x")
    in_space = (
        f"For the neighbours' mean of a covariate pass durbin=[{quoted(name)!r}], and for that of "
        "the response use sz.models.sar."
    )
    if node.function in _SPATIAL_LAGS:
        raise ValueError(f"{node.source} is not allowed in a formula. {in_space}")
    steps = next((part.source for part in node.positional[1:] if part.kind == "number"), "1")
    sign = "-" if node.function in ("lead", "f") else ""
    raise ValueError(
        f"{node.source} is not allowed, as a formula knows no order of the rows. For another "
        "period of a panel, add a column with your names for 'period' and 'place': "
        f"data.sort_values('period').groupby('place')[{name!r}]"
        f".{_TIME_SHIFTS[str(node.function)]}({sign}{steps}), and pass dropna=True. {in_space}"
    )


_HABITS: dict[str, Callable[[Node, Node, Setting], Fix | None]] = {
    **dict.fromkeys(["as.character", "as.ordered", "ordered", "relevel", "i", "c"], _factor),
    **dict.fromkeys(["interaction", "paste", "paste0"], _interaction),
    **dict.fromkeys(["as.numeric", "as.double", "as.integer", "int", "float"], _number),
    **dict.fromkeys(["ifelse", "if_else", "where"], _choice),
    **dict.fromkeys(["pmin", "pmax", "minimum", "maximum", "round", "floor", "ceiling"], _computed),
    **dict.fromkeys([*_TIME_SHIFTS, *_SPATIAL_LAGS], _lag),
    "cut": _bins,
    "log": _logarithm,
    "ln": _logarithm,
    "poly": _raw_polynomial,
    "scale": _centring,
}


def _habit(node: Node, setting: Setting) -> Fix | None:
    habit = _HABITS.get(node.function or "")
    if habit is None or not node.positional or not node.names:
        return None
    return habit(node, node.positional[0], setting)


def _pi(node: Node, setting: Setting) -> Fix | None:
    is_pi = node.source in ("pi", "np.pi", "math.pi") and node.source not in setting.columns
    return Fix(node, f"{math.pi:.12f}", "A formula sees only the table.") if is_pi else None


RULES: tuple[Rule, ...] = (_habit, _pi)
