"""Formulas are drawn as trees that know their meaning, by the rules in R's help on formulas."""

import warnings
from collections import Counter
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from formula_support import ROWS, TABLE, advised
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import spatialzoo as sz
from spatialzoo.formulas.reading import read
from spatialzoo.formulas.setting import Setting
from spatialzoo.models.attachment import find_spec

DATA = TABLE[["y", "x", "z", "class", "floor area", "g", "h", "town", "street", "flag"]]
OR, AND, COMPARISON, SUM, PRODUCT, IN, COLON, SIGN, POWER, ATOM = range(10)


class Piece(NamedTuple):
    text: str
    level: int
    meaning: object
    """Numbers, or a set of terms. None if there is no plain reading, so it must be refused."""


def operand(piece, level):
    return piece.text if piece.level >= level else f"({piece.text})"


def joined(left, sign, right, level):
    """With no more brackets than R needs."""
    binds_right = level == POWER
    strict = level == COMPARISON
    first = operand(left, level + (binds_right or strict))
    return f"{first} {sign} {operand(right, level + (not binds_right))}"


def bracketed(piece):
    return Piece(f"({piece.text})", ATOM, piece.meaning)


def spelled(name):
    return f"`{name}`" if " " in name else name


ARITHMETIC = {
    "+": (SUM, np.add),
    "-": (SUM, np.subtract),
    "*": (PRODUCT, np.multiply),
    "/": (PRODUCT, np.divide),
    "%": (PRODUCT, np.mod),
    "//": (PRODUCT, np.floor_divide),
    "^": (POWER, np.power),
    "**": (POWER, np.power),
    ">": (COMPARISON, np.greater),
    "<=": (COMPARISON, np.less_equal),
    "==": (COMPARISON, np.equal),
    "!=": (COMPARISON, np.not_equal),
    "&": (AND, np.logical_and),
    "|": (OR, np.logical_or),
}
FUNCTIONS = {"log": np.log, "np.sqrt": np.sqrt, "abs": np.abs, "I": np.positive}


@np.errstate(all="ignore")
def computed(left, sign, right):
    level, function = ARITHMETIC[sign]
    values = function(left.meaning, right.meaning).astype(float)
    return Piece(joined(left, sign, right, level), level, values)


@np.errstate(all="ignore")
def applied(name, piece):
    return Piece(f"{name}({piece.text})", ATOM, FUNCTIONS[name](piece.meaning))


def negated(piece):
    return Piece(f"-{operand(piece, POWER)}", SIGN, -piece.meaning)


def column(name):
    return Piece(spelled(name), ATOM, DATA[name].to_numpy(float))


def larger_values(values):
    return (
        st.builds(computed, values, st.sampled_from(list(ARITHMETIC)), values)
        | st.builds(applied, st.sampled_from(list(FUNCTIONS)), values)
        | values.map(negated)
        | values.map(bracketed)
    )


NUMBERS = st.sampled_from([1, 2, 0.5]).map(lambda n: Piece(str(n), ATOM, np.full(ROWS, float(n))))
COLUMNS = st.sampled_from(["x", "z", "class", "floor area", "street", "flag"]).map(column)
VALUES = st.recursive(COLUMNS | NUMBERS, larger_values, max_leaves=3)
SIGNS = st.sampled_from(list(ARITHMETIC))
COMPUTED = st.builds(computed, COLUMNS, SIGNS, VALUES) | st.builds(computed, VALUES, SIGNS, COLUMNS)

BLOCKS = {}
"""The columns of each factor: one for a number, and one for each level of a category."""


def factor(text, block):
    BLOCKS[text] = np.asarray(block, dtype=float).reshape(ROWS, -1)
    return Piece(text, ATOM, {frozenset([text])})


def wrapped(pattern, piece):
    return factor(pattern % piece.text, piece.meaning)


PLAIN = {
    name: factor(spelled(name), pd.get_dummies(DATA[name]) if name in "gh" else DATA[name])
    for name in DATA.columns.drop("y")
}
SPECIAL = [
    factor("C(town)", pd.get_dummies(DATA["town"])),
    factor("as.factor(street)", pd.get_dummies(DATA["street"])),
    factor("log(x)", np.log(DATA["x"])),
    factor("(z > 2)", DATA["z"] > 2),
    factor("I(g == 'b')", DATA["g"] == "b"),
    Piece(".", ATOM, {frozenset([piece.text]) for piece in PLAIN.values()}),
    Piece("2", ATOM, None),
]
FACTORS = (
    st.sampled_from(list(PLAIN.values()))
    | st.sampled_from(SPECIAL)
    | st.builds(wrapped, st.sampled_from(["I(%s)", "{%s}"]), COMPUTED)
)


