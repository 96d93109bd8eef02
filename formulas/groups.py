"""Groups as lme4, brms and fixest write them, and arithmetic that would mangle their codes."""

from collections.abc import Sequence

from .advice import Fix, in_pandas, new_column
from .expansion import Expansion
from .setting import Setting
from .syntax import Level, Node, parse, summands

FACTORS = ("C", "factor")
_TERM_OPERATORS = {"+", "*", "/", ":", "^", "**", "%in%"}


def combined_column(columns: Sequence[Node], setting: Setting) -> tuple[str, str]:
    """A column with a level for each combination: its name, and the line that adds it."""
    code = " + '/' + ".join(f"{in_pandas(column)}.astype(str)" for column in columns)
    return new_column("_".join(name for each in columns for name in each.names), code, setting)


def as_factor(group: Node, setting: Setting) -> str:
    is_factor = setting.kind(group) == "text" or group.function in FACTORS
    return group.source if is_factor else f"C({group.source})"


def intercepts(group: str, setting: Setting) -> str:
    return f"re({group})" if setting.penalised else f"C({group})"


def without_factor(node: Node) -> Node:
    node = node.inside
    return node.parts[0].inside if node.function in FACTORS and len(node.parts) == 1 else node


def bars(node: Node, setting: Setting) -> Fix | None:
    """`(1 | g)` among the terms."""
    bar = node.inside
    if bar is node or not bar.is_chain(Level.OR) or "or" in bar.operators:
        return None
    if bar.parts[0].inside.is_chain(Level.AND, Level.COMPARISON):
        return Fix(node, f"I({bar.source})")
    group = without_factor(bar.parts[-1])
    parts = summands(bar.parts[0])
    slopes = [part.source for sign, part in parts if part.kind != "number" and sign > 0]
    no_intercept = any((sign > 0) != (p.word == "1") for sign, p in parts if p.kind == "number")
    terms = [] if no_intercept else [intercepts(group.source, setting)]
    terms += [f"{as_factor(group, setting)}:{slope}" for slope in slopes]
    if not terms:
        raise ValueError(f"{node.source} in the formula has no terms. Remove it.")
    reason = "A formula cannot hold '|'."
    if slopes:
        reason += " There are no random slopes: each group can have its own, without pooling."
    if all(setting.kind(part) in ("binary", "boolean") for part in bar.parts):
        reason += f" For 'or' use I({bar.source})."
    return Fix(node, " + ".join(terms), reason)


def fixed_effects(right: Node, setting: Setting) -> Fix | None:
    """`y ~ x | g + h`, for the whole right-hand side."""
    if not right.is_chain(Level.OR) or "or" in right.operators:
        return None
    covariates, groups = right.parts[:2]
    if covariates.is_chain(Level.AND, Level.COMPARISON):
        return Fix(right, f"I({right.source})", "A condition cannot stand bare between terms.")
    parts = [part for _, part in summands(groups) if part.kind != "number"]
    if len(right.parts) > 2 or not parts or any(setting.kind(part) == "number" for part in parts):
        raise ValueError(
            "A formula cannot hold '|'. There are no instruments. The covariates of a second "
            "parameter go in sigma= or nu=, and fixed effects are written C(g)."
        )
    if covariates.is_chain(Level.SUM) and covariates.source.replace(" ", "").endswith("+1"):
        before = covariates.source[: covariates.parts[-1].start - covariates.start]
        terms = [intercepts(parts[0].source, setting), *(part.source for part in parts[1:])]
        return Fix(right, before + " + ".join(terms), "A formula cannot hold '|'.")
    terms = [covariates.source, *(_fixed_effect(part) for part in parts)]
    reason = "A formula cannot hold '|': fixed effects are factors among the other terms."
    return Fix(right, " + ".join(terms), reason)


def _fixed_effect(node: Node) -> str:
    """fixest's `g[x]` has a level and a slope for each group, and `g[[x]]` the slope alone."""
    if node.kind != "index":
        return f"C({without_factor(node).source})"
    group, *slopes = node.parts
    factor = f"C({group.source})"
    if slopes and slopes[0].word == "[":
        return " + ".join(f"{factor}:{slope.source}" for slope in slopes[0].parts)
    return " + ".join([factor, *(f"{factor}:{slope.source}" for slope in slopes)])


def _algebra_of_columns(node: Node) -> tuple[list[Node], set[str]] | None:
    """The columns and operators, if the node could be read as terms as well as computed."""
    node = without_factor(node)
    if node.kind == "name":
        return [node], set()
    if node.kind != "chain" or not _TERM_OPERATORS.issuperset(node.operators):
        return None
    columns = []
    operators = set(node.operators)
    for part in node.parts:
        if (found := _algebra_of_columns(part)) is None:
            return None
        columns += found[0]
        operators |= found[1]
    return columns, operators


def mangled_codes(node: Node, setting: Setting) -> Fix | None:
    """`re(a/b)`, `C(a*b)` and `by=a:b`."""
    is_by = node.kind == "keyword" and node.word == "by"
    if not node.parts or not (is_by or node.function in (*FACTORS, "re", "mrf")):
        return None
    group = node.parts[0]
    if group.kind == "keyword":
        group = group.parts[0]
    columns, operators = _algebra_of_columns(group) or ([], set())
    if not operators:
        return None
    kinds = {setting.kind(column) for column in columns}
    coded = "text" in kinds or any(each.function in FACTORS for each in group.walk())
    if node.function not in ("re", "mrf") and not coded:
        is_indicator = operators == {"*"} and kinds <= {"binary", "boolean"}
        is_quantity = is_by and not all(map(setting.could_be_groups, columns))
        if operators == {"+"} or is_indicator or is_quantity:
            return None
    reason = f"In {node.source} the groups' codes would be computed with, not nested or crossed."
    if not coded:
        reason += " If that is meant, put the arithmetic in I()."
    if node.function == "re":
        return _random_intercepts(node, group, reason, setting)
    if node.function == "mrf":
        raise ValueError(f"{reason} Add a column with the graph's id of each row's region.")
    name, line = combined_column(columns, setting)
    return Fix(group, name, reason, (line,))


def _random_intercepts(node: Node, group: Node, reason: str, setting: Setting) -> Fix:
    algebra = group.source.replace("^", ":").replace("**", ":").replace("%in%", ":")
    terms, lines = [], []
    for term in Expansion(setting).terms(parse(algebra)):
        columns = [without_factor(parse(source)) for source in term]
        if len(columns) == 1:
            name = columns[0].word
            terms.append(name if name.isidentifier() else columns[0].source)
        else:
            name, line = combined_column(columns, setting)
            terms.append(name)
            lines.append(line)
    return Fix(node, " + ".join(f"re({term})" for term in terms), reason, tuple(lines))
