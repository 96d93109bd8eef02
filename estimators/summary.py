"""An estimate's heading and table of coefficients, as text and as HTML."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..specs.spec import Spec
from ..terms.limits import Labelled


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    heading: list[str]
    table: pd.DataFrame

    def _formatted(self) -> pd.DataFrame:
        formats = {"estimate": "{:.5g}", "std_error": "{:.4g}", "z": "{:.2f}", "p_value": "{:.4f}"}
        columns = {
            name: self.table[name].map(pattern.format).replace({"nan": "", "0.0000": "<0.0001"})
            for name, pattern in formats.items()
        }
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        return "\n".join([*self.heading, "", self._formatted().to_string()])

    def _repr_html_(self) -> str:
        heading = "<br>".join(html.escape(line) for line in self.heading)
        table = self._formatted().to_html(escape=True, border=0)
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{heading}</p>{table}</div>'


def title(spec: Spec, method: str) -> str:
    response = spec.response
    ones = f", where 1 is {response.text}" if isinstance(response.factor, Labelled) else ""
    return f"{spec.name} by {method}: {spec.formula}{ones}"


def about_errors(attrs: dict[str, Any]) -> list[str]:
    """The kind of standard errors, and the tests of the instruments."""
    lines = [f"standard errors: {attrs['cov']}"] if "cov" in attrs else []
    for label, (statistic, p_value) in attrs.get("instrument_tests", {}).items():
        chance = "" if np.isnan(p_value) else f", p = {p_value:.3g}"
        lines.append(f"{label}: {statistic:.4g}{chance}")
    return lines


def about_terms(spec: Spec, edf: pd.Series, bulky: frozenset[str]) -> list[str]:
    """A line for the fixed effects, and one for the other `bulky` terms, which the table leaves out."""
    absorptions = (each.absorption for each in spec.predictors.values())
    fixed = {x.name: x for each in absorptions if each is not None for x in each.terms}
    counts = [f"{len(x.regions.ids):,} of {name.removeprefix('fe_')}" for name, x in fixed.items()]
    penalised = bulky - fixed.keys()
    smooth = [f"{name} {value:.2f}" for name, value in edf.items() if name in penalised]
    listed = {"fixed effects": counts, "edf of smooth terms": smooth}
    return [f"{label}: {', '.join(items)}" for label, items in listed.items() if items]
