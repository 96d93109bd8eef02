"""Which rows a table has, and what it calls them."""

import re
from collections.abc import Iterable, Mapping

import pandas as pd

from .._messages import suggestion
from .reported import KINDS_OF_IMPACT


def read_names(argument: str, names: str | Iterable[str]) -> list[str]:
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if not all(isinstance(name, str) for name in listed):
        raise TypeError(f"{argument} takes a name or a list of names, not {names!r}.")
    return [str(name) for name in listed]


def named_rows(argument: str, names: str | Iterable[str], rows: pd.DataFrame) -> list[str]:
    """In the order of the names. `rows` has each label's variable, element and term."""
    aliases = {
        str(label): {str(label), *own} - {""}
        for label, *own in rows[["variable", "element", "term"]].itertuples(name=None)
    }
    found = []
    for name in read_names(argument, names):
        matches = [label for label, own in aliases.items() if name in own]
        if not matches and "*" in name:
            pattern = re.compile(".*".join(map(re.escape, re.split(r"\*+", name))))
            matches = [label for label, own in aliases.items() if any(map(pattern.fullmatch, own))]
        if not matches:
            known = dict.fromkeys([*filter(None, rows["element"]), *aliases])
            raise ValueError(
                f"{argument}: the table has no row {name!r}. {suggestion(name, known)}"
            )
        found += matches
    return list(dict.fromkeys(found))


def relabelled(rows: pd.DataFrame, labels: Mapping[str, str]) -> list[str]:
    """A coefficient goes by its covariate's label, or else by that covariate's name."""
    names = [
        _label(str(label), variable, element, labels)
        for label, variable, element in rows[["variable", "element"]].itertuples(name=None)
    ]
    is_shared = pd.Index(names).duplicated(keep=False)
    for place, (label, element) in enumerate(rows["element"].items()):
        if is_shared[place] and label not in labels and element not in labels:
            names[place] = str(label)  # as for a covariate that is called rho
    if len(repeated := pd.Index(names)[pd.Index(names).duplicated()]):
        raise ValueError(f"labels gives two rows the name {repeated[0]!r}. Give each its own.")
    return names


def _label(label: str, variable: str, element: str, labels: Mapping[str, str]) -> str:
    if label in labels:
        return str(labels[label])
    name = str(labels.get(element, element))
    if variable == "beta":
        return name
    if variable in KINDS_OF_IMPACT:
        return f"{name}, {labels.get(variable, variable)}"
    if variable.endswith("_beta"):
        return f"{name} ({variable.removesuffix('_beta')})"
    return f"{labels[variable]}[{name}]" if variable in labels else label
