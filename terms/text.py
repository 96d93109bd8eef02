"""Columns of text that are not the factors which they would be taken for."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

import pandas as pd

from .._messages import listing, warn

_NUMBER_AS_TEXT = re.compile(
    r"[-+\u2212]?[$€£]?\s?[0-9][0-9.,' \u00a0\u202f]*(e[-+]?[0-9]+)?\s?[%€]?"
)
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_LONGEST_CODE = 2  # in such short labels, as in the genotypes AA and Aa, case has a meaning


def refuse_numbers_as_text(name: str, values: pd.Categorical) -> None:
    """A column of numbers that was read as text would be dummy-coded without a word."""
    levels = [level for level in values.categories if isinstance(level, str)]
    numeric = [level for level in levels if _NUMBER_AS_TEXT.fullmatch(level.strip().lower())]
    if 2 * len(numeric) > len(levels):
        raise ValueError(
            f"The column {name!r} is text, but looks like numbers: {examples_of_text(levels)}. "
            "Check the decimal mark, the thousands separator and the codes for missing values "
            f"when you read the file. If these are categories, write C({name})."
        )


def examples_of_text(labels: Iterable[object]) -> str:
    """A few labels, and if there are any, those that kept a column from being read as numbers."""
    labels = list(labels)
    odd = [label for label in labels if not _PLAIN_NUMBER.fullmatch(str(label))]
    return listing(odd or labels, 3)


def warn_of_two_spellings(name: str, values: pd.Categorical) -> None:
    """A stray space or capital would split a level in two without a word."""
    spellings = defaultdict(list)
    for label in values.categories:
        spellings[_as_read(label)].append(label)
    if split := [labels for labels in spellings.values() if len(labels) > 1]:
        warn(
            f"The column {name!r} has levels that differ only in spaces, case or the encoding of "
            f"their letters: {listing(split, 3)}. They are kept apart. Spell them alike, as with "
            f"data[{name!r}].str.normalize('NFKC').str.strip().str.lower(), or if they do differ, "
            f"use data[{name!r}].astype('category')."
        )


def _as_read(label: str) -> str:
    words = unicodedata.normalize("NFKC", label).split()
    text = "".join(filter(str.isprintable, " ".join(words)))
    return text.casefold() if len(text) > _LONGEST_CODE else text
