"""What `sz.summary` returns, and how it is laid out as text and as HTML."""

import html
import textwrap
from dataclasses import dataclass

import pandas as pd

_WIDTH = 100
_TABLE = "border-collapse:collapse;margin:0 0 0.9em;table-layout:auto"
_CELL = "padding:1px 0 1px 1.2em;border:0;background:none"


@dataclass(frozen=True)
class Block:
    heading: str
    columns: list[str]
    rows: list[list[str]]
    """Each has its label, and then a cell for each column. No columns means one cell of prose."""


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """It prints as text, and displays in a notebook.

    Attributes
    ----------
    table
        The numbers of the parameters and the impacts, unrounded.
    statistics
        Those of the fit as a whole, and the edf of each term.
    warnings
        The reasons not to trust the fit.
    """

    table: pd.DataFrame
    statistics: pd.Series
    warnings: list[str]
    _title: str
    _blocks: list[Block]

    def __repr__(self) -> str:
        parts = [_text(block) for block in self._blocks]
        parts[0] = f"{_wrapped('', self._title)}\n{parts[0]}"
        if self.warnings:
            parts.append("\n".join(_wrapped("Warning: ", each) for each in self.warnings))
        return "\n\n".join(parts)

    def to_html(self) -> str:
        """A fragment that needs no style sheet."""
        parts = [f"<p><strong>{html.escape(self._title)}</strong></p>"]
        parts += [_html(block) for block in self._blocks]
        style = "border-left:3px solid #d55e00;padding-left:0.6em"
        for each in self.warnings:
            parts.append(f'<p style="{style}"><strong>Warning:</strong> {html.escape(each)}</p>')
        body = "\n".join(parts)
        return f'<div class="tex2jax_ignore mathjax_ignore" style="max-width:56em">\n{body}\n</div>'

    def _repr_html_(self) -> str:
        return self.to_html()


def one_line(text: object) -> str:
    """A name with a line break or a terminal's escape in it would upset any layout."""
    return "".join(each if each.isprintable() else " " for each in str(text))


def _wrapped(start: str, text: str) -> str:
    lines = textwrap.wrap(one_line(text), max(_WIDTH - len(start), 40), break_on_hyphens=False)
    return start + f"\n{' ' * len(start)}".join(lines)


def _text(block: Block) -> str:
    indent = "  " if block.heading else ""
    rows = [[indent + one_line(label), *cells] for label, *cells in block.rows]
    if not block.columns:
        width = max(len(label) for label, _ in rows)
        lines = [_wrapped(f"{label:<{width}}  ", text) for label, text in rows]
        return "\n".join([block.heading, *lines] if block.heading else lines)
    rows.insert(0, [block.heading, *block.columns])
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = [
        "  ".join([label.ljust(first), *map(str.rjust, cells, widths)]) for label, *cells in rows
    ]
    return "\n".join(line.rstrip() for line in lines)


def _html(block: Block) -> str:
    def row(cells: list[str], tag: str, rule: str = "") -> str:
        styles = [f"{_CELL};text-align:left;padding-left:0;vertical-align:top;white-space:nowrap"]
        styles += [f"{_CELL};text-align:{'right' if block.columns else 'left'}"] * (len(cells) - 1)
        inner = "".join(
            f'<{tag} style="{style}{rule}">{html.escape(cell)}</{tag}>'
            for style, cell in zip(styles, cells, strict=True)
        )
        return f'<tr style="background:none">{inner}</tr>'

    lines = [row(cells, "td") for cells in block.rows]
    if block.heading:
        heads = [block.heading, *(block.columns or [""])]
        lines.insert(0, row(heads, "th", ";border-bottom:1px solid"))
    return "\n".join([f'<table style="{_TABLE}">', *lines, "</table>"])
