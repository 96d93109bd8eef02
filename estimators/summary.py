"""An estimate's table of coefficients, as text and as HTML."""

import html
from dataclasses import dataclass

import pandas as pd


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
