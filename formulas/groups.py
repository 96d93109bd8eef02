"""Groups as lme4, brms and fixest write them, and arithmetic that would mangle their codes."""

from collections.abc import Sequence

from .advice import Fix, in_pandas, new_column
from .expansion import GROUPED_WORDS, Expansion
from .setting import Setting
from .spelling import shown
from .syntax import Level, Node, parse, summands

FACTORS = ("C", "factor")
CROSSING_WORDS = ("re", "fe")
"""Those whose groups may be the combinations of columns, as in `re(a:b)`."""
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


def is_crossing(node: Node, *operators: str) -> bool:
    """Whether the node is one column, or columns that these operators join."""
    found = _algebra_of_columns(node)
    return found is not None and found[1] <= set(operators)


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
            "parameter go in sigma= or nu=, and fixed effects are written fe(g)."
        )
    if covariates.is_chain(Level.SUM) and covariates.source.replace(" ", "").endswith("+1"):
        before = covariates.source[: covariates.parts[-1].start - covariates.start]
        terms = [intercepts(parts[0].source, setting), *(part.source for part in parts[1:])]
        return Fix(right, before + " + ".join(terms), "A formula cannot hold '|'.")
    terms = [covariates.source, *(_fixed_effect(part, setting) for part in parts)]
    reason = "A formula cannot hold '|': fixed effects stand among the other terms."
    return Fix(right, " + ".join(terms), reason)


def _fixed_effect(node: Node, setting: Setting) -> str:
    """fixest's `g[x]` has a level and a slope for each group, and `g[[x]]` the slope alone."""
    if node.kind != "index":
        text = without_factor(node).source
        return f"fe({text.replace('^', ':')})" if setting.penalised else f"C({text})"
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
    if not node.parts or not (is_by or node.function in (*FACTORS, *GROUPED_WORDS)):
        return None
    group = node.parts[0]
    if group.kind == "keyword":
        group = group.parts[0]
    columns, operators = _algebra_of_columns(group) or ([], set())
    if not operators or (node.function in CROSSING_WORDS and operators == {":"}):
        return None
    kinds = {setting.kind(column) for column in columns}
    coded = "text" in kinds or any(each.function in FACTORS for each in group.walk())
    if node.function in ("rw", "ar1") and not coded:
        return None  # times are numbers, which may be computed with
    if node.function not in GROUPED_WORDS and not coded:
        is_indicator = operators == {"*"} and kinds <= {"binary", "boolean"}
        is_quantity = is_by and not all(map(setting.could_be_groups, columns))
        if operators == {"+"} or is_indicator or is_quantity:
            return None
    reason = f"In {node.source} the groups' codes would be computed with, not nested or crossed."
    if not coded:
        reason += " If that is meant, put the arithmetic in I()."
    if node.function == "re":
        return _random_intercepts(node, group, reason, setting)
    if node.function in GROUPED_WORDS and node.function != "fe":
        raise ValueError(f"{reason} Add a column with the graph's id of each row's region.")
    name, line = combined_column(columns, setting)
    return Fix(group, name, reason, (line,))


def _random_intercepts(node: Node, group: Node, reason: str, setting: Setting) -> Fix:
    algebra = group.source.replace("^", ":").replace("**", ":").replace("%in%", ":")
    terms = Expansion(setting).terms(parse(algebra))
    columns = ([without_factor(parse(shown(source))).source for source in term] for term in terms)
    rest = "".join(f", {part.source}" for part in node.parts[1:])
    return Fix(node, " + ".join(f"re({':'.join(each)}{rest})" for each in columns), reason)
