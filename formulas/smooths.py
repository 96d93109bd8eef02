"""Smooth terms as mgcv, gamlss, brms, INLA and the spline packages write them."""

from collections.abc import Sequence

from .advice import Fix, Rule
from .expansion import TERM_WORDS
from .groups import FACTORS, as_factor, intercepts, without_factor
from .setting import Setting
from .syntax import Level, Node, summands

_CURVES = (
    "s",
    "t2",
    "pb",
    "pbc",
    "cs",
    "bs",
    "ns",
    "cr",
    "cc",
    "rcs",
    "lo",
    "pspl",
    "pspline",
)
_OUR_KEYWORDS = {
    "ps": {"x", "k", "order", "edf", "by", "period", "shape"},
    "te": {"x", "y", "k", "by"},
    "ti": {"x", "y", "k", "by"},
}
_FOREIGN_KEYWORDS = {"bs", "m", "fx", "sp", "xt", "id", "df", "np", "mc", "d", "nknots"}
_INLA_FIELDS = {"besag": "mrf", "besagproper": "leroux", "bym": "bym2", "bym2": "bym2"}
_INLA_TIMES = {"rw1": "rw({})", "rw2": "rw({}, order=2)", "ar1": "ar1({})"}
_SCAM_SHAPES = {"mpi": "increasing", "mpd": "decreasing"}
_CUBIC_EXCESS = 3  # a cubic basis has this many functions more than intervals


def _field(node: Node, region: Node, word: str = "mrf") -> Fix:
    reason = f"This field over regions is called {word}."
    return Fix(node, f"{word}({region.source})", reason, (), ("graph=graph",))


def _curve(axes: Sequence[Node], options: list[str], setting: Setting, kind: str = "te") -> str:
    if not setting.penalised:
        return " * ".join(f"poly({axis.source}, 3)" for axis in axes)
    arguments = ", ".join([*(axis.source for axis in axes), *options])
    return f"{'ps' if len(axes) == 1 else kind}({arguments})"


def _foreign_smooth(node: Node, setting: Setting) -> Fix | None:
    name, keywords = node.function, node.keywords
    axes = [part for part in node.positional if part.names]
    if name in _OUR_KEYWORDS:
        wrong_axes = (
            axes and "y" not in keywords and len(axes) not in ((1,) if name == "ps" else (2, 3))
        )
        is_ours = name == "ps" and len(node.positional) > 2  # `by` may come by position
        if is_ours or not (wrong_axes or _FOREIGN_KEYWORDS & keywords.keys()):
            return None
    elif name not in _CURVES:
        return None
    if not 1 <= len(axes) <= 3:
        raise ValueError(
            f"{node.source} is not allowed: a smooth term is a curve, ps(x) or ps(x, by=g), or a "
            "surface, te(x, z) or te(x, z, t)."
        )
    basis = keywords["bs"].word if "bs" in keywords else ""
    if basis == "gp" and setting.penalised and "by" not in keywords:
        coordinates = ", ".join(axis.source for axis in axes)
        return Fix(node, f"gp({coordinates})", "A Gaussian process is called gp.")
    groups = [a for a in axes if setting.kind(a) == "text" or a.function in FACTORS]
    if basis == "mrf":
        return _field(node, without_factor(axes[0]))
    if basis == "re" or len(groups) == len(axes):
        return _random_effect(node, axes, setting)
    by = keywords["by"].source if "by" in keywords else None
    if len(axes) == 2 and (groups or basis in ("fs", "sz")):
        group = groups[0] if groups else axes[1]
        axes, by = [axis for axis in axes if axis is not group], as_factor(group, setting)
    options = _intervals(node, len(axes)) + _stiffness(node, len(axes))
    if _is_cyclic(node, basis) and len(axes) == 1 and (span := setting.span(axes[0])):
        options.append(f"period={span:.10g}")
    if basis in _SCAM_SHAPES and len(axes) == 1:
        options.append(f"shape={_SCAM_SHAPES[basis]!r}")
    replacement = _curve(
        axes, options + [f"by={by}"] * bool(by), setting, name if name == "ti" else "te"
    )
    if by and not setting.penalised:
        replacement = f"{by} * {replacement}"
    return Fix(node, replacement, _differences(node, basis, setting))


def _is_cyclic(node: Node, basis: str) -> bool:
    return basis in ("cc", "cp") or node.function in ("cc", "pbc")


def _intervals(node: Node, axes: int) -> list[str]:
    """mgcv's k counts the basis functions, and for a surface of s() all of them together."""
    if (size := node.keywords.get("k")) is None:
        return []
    sizes = [part.source for part in size.parts or [size]]
    if not all(map(str.isdecimal, sizes)) or len(sizes) not in (1, axes):
        return []
    root = 1 / axes if node.function == "s" else 1
    intervals = [max(round(int(each) ** root) - _CUBIC_EXCESS, 1) for each in sizes]
    return [f"k={intervals[0] if len(intervals) == 1 else tuple(intervals)}"]


def _stiffness(node: Node, axes: int) -> list[str]:
    order = node.keywords.get("m", node.keywords.get("order"))
    return [f"order={order.source}"] if axes == 1 and order and order.source in ("1", "3") else []


