"""Generated and damaged input gives a result or a ValueError, never any other exception."""

from contextlib import suppress

import numpy as np
import pytest
import zoo
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import spatialzoo as sz

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SIZES = pytest.mark.parametrize("examples", [1, pytest.param(10, marks=pytest.mark.long)])

COLUMNS = st.sampled_from(["INC", "CRIME", "side", "zone", "X", "CP", "nowhere", "`INC`", "HOVAL"])
LITERALS = st.sampled_from(
    [
        "0",
        "1",
        "2",
        "-1",
        "0.5",
        "1e308",
        "10**9",
        "1e999",
        "'east'",
        "None",
        "True",
        "[1, 2]",
        "()",
    ]
)
NAMES = "I log exp sqrt C factor poly scale center offset ps te ti re mrf scaled s pb np.log eval"
FUNCTIONS = st.sampled_from(NAMES.split())
KEYWORDS = st.sampled_from(["k", "order", "edf", "by", "anchor", "levels", "degree", "nothing"])
OPERATORS = st.sampled_from([" + ", " - ", ":", "*", "/", "**", "^", "|", " > ", " % ", " in "])


def combined(inner):
    argument = inner | st.builds("{}={}".format, KEYWORDS, inner)
    arguments = st.lists(argument, max_size=2).map(lambda rest: "".join(f", {a}" for a in rest))
    call = st.builds("{}({}{})".format, FUNCTIONS, COLUMNS | inner, arguments)
    return call | st.builds("{}{}{}".format, inner, OPERATORS, inner) | inner.map("({})".format)


TERMS = st.recursive(COLUMNS | LITERALS, combined, max_leaves=4)


def edits(pieces):
    """Each replaces a few items, at a share of the way along, with one of `pieces`."""
    return st.lists(st.tuples(st.floats(0, 1), st.integers(0, 3), pieces), min_size=1, max_size=3)


def edited(text, changes):
    for share, length, piece in changes:
        at = int(share * len(text))
        text = text[:at] + piece + text[at + length :]
    return text


def run(check, examples, *strategies):
    options = settings(max_examples=examples, suppress_health_check=list(HealthCheck))
    options(given(st.tuples(*strategies))(lambda arguments: check(*arguments)))()


VALID = [
    "log(HOVAL) ~ I(INC**2) + C(side, contr.treatment('west')):X + offset(CP)",
    "HOVAL ~ ps(INC, k=4, by=side) + te(X, Y, k=(2, 3)) + re(zone)",
    "HOVAL ~ scaled(ps(INC, k=3), anchor=10) + mrf(zone, edf=2) + poly(X, 2)",
]


@SIZES
def test_formulas(examples):
    def check(factory, formula):
        with suppress(ValueError):
            assert "y" in zoo.build(factory, formula=formula).named_vars

    mutated = st.builds(
        edited, st.sampled_from(VALID), edits(st.text("()[]{}`'\\,.=~+-*:09 ex\n\0é", max_size=2))
    )
    factories = st.sampled_from(sorted(zoo.ARGUMENTS))
    run(check, 150 * examples, factories, TERMS.map("HOVAL ~ {}".format) | mutated)


@SIZES
def test_graph_files(examples, tmp_path):
    files = {
        "w.gal": b"0 4 layer id\n1 2\n2 3\n2 1\n1\n3 1\n1\n4 0\n\n",
        "w.gwt": b"0 3 layer id\n1 2 0.5\n2 1 1\n2 3 2e-1\n3 2 1\n",
    }

    def check(name, changes):
        (path := tmp_path / name).write_bytes(edited(files[name], changes))
        try:
            weights = sz.weights.read(path).sparse.data
        except ValueError as error:
            assert name in str(error)
        else:
            assert np.isfinite(weights).all()

    words = [b"\n", b" ", b"-1", b"9" * 30, b"9" * 5000, b"nan", b"inf", b"\xff\xfe", "²".encode()]
    pieces = st.sampled_from(words) | st.binary(max_size=2)
    run(check, 200 * examples, st.sampled_from(sorted(files)), edits(pieces))


@SIZES
def test_saved_fits(examples, tmp_path):
    model, path = zoo.build("sar"), tmp_path / "fit.nc"
    sz.save(path, model, fit := zoo.draw(model, 10))
    whole, expected = path.read_bytes(), sz.predict(model, fit)

    def check(seed):
        rng, content = np.random.default_rng(seed), np.frombuffer(whole, np.uint8).copy()
        content[rng.integers(len(content), size=3)] = rng.integers(256, size=3)
        (damaged := tmp_path / f"{seed}.nc").write_bytes(content.tobytes())
        try:
            loaded = sz.load(damaged)
        except ValueError as error:
            assert damaged.name in str(error)
        else:
            found = sz.predict(*loaded)
            np.testing.assert_allclose(found, expected, rtol=1e-9)

    for seed in range(25 * examples):
        check(seed)
