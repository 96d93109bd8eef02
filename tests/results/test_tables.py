"""`sz.table`: its rows, and its formats."""

import csv
import io
import shutil
import subprocess
from html.parser import HTMLParser

import markdown
import numpy as np
import pytest
import zoo

import spatialzoo as sz

pytestmark = pytest.mark.filterwarnings("ignore:The chains mix poorly")

FRAME, GRAPH = zoo.FRAME, zoo.CITY.graph
NAMES = ["[a] & 5% #1_{x}^~\\b", "<b>x</b> | *y* _z_ `c` [l](u)", "=1+1", "-2+3", "@A1;=A2", "* é"]


@pytest.fixture(scope="module")
def fits():
    models = {
        "lag": sz.models.sar("CRIME ~ INC + HOVAL", FRAME, GRAPH),
        "fixed": sz.models.linear("CRIME ~ INC + side + fe(zone)", FRAME),
    }
    return {name: (model, sz.estimate(model)) for name, model in models.items()}


@pytest.fixture(scope="module")
def awkward(fits):
    labels = dict(zip(["Intercept", "INC", "HOVAL", "rho", "sigma", "n"], NAMES, strict=True))
    named = {"+A & <i>": fits["lag"], "\N{GREEK SMALL LETTER RHO}": fits["fixed"]}
    return sz.table(named, show="se", stars=True, labels=labels)


def test_the_default_rows(fits):
    assert sz.table(fits).index.tolist() == [
        *("beta[Intercept]", "beta[INC]", "beta[HOVAL]", "beta[side[T.west]]", "rho", "sigma"),
        *("response", "n", "method", "loglik", "AIC", "BIC"),
    ]


def test_errors_stars_impacts_and_fixed_effects(fits):
    found = sz.table(fits, show="se", stars=True, impacts=True)
    # spatialreg has rho 0.40389 with the standard error 0.12071, and a total impact of -1.8009.
    assert found.loc["rho"].tolist() == ["0.404*** (0.121)", ""]
    assert found.loc["total[INC]", "lag"].startswith("-1.80*** (0.5")
    assert found.loc["direct[INC]", "fixed"] == found.loc["beta[INC]", "fixed"]
    assert "*" not in found.loc["sigma", "lag"]
    assert found.loc["fe(zone)"].tolist() == ["no", "yes"]
    assert sz.table(fits, stars=[0.001, 0.0001]).loc["rho", "lag"] == "0.404* [0.167, 0.64]"


def test_a_star_on_draws_means_an_interval_without_zero(fits):
    model = fits["lag"][0]
    fit = zoo.draw(model, 100)
    fit.posterior["rho"].values[:] = np.linspace(-0.015, 0.485, 200).reshape(
        2, 100
    )  # 3% under zero
    found = sz.table({"a": (model, fit)}, show="se", stars=True, statistics=[])
    assert found.loc["rho", "a"] == "0.235* (0.145)"


def test_rows_are_chosen_and_named(fits):
    options = {"impacts": True, "statistics": ["n", "R2"], "labels": {"INC": "Income"}}
    found = sz.table(fits, keep=["rho", "side", "INC"], drop=["*direct", "R2"], **options)
    impacts = ["side[T.west], total", "Income, total"]
    assert found.index.tolist() == ["rho", "side[T.west]", "Income", *impacts, "n"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "inc"}, "Did you mean 'INC'"),
        ({"statistics": ["r2"]}, "Did you mean 'R2'"),
        ({"show": "t"}, "show must be"),
        ({"stars": [5]}, "stars must be"),
        ({"labels": {"INC": "a", "HOVAL": "a"}}, "two rows"),
        ({"labels": ["a"]}, "labels must be"),
        ({"impacts": {"orders": 2}}, "Leave out orders="),
    ],
)
def test_bad_options_are_named(fits, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sz.table(fits, **options)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data.replace("\\~", "~"))  # an escape that this Markdown lacks


def test_names_stay_text_in_html_and_markdown(awkward):
    rendered = markdown.markdown(awkward.to_markdown(), extensions=["tables"])
    for page in map(Page, (awkward._repr_html_(), rendered)):
        assert page.tags <= {"table", "thead", "tbody", "tfoot", "tr", "th", "td", "p", "br"}
        assert {*NAMES, *awkward.columns} <= set(page.texts)


def test_no_cell_is_a_formula_and_numbers_stay(awkward):
    text = awkward.iloc[::-1].to_csv()
    for delimiter in ",;":
        for row in csv.reader(io.StringIO(text), delimiter=delimiter):
            for cell in row:
                assert not cell.startswith(tuple("=+-@")) or np.isfinite(float(cell))
    assert "loglik,-183.2," in text
    assert " -1.07*** (0.311)" in text


def test_latex_is_escaped(awkward, tmp_path):
    awkward.to_latex(tmp_path / "table.tex")
    text = (tmp_path / "table.tex").read_text(encoding="utf-8")
    assert (
        r"{[}a{]} \& 5\% \#1\_\{x\}\textasciicircum{}\textasciitilde{}\textbackslash{}b &" in text
    )
    assert "$-1.07^{***}$" in text
    assert text == awkward.to_latex(escape=True)


@pytest.mark.long
@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex")
def test_latex_compiles(fits, awkward, tmp_path):
    body = sz.table(fits).to_latex() + awkward.to_latex(caption="50% & more", label="tab:a")
    document = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "paper.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "paper.tex"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, stdin=subprocess.DEVNULL)