def _differences(node: Node, basis: str, setting: Setting) -> str:
    if not setting.penalised:
        return "This model has no smooth terms, but it has polynomials."
    reason = "A curve is called ps, and a surface te. Both are penalised cubic splines"
    if "k" in node.keywords:
        reason += ", whose k counts the intervals"
    if _is_cyclic(node, basis):
        reason += ". A cyclic curve needs its period=, which R takes to be the data's range"
    if {"fx", "sp", "df"} & node.keywords.keys():
        reason += "; edf= fixes a curve's smoothness"
    return reason + "."


def _random_effect(node: Node, axes: list[Node], setting: Setting) -> Fix:
    by = [node.keywords["by"]] if "by" in node.keywords else []
    slopes = [axis for axis in axes + by if not setting.could_be_groups(without_factor(axis))]
    groups = [without_factor(axis) for axis in axes + by if axis not in slopes]
    if slopes and groups:
        slope = (
            slopes[0].source if len(slopes) == 1 else f"I({' * '.join(s.source for s in slopes)})"
        )
        group = ":".join(each.source for each in groups)
        return Fix(node, f"(0 + {slope} | {group})", "Random slopes are written as in lme4.")
    group = ":".join(without_factor(axis).source for axis in axes + by)
    return Fix(node, intercepts(group, setting), "Random intercepts have their own name.")


def _foreign_effect(node: Node, setting: Setting) -> Fix | None:
    name, keywords = node.function, node.keywords
    if name == "car" and "gr" in keywords:
        return _field(node, keywords["gr"])
    if not node.positional:
        return None
    first = without_factor(node.positional[0])
    if name in ("gmrf", "MRF") or (name == "mrf" and {"nb", "graph", "xt"} & keywords.keys()):
        return _field(node, first)
    if name == "random":
        return _random_effect(node, [first], setting)
    if name != "f" or "model" not in keywords:
        return None
    model = keywords["model"].word
    if len(node.positional) == 1:
        if model in _INLA_FIELDS:
            return _field(node, first, _INLA_FIELDS[model])
        if model == "iid":
            return _random_effect(node, [first], setting)
        if model in _INLA_TIMES and setting.penalised:
            return Fix(node, _INLA_TIMES[model].format(first.source), "Terms have their own names.")
    words = ", ".join(sorted(TERM_WORDS - {"scaled"}))
    raise ValueError(f"There is no term like {node.source}. The terms are {words}.")


def _nested(node: Node, setting: Setting) -> Fix | None:
    """A smooth term takes numbers, so it would ignore a basis or a coding inside it."""
    if node.function not in (*_OUR_KEYWORDS, "scaled", "offset"):
        return None
    for argument in node.parts:
        inner = (argument.parts[0] if argument.kind == "keyword" else argument).inside
        is_by = (argument.kind, argument.word) == ("keyword", "by") or argument in node.positional[
            4:
        ]
        unfit = {"poly"} if is_by else {"poly", *FACTORS}
        if node.function != "scaled":
            unfit |= {*TERM_WORDS, *_CURVES}
        if inner.function not in unfit or not inner.positional:
            continue
        column = inner.positional[0]
        reason = f"{node.function}() takes a number for each row, not {inner.source}."
        if node.function == "scaled" and inner.function == "poly":
            return Fix(inner, f"ps({column.source})", reason)
        if node.function == "ps" and not is_by and inner.function in ("te", "ti"):
            return Fix(node, inner.source, reason)
        if node.function == "ps" and not is_by and setting.kind(without_factor(column)) == "text":
            return Fix(node, intercepts(column.source, setting), reason)
        return Fix(inner, column.source, reason)
    return None


def _scaled_sum(node: Node, setting: Setting) -> Fix | None:
    if node.function != "scaled" or not node.positional:
        return None
    parts = summands(node.positional[0].inside)
    if len(parts) < 2 or not all(sign > 0 and part.names for sign, part in parts):
        return None
    rest = [part.source for part in node.parts[1:]]
    terms = [f"scaled({', '.join([part.source, *rest])})" for _, part in parts]
    return Fix(node, " + ".join(terms), "scaled() takes one term. A sum of columns goes in I().")


def interaction(node: Node, setting: Setting) -> Fix | None:
    """`ps(x):g` and `ps(x) * ps(z)`, between terms."""
    if not node.is_chain(Level.PRODUCT, Level.COLON) or node.operators not in ((":",), ("*",)):
        return None
    smooth, other = sorted(node.parts, key=lambda part: part.function != "ps")
    if smooth.function != "ps" or not smooth.positional or "by" in smooth.keywords:
        return None
    reason = f"{smooth.source} cannot be part of an interaction."
    first, crossed = smooth.positional[0], node.operators == ("*",)
    if other.function == smooth.function and other.positional:
        second = other.positional[0].source
        return Fix(node, f"{'te' if crossed else 'ti'}({first.source}, {second})", reason)
    if other.kind not in ("name", "call") or other.function in (
        *TERM_WORDS,
        *_CURVES,
        "offset",
        "poly",
    ):
        return None
    varying = f"ps({', '.join(part.source for part in smooth.parts)}, by={other.source})"
    is_factor = setting.kind(other) == "text" or other.function in FACTORS
    return Fix(
        node, f"{smooth.source} + {varying}" if crossed and not is_factor else varying, reason
    )


RULES: tuple[Rule, ...] = (_foreign_effect, _foreign_smooth, _nested, _scaled_sum)
