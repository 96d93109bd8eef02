"""The manual's table of what combines is true, and its examples run."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import solver_of

import spatialzoo as sz

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
UNITS, YEARS, GROUPS = 16, 5, 4


def ring(size):
    return {unit: [(unit - 1) % size, (unit + 1) % size] for unit in range(size)}


def small_panel():
    """Each term has something to find in it."""
    rng = np.random.default_rng(0)
    rows = np.arange(UNITS * YEARS)
    frame = pd.DataFrame(rng.normal(size=(len(rows), 4)), columns=["x", "z", "east", "north"])
    frame = frame.assign(unit=rows % UNITS, year=rows // UNITS, g=rows % GROUPS)
    mean = frame.eval("x + z / 2 + sin(east) + g / 3 + year / 4 - 1")
    y = mean + rng.standard_t(5, len(rows))
    count = 1 + rng.poisson(np.exp(1 + mean / 4))
    return frame.assign(y=y, gappy=y.mask(rows % 9 == 4), binary=(y > 0).astype(int), count=count)


FRAME = small_panel()
# For each column of the table, the ways to write it: the formula's left side, and arguments.
RESPONSES = {
    "Normal": [("y", {})],
    "Robust": [("y", {"errors": "student"}), ("y", {"sigma": "x"})],
    "Missing": [("interval(gappy, gappy)", {})],
    "Censored": [("censored(y, upper=2)", {})],
    "Probit": [("binary", {"family": "probit"})],
    "Family": [
        ("count", {"family": "PO"}),
        ("censored(count, upper=6)", {"family": "PO"}),
        ("truncated(count, lower=1)", {"family": "PO"}),
    ],
}
CROSS_SECTION = {"graph": ring(len(FRAME))}
PANEL = {"graph": ring(UNITS), "ids": "unit", "time": "year"}
# What the column "Write" holds besides terms: a factory, a term, and arguments.
DEPENDENCE = {
    "durbin=True": ("linear", "z", CROSS_SECTION | {"durbin": True}),
    "sar": ("sar", "z", CROSS_SECTION),
    "sem": ("sem", "z", CROSS_SECTION),
    "sac": ("sac", "z", CROSS_SECTION),
    'time="year"': ("sar", "z", PANEL),
    "dynamic=True": ("sar", "z", PANEL | {"dynamic": True}),
}
OWN_FACTORIES = {
    "scaling_factors": ("scaling_factors", "scaled(z)", {"graph": ring(GROUPS), "region": "g"}),
    "spatial_filter": ("spatial_filter", "z", {"coords": ("east", "north"), "max_vectors": 4}),
}
RECIPES = DEPENDENCE | OWN_FACTORIES
REMEDY = r"sz\.models\.\w+|Leave it out"


def read_rows():
    """Each row's pieces of code, from the column "Write", and its cell under each response."""
    section = (DOCS / "grammar.md").read_text(encoding="utf-8").split("## What combines")[1]
    lines = re.search(r"(^\|.*\n)+", section, re.MULTILINE)[0].splitlines()
    header, _, *rows = (
        [cell.strip().replace(r"\|", "|") for cell in re.split(r"(?<!\\)\|", line)[1:-1]]
        for line in lines
    )
    return [
        (re.findall(r"`(.+?)`", write), dict(zip(header[2:], cells, strict=True)))
        for _, write, *cells in rows
    ]


ROWS = read_rows()
TABLE = {code: cells for codes, cells in ROWS for code in codes}
FIRST_OF_EACH_ROW = [codes[0] for codes, _ in ROWS]
few_rows = pytest.mark.filterwarnings("ignore::UserWarning")


def build(code, response, left, options):
    plain = "gamlss" if response == "Family" else "linear"
    factory, term, arguments = RECIPES.get(code, (plain, code, {}))
    if re.search(r"mrf|bym2|leroux", term):
        arguments = arguments | {"regions": {"g": ring(GROUPS)}}
    return getattr(sz.models, factory)(f"{left} ~ x + {term}", FRAME, **arguments, **options)


def ways_to_write(code, response):
    """A cell such as "as `TF`" asks for that family in place of the response's own arguments."""
    if family := re.fullmatch(r"as `(\w+)`", TABLE[code][response]):
        left, _ = RESPONSES[response][0]
        return [(left, {"family": family[1]})]
    assert TABLE[code][response] in ("yes", "sample", "no")
    return RESPONSES[response]


def test_the_table_has_every_response_and_dependence():
    assert set(TABLE["z"]) == set(RESPONSES)
    assert set(RECIPES) < set(TABLE)


def assert_built_or_refused(code, response, left, options):
    if TABLE[code][response] == "no":
        with pytest.raises((ValueError, TypeError), match=REMEDY):
            build(code, response, left, options)
    else:
        solver = solver_of(build(code, response, left, options))
        assert not isinstance(solver, str), f"{response}: {solver}"


@few_rows
@pytest.mark.parametrize("code", FIRST_OF_EACH_ROW)
def test_a_cell_has_a_fast_solver_or_is_refused_with_a_remedy(code):
    for response in RESPONSES:
        assert_built_or_refused(code, response, *ways_to_write(code, response)[0])


@few_rows
@pytest.mark.long
@pytest.mark.parametrize("code", TABLE)
def test_so_it_is_with_the_other_ways_to_write_a_cell(code):
    tested = 1 if code in FIRST_OF_EACH_ROW else 0
    for response in RESPONSES:
        for left, options in ways_to_write(code, response)[tested:]:
            assert_built_or_refused(code, response, left, options)


@few_rows
@pytest.mark.long
@pytest.mark.parametrize("response", RESPONSES)
@pytest.mark.parametrize("code", FIRST_OF_EACH_ROW)
def test_a_cell_says_whether_there_is_an_estimate(code, response):
    cell = TABLE[code][response]
    if cell == "no":
        return
    model = build(code, response, *ways_to_write(code, response)[0])
    if cell == "sample":
        with pytest.raises(ValueError, match=r"(Use|or) sz\.sample"):
            sz.estimate(model)
    else:
        assert np.isfinite(sz.estimate(model).params).all()


@few_rows
@pytest.mark.long
@pytest.mark.parametrize("response", RESPONSES)
@pytest.mark.parametrize("term", [code for code in FIRST_OF_EACH_ROW if code not in RECIPES])
def test_a_term_goes_with_the_dependence_that_its_response_allows(term, response):
    """Each is tried with as much dependence at once as the table gives the response."""
    if "no" in (TABLE[term][response], TABLE["sac"][response]):
        return
    left, options = RESPONSES[response][0]
    model = sz.models.sac(
        f"{left} ~ x + {term}",
        FRAME,
        durbin=["x"],
        dynamic=TABLE["dynamic=True"][response] != "no",
        regions={"g": ring(GROUPS)},
        **PANEL,
        **options,
    )
    assert not isinstance(solver_of(model), str)


def run(page):
    blocks = re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    assert blocks
    exec("\n".join(blocks), {})


def test_the_example_in_the_readme(capsys):
    run(ROOT / "README.md")
    assert "rho" in capsys.readouterr().out
    assert plt.gca().has_data()
    plt.close("all")


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Pareto k")
@pytest.mark.parametrize(
    "page", [DOCS / "grammar.md", *sorted(DOCS.glob("guides/*.md"))], ids=lambda page: page.stem
)
def test_a_guide_runs(page):
    run(page)
    plt.close("all")
