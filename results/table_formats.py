"""What `sz.table` returns: a DataFrame of text, which stays text in every format."""

import html
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from .report import one_line

NOTES, GROUPS = "notes", "groups"
"""Keys of `attrs`: the sentences beneath the table, and each row's group, between rules."""

_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?"
_FIGURES = re.compile(
    rf"(?P<value>{_NUMBER})(?P<stars>\**)(?: (?:(?P<error>\({_NUMBER}\))"
    rf"|(?P<interval>\[{_NUMBER}, {_NUMBER}\])))?",
    re.ASCII,
)
# Where a list is separated by semicolons or tabs, a cell may begin inside one of ours.
_FORMULA = re.compile(r"""(^|[;\t])(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])""")
_MARKDOWN = re.compile(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")
_LATEX = {
    **{each: f"\\{each}" for each in "&%$#_{}"},
    **{each: f"{{{each}}}" for each in "[]*`"},  # after a row's end they would be its arguments
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "\N{MINUS SIGN}": "$-$",
    "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
    "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
for _name in _GREEK.split():
    _case = "SMALL" if _name.islower() else "CAPITAL"
    _letter = f"GREEK {_case} LETTER {_name.upper().replace('LAMBDA', 'LAMDA')}"
    _LATEX[unicodedata.lookup(_letter)] = f"$\\{_name}$"
_RULES = "".join(rf"\providecommand{{\{each}rule}}{{\hline}}" for each in ("top", "mid", "bottom"))


class Table(pd.DataFrame):
    """A DataFrame whose `to_latex`, `to_html`, `to_markdown` and `to_csv` need no options."""

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def to_latex(
        self,
        buf: Any = None,
        *,
        caption: str | None = None,
        label: str | None = None,
        escape: bool = True,
        **options: Any,
    ) -> str | None:
        """A tabular that needs no package, in a float if it has a caption or a label.

        With `escape=False` names are LaTeX. With any further option it is laid out by pandas.
        """
        if options or isinstance(caption, tuple):
            plain = pd.DataFrame(self)
            return plain.to_latex(buf, caption=caption, label=label, escape=escape, **options)
        text = _latex_text if escape else str
        lines = [_RULES, rf"\begin{{tabular}}{{l{'c' * self.shape[1]}}}", r"\toprule"]
        lines.append(" & ".join(["", *map(text, self.columns)]) + r" \\")
        for group in self._lines(text, _latex_figures):
            lines += [r"\midrule", *(" & ".join(cells) + r" \\" for cells in group)]
        lines.append(r"\bottomrule")
        for note in self.attrs.get(NOTES, ()):
            cell = rf"\footnotesize {_latex_text(note)}"
            lines.append(rf"\multicolumn{{{self.shape[1] + 1}}}{{l}}{{{cell}}} \\")
        lines.append(r"\end{tabular}")
        if caption is not None or label is not None:
            head = [r"\begin{table}", r"\centering"]
            head += [] if caption is None else [rf"\caption{{{text(caption)}}}"]
            head += [] if label is None else [rf"\label{{{label}}}"]
            lines = [*head, *lines, r"\end{table}"]
        return _written(lines, buf)

    def to_html(self, buf: Any = None, **options: Any) -> str | None:
        """A table that needs no style sheet. With any option it is laid out by pandas."""
        if options:
            return pd.DataFrame(self).to_html(buf, **options)

        def row(cells: list[str], tag: str, rule: bool) -> str:
            style = "padding:1px 0.7em;border:0" + (";border-top:1px solid" if rule else "")
            sides = ["left"] + ["center"] * self.shape[1]
            inner = "".join(
                f'<{tag} style="{style};text-align:{side}">{cell}</{tag}>'
                for side, cell in zip(sides, cells, strict=True)
            )
            return f'<tr style="background:none">{inner}</tr>'

        lines = ['<table class="tex2jax_ignore mathjax_ignore" style="border-collapse:collapse">']
        lines += ["<thead>", row(["", *map(_html_text, self.columns)], "th", True), "</thead>"]
        for group in self._lines(_html_text, _html_figures):
            rows = (row(cells, "td", place == 0) for place, cells in enumerate(group))
            lines += ["<tbody>", *rows, "</tbody>"]
        notes = "<br>".join(map(_html_text, self.attrs.get(NOTES, ())))
        style = "padding:1px 0.7em;border-top:1px solid;text-align:left;font-size:smaller"
        cell = f'<td colspan="{self.shape[1] + 1}" style="{style}">{notes}</td>'
        return _written([*lines, f"<tfoot><tr>{cell}</tr></tfoot>", "</table>"], buf)

    def _repr_html_(self) -> str | None:
        return self.to_html()

    def to_markdown(self, buf: Any = None, **options: Any) -> str | None:
        """A pipe table. With any option it is laid out by pandas, which needs tabulate."""
        safe = self._mapped(_markdown_text, _markdown_cell)
        if options:
            return safe.to_markdown(buf=buf, **options)
        rows = [["", *safe.columns], *([label, *cells] for label, *cells in safe.itertuples())]
        widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
        rule = [":" + "-" * (widths[0] - 1), *(f":{'-' * (width - 2)}:" for width in widths[1:])]
        rows.insert(1, rule)
        lines = [f"| {' | '.join(map(str.ljust, cells, widths))} |" for cells in rows]
        if notes := self.attrs.get(NOTES):
            lines += ["", _markdown_text(" ".join(notes))]
        return _written(lines, buf)

    def to_csv(self, *arguments: Any, **options: Any) -> str | None:
        """As pandas writes it, with no cell that a spreadsheet would take for a formula."""
        return self._mapped(_csv_text, _csv_cell).to_csv(*arguments, **options)

    def _mapped(self, name: Callable[[Any], str], cell: Callable[[Any], str]) -> pd.DataFrame:
        plain = pd.DataFrame(self).fillna("").map(cell).rename(index=name, columns=name)
        for axis in plain.axes:
            axis.names = [None if each is None else name(each) for each in axis.names]
        return plain

    def _lines(
        self, text: Callable[[Any], str], figures: Callable[[str, str], str]
    ) -> list[list[list[str]]]:
        """By group, line and cell. Standard errors take a line beneath their estimates."""
        groups: list[list[list[str]]] = []
        last = None
        for label, *cells in pd.DataFrame(self).fillna("").itertuples(name=None):
            group = self.attrs.get(GROUPS, {}).get(label, last)
            if not groups or group != last:
                groups.append([])
            last = group
            above, below = [text(label)], [""]
            for cell in cells:
                if (found := _FIGURES.fullmatch(str(cell))) is None:
                    above.append(text(cell))
                    below.append("")
                else:
                    above.append(figures(found["value"], found["stars"]))
                    below.append(figures(found["error"] or found["interval"] or "", ""))
            groups[-1] += [above, below] if any(below) else [above]
        return groups


def _written(lines: list[str], target: Any) -> str | None:
    text = "\n".join(lines) + "\n"
    if target is None:
        return text
    if hasattr(target, "write"):
        target.write(text)
    else:
        Path(target).expanduser().write_text(text, encoding="utf-8")
    return None


def _latex_text(text: object) -> str:
    composed = unicodedata.normalize("NFC", one_line(text))
    return re.sub("-(?=-)", "-{}", "".join(_LATEX.get(each, each) for each in composed))


def _latex_figures(numbers: str, stars: str) -> str:
    numbers = re.sub(r"e([-+]\d+)", lambda found: rf" \times 10^{{{int(found[1])}}}", numbers)
    return f"${numbers}{f'^{{{stars}}}' if stars else ''}$" if numbers else ""


def _html_text(text: object) -> str:
    return html.escape(one_line(text)).encode("ascii", "xmlcharrefreplace").decode()


def _html_figures(numbers: str, stars: str) -> str:
    return numbers.replace("-", "&minus;") + stars


def _markdown_text(text: object) -> str:
    return html.escape(_MARKDOWN.sub(r"\\\g<0>", one_line(text)), quote=False)


def _markdown_cell(cell: object) -> str:
    return str(cell).replace("*", r"\*") if _FIGURES.fullmatch(str(cell)) else _markdown_text(cell)


def _csv_text(text: object) -> str:
    return _FORMULA.sub(r"\1'", one_line(text))


def _csv_cell(cell: object) -> str:
    """A number stays one. A space makes text of an estimate that has more after it."""
    if (found := _FIGURES.fullmatch(str(cell))) is None:
        return _csv_text(cell)
    return f" {cell}" if found[0].startswith("-") and found[0] != found["value"] else found[0]