def crossed(left, right):
    return {first | second for first, second in product(left, right)}


ALGEBRA = {
    "+": (SUM, lambda a, b: a | b),
    "-": (SUM, lambda a, b: a - b),
    "*": (PRODUCT, lambda a, b: a | b | crossed(a, b)),
    "/": (PRODUCT, lambda a, b: a | crossed({frozenset().union(*a)}, b)),
    "%in%": (IN, lambda a, b: crossed(a, {frozenset().union(*b)})),
    ":": (COLON, crossed),
}


def combined(left, sign, right):
    level, rule = ALGEBRA[sign]
    known = left.meaning is not None and right.meaning is not None
    terms = rule(left.meaning, right.meaning) if known else None
    return Piece(joined(left, sign, right, level), level, terms)


def squared(piece, sign):
    """Of a single term it would be a square to its writer."""
    terms = crossed(piece.meaning, piece.meaning) if piece.meaning is not None else None
    return Piece(f"{operand(piece, ATOM)}{sign}2", POWER, terms)


def larger_terms(terms):
    return (
        st.builds(combined, terms, st.sampled_from(list(ALGEBRA)), terms)
        | st.builds(combined, terms, st.just("+"), terms).map(bracketed)
        | st.builds(
            squared, st.builds(combined, terms, st.just("+"), terms), st.sampled_from(["^", "**"])
        )
    )


TERMS = st.recursive(FACTORS, larger_terms, max_leaves=4)
Y = st.just(column("y"))
RESPONSES = Y | st.builds(computed, Y, SIGNS, VALUES) | st.builds(computed, VALUES, SIGNS, Y)
INTERCEPTS = st.sampled_from(["", "", " + 1", " - 1", " + 0"])
OFFSETS = st.none() | st.tuples(st.sampled_from("++-"), COLUMNS | COMPUTED)
SMOOTHS = {"": [], " + re(town)": ["re_town"], " + ps(log(z), k=3)": ["ps_log_z"]}


def span(terms, intercept):
    """Whatever the contrasts, the terms span the products of all their factors' columns."""
    columns = [np.ones(ROWS)] * intercept
    for term in terms:
        for choice in product(*(BLOCKS[name].T for name in term)):
            columns.append(reduce(np.multiply, choice, np.ones(ROWS)))
    return np.array(columns).reshape(-1, ROWS).T


def rank(*matrices):
    matrix = np.hstack(matrices)
    lengths = np.linalg.norm(matrix, axis=0)
    return np.linalg.matrix_rank(matrix[:, lengths > 0] / lengths[lengths > 0], tol=1e-9)


def check(response, terms, intercept, offset, smooth):
    """Whether the formula was taken."""
    formula = f"{response.text} ~ {terms.text}{intercept}{smooth}"
    formula += f" {offset[0]} offset({offset[1].text})" if offset else ""
    try:
        spec = find_spec(sz.models.linear(formula, DATA))
    except ValueError as error:
        if advice := advised(str(error), DATA):
            read(advice[0], Setting(advice[1]), response=True)
        return False

    assert terms.meaning is not None, formula
    in_response = {piece.text for piece in PLAIN.values() if piece.text in response.text}
    if "." in terms.text.replace("0.5", "").replace("np.", "").replace("as.", "") and in_response:
        return False  # the dot then stands for fewer columns than the tree knows
    np.testing.assert_allclose(spec.y, response.meaning, err_msg=formula)
    expected_offset = float(f"{offset[0]}1") * offset[1].meaning if offset else 0
    np.testing.assert_allclose(
        spec.predictors["mu"].formula.offset(DATA), expected_offset, err_msg=formula
    )
    assert [each.name for each in spec.predictors["mu"].terms] == SMOOTHS[smooth], formula
    expected = span(terms.meaning, intercept in ("", " + 1"))
    found = spec.predictors["mu"].coefficients.design.values
    assert found.shape[1] == rank(expected) == rank(found, expected), formula
    return True


@pytest.mark.parametrize("examples", [200, pytest.param(4_000, marks=pytest.mark.long)])
def test_a_formula_is_refused_or_means_what_it_plainly_says(examples):
    taken = Counter()

    @settings(max_examples=examples, suppress_health_check=list(HealthCheck))
    @given(RESPONSES, TERMS, INTERCEPTS, OFFSETS, st.sampled_from(list(SMOOTHS)))
    def run(response, terms, intercept, offset, smooth):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            taken[check(response, terms, intercept, offset, smooth)] += 1

    run()
    assert taken[True] > taken.total() / 5, "Refusing everything would pass."
