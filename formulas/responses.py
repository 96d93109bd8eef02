"""The left of the tilde, which is arithmetic. R's packages put trials and weights there too."""

from .advice import Fix, in_pandas, new_column
from .expansion import TERM_WORDS
from .setting import Setting
from .spelling import factor_source
from .syntax import Level, Node, summands

_BINOMIAL = "family='BI'"


def response_fix(formula: Node, setting: Setting) -> Fix | None:
    response = formula.parts[0].inside
    if response.is_chain(Level.OR) and any(map(_is_addition, response.parts[1:])):
        return _brms_additions(formula, setting)
    if response.function == "cbind":
        return _successes_and_failures(response, setting)
    if response.function == "Surv":
        return _survival(response, setting)
    if response.function in ("C", "factor", "poly", "offset", "mvbind", *TERM_WORDS):
        return _not_a_number(response, setting)
    if response.is_chain(Level.OR) and all(part.kind == "name" for part in response.parts):
        reason = "Left of the tilde, '|' could be 'or' or a second response."
        return Fix(response, f"I({response.source})", reason)
    parts = summands(response)
    if sum(bool(part.names) for _, part in parts) > 1 and all(sign > 0 for sign, _ in parts):
        reason = (
            "A formula must have one response, and a sum is one to R but several to Python. "
            "Fit each alone, or take the sum."
        )
        return Fix(response, f"I({response.source})", reason)
    return None


def _is_addition(node: Node) -> bool:
    return any(part.kind == "call" and part.function != "I" for _, part in summands(node))


def _not_a_number(response: Node, setting: Setting) -> Fix:
    if response.function in ("C", "factor") and response.positional:
        value = response.positional[0]
        if setting.kind(value) in ("binary", "boolean"):
            return Fix(response, value.source, "A response is a number.", (), (_BINOMIAL,))
    raise ValueError(
        f"The response must be one number for each row, not {response.source}. For two classes "
        "write I(y == 'yes'), with family='probit', or in sz.models.gamlss with family='BI'."
    )


def _survival(response: Node, setting: Setting) -> Fix:
    """R's `Surv(time, event)`, and `Surv(low, high, type="interval2")`."""
    kind = response.keywords.get("type")
    if len(response.positional) != 2 or (kind is not None and kind.word != "interval2"):
        raise ValueError(
            f"For {response.source} write interval(low, high), with a missing value for an open end."
        )
    first, second = response.positional
    reason = "A time that is known only within bounds is written interval(low, high)."
    if kind is not None:
        return Fix(response, f"interval({first.source}, {second.source})", reason)
    event = in_pandas(second)
    code = f"({in_pandas(first)}).where(({event}) == ({event}).max())"
    name, line = new_column("ended", code, setting)
    return Fix(response, f"interval({first.source}, {name})", reason, (line,))


def _column_of(node: Node, wanted: str, setting: Setting) -> tuple[str, tuple[str, ...]]:
    """The name of a column with the node's values, and the line that adds it if it is new."""
    if node.inside.kind == "name":
        return node.inside.word, ()
    return setting.unused_name(wanted), (new_column(wanted, in_pandas(node), setting)[1],)


def _successes_and_failures(response: Node, setting: Setting) -> Fix:
    if len(response.parts) != 2 or response.keywords:
        raise ValueError(f"A formula must have one response, not {response.source}.")
    successes, failures = response.parts
    difference = failures.inside
    if difference.operators == ("-",) and (
        factor_source(difference.parts[1]) == factor_source(successes)
    ):
        trials, lines = _column_of(difference.parts[0], "trials", setting)
    else:
        total = f"{in_pandas(successes)} + {in_pandas(failures)}"
        trials, lines = setting.unused_name("trials"), (new_column("trials", total, setting)[1],)
    reason = "The response is the successes, and the trials are an argument."
    return Fix(response, successes.source, reason, lines, (_BINOMIAL, f"trials={trials!r}"))


def _brms_additions(formula: Node, setting: Setting) -> Fix:
    response, *additions = formula.parts[0].inside.parts
    right = formula.parts[1].source
    lines: list[str] = []
    arguments: list[str] = []
    for addition in (part for each in additions for _, part in summands(each)):
        name = (addition.function or "").removeprefix("resp_")
        if name not in ("trials", "weights", "rate") or not addition.positional:
            raise ValueError(
                f"No model has a response with {addition.source}. sz.models.gamlss takes trials= "
                "and case_weights=, and bounds are written censored(y, lower=0), interval(low, "
                "high) or truncated(y, lower=0)."
            )
        value = addition.positional[0]
        if name == "rate":
            right += f" + offset(log({value.source}))"
            continue
        column, preparation = _column_of(value, name, setting)
        lines += preparation
        keyword = "trials" if name == "trials" else "case_weights"
        arguments += [_BINOMIAL] * (name == "trials") + [f"{keyword}={column!r}"]
    reason = "Trials and weights are arguments of the model, and an exposure is an offset."
    return Fix(formula, f"{response.source} ~ {right}", reason, tuple(lines), tuple(arguments))
