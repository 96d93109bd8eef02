"""GAL, GWT and INLA files, and the other lists of links that share GWT's lines.

libpysal's readers of these turn the id 01 into 1, lose islands and accept a truncated file.
"""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd
from scipy import sparse

from .._messages import listing
from .adjacency import Adjacency, Origin
from .ids import as_index, canonical, id_set, locate

MOST_UNITS = 50_000_000
_COUNT = re.compile(r"[0-9]{1,18}")
_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_R_INTEGER = re.compile(r"[1-9](\.[0-9]{1,4})?e\+(0[5-9]|1[0-4])")  # R prints 100000 as 1e+05
_MATLAB_INTEGER = re.compile(r"[0-9]+\.[0-9]+(e\+[0-9]{2,3})?")
_LAST_NAME = re.compile(r'.*"([^"]+)"|.* (\S+)')

type Line = tuple[int, list[str]]
type _Link = tuple[int, str, str, float]  # line number, unit, neighbour, weight


def split_lines(text: str) -> Iterator[Line]:
    """The number and the words of each line that has any."""
    lines = re.split(r"\r\n|\r|\n", text.rstrip("\x1a"))  # DOS ends a file with this character
    return (line for line in enumerate(map(str.split, lines), start=1) if line[1])


def read_gal(lines: Iterator[Line]) -> Adjacency:
    size, id_column = _header(lines)
    units: dict[str, int] = {}
    links: list[_Link] = []
    number = 1
    degree = None
    for number, words in lines:
        if degree == 0 and words == ["0"]:  # the neighbour that R gives an island
            continue
        if len(units) == size:
            raise ValueError(f"line {number} follows the {size} units that the header declares.")
        if len(words) != 2 or not _COUNT.fullmatch(words[1]):
            raise ValueError(
                f"line {number} must be an id without spaces, and its number of neighbours."
            )
        unit, degree = words[0], int(words[1])
        _enter(units, unit, number)
        if degree:
            number, neighbours = next(lines, (number + 1, []))
            if len(neighbours) != degree:
                raise ValueError(
                    f"line {number} lists {len(neighbours)} neighbours of id {unit}, not the "
                    f"{degree} declared. The file may be truncated."
                )
            links += [(number, unit, neighbour, 1.0) for neighbour in neighbours]
    _require_all(units, size, number)
    return _assemble(list(units), links, Origin(id_column))


def read_inla(lines: Iterator[Line]) -> Adjacency:
    """The number of units; then each one's number, its count of neighbours, and those."""
    # INLA pays no heed to line breaks, and allows comments.
    words = (
        (number, _plain(word))
        for number, line in lines
        for word in " ".join(line).partition("#")[0].split()
    )

    def counts(wanted: int) -> list[tuple[int, str]]:
        found = list(islice(words, wanted))
        for number, word in found:
            if not _COUNT.fullmatch(word):
                raise ValueError(f"line {number} must hold only whole numbers, not {word!r}.")
        return found

    header = counts(1)
    if not header or not 0 < int(header[0][1]) <= MOST_UNITS:
        raise ValueError(f"line 1 must be the number of units, from 1 to {MOST_UNITS:,}.")
    number, size = header[0][0], int(header[0][1])
    units: dict[str, int] = {}
    links: list[_Link] = []
    while len(units) < size:
        entry = counts(2)
        if len(entry) != 2:
            break
        (number, unit), (_, degree) = entry
        neighbours = counts(int(degree))
        if len(neighbours) < int(degree):
            break
        _enter(units, unit, number)
        links += [(line, unit, neighbour, 1.0) for line, neighbour in neighbours]
    _require_all(units, size, number)
    if rest := counts(1):
        raise ValueError(f"line {rest[0][0]} follows the {size} units that the header declares.")
    if id_set(units) not in (set(range(size)), set(range(1, size + 1))):
        raise ValueError(f"the units must be numbered from 1 to {size}, or from 0.")
    return _assemble(sorted(units, key=int), links, Origin(numbered=True))


def read_gwt(lines: Iterator[Line]) -> Adjacency:
    size, id_column = _header(lines)
    links = _links(lines)
    units = _units(links)
    # Islands are in no link. A file that was cut short also has neighbours without links.
    is_cut = len(units) < size and (not links or len({link[1] for link in links}) < len(units))
    if is_cut or len(units) > size:
        raise ValueError(
            f"line 1 declares {size} units, but the links up to line {links[-1][0] if links else 1} "
            f"name {len(units)}. The file may be truncated. If the others are islands, add a line "
            "'id id 0' for each."
        )
    if len(units) < size:
        units = _with_numbered_islands(units, size)
    return _assemble(units, links, Origin(id_column, unnamed=size - len(units)))


def read_arcgis_text(lines: Iterator[Line]) -> Adjacency:
    """The name of the id column, and then links."""
    number, header = next(lines, (1, []))
    if len(header) != 1 or _COUNT.fullmatch(header[0]):
        raise ValueError(f"line {number} must be the name of the id column.")
    links = _links(lines)
    return _assemble(_units(links), links, Origin(header[0], unnamed=None))


def read_dat(lines: Iterator[Line]) -> Adjacency:
    """Links alone, as MATLAB saves them: with ids such as 2.0000."""

    def whole(word: str) -> str:
        is_whole = _MATLAB_INTEGER.fullmatch(word) and float(word).is_integer()
        return str(int(float(word))) if is_whole else word

    links = [(line, whole(unit), whole(other), value) for line, unit, other, value in _links(lines)]
    return _assemble(_units(links), links, Origin(unnamed=None))


def _header(lines: Iterator[Line]) -> tuple[int, str | None]:
    """The number of units, and the name of the id column."""
    number, words = next(lines, (1, [""]))
    is_long = len(words) > 1 and (words[0] == "0" or (words[0] == "1" and len(words) > 3))
    size = _plain(words[1] if is_long else " ".join(words))
    if not _COUNT.fullmatch(size) or not 0 < int(size) <= MOST_UNITS:
        raise ValueError(
            f"line {number} must be the header, 'n' or '0 n name id-column', with a number of "
            f"units n from 1 to {MOST_UNITS:,}."
        )
    name = _LAST_NAME.fullmatch(" ".join(words[2:]))
    return int(size), name and (name[1] or name[2])


def _plain(word: str) -> str:
    return str(int(float(word))) if _R_INTEGER.fullmatch(word) else word


def _enter(units: dict[str, int], unit: str, number: int) -> None:
    if unit in units:
        raise ValueError(f"line {number} repeats the id {unit} of line {units[unit]}.")
    units[unit] = number


def _require_all(units: dict[str, int], size: int, last_line: int) -> None:
    if len(units) < size:
        raise ValueError(
            f"the file ends at line {last_line}, after {len(units)} of the {size} units that the "
            "header declares. It may be truncated."
        )


def _links(lines: Iterator[Line]) -> list[_Link]:
    links: list[_Link] = []
    for number, words in lines:
        try:
            unit, neighbour, weight = words
            links.append((number, unit, neighbour, float(weight)))
        except ValueError:
            raise ValueError(
                f"line {number} must be two ids and a weight, with spaces between them and a "
                "point as the decimal mark."
            ) from None
        if not 0 <= links[-1][-1] < float("inf"):
            raise ValueError(f"line {number} must have a finite weight of at least zero.")
    return links


def _units(links: list[_Link]) -> list[str]:
    return list(dict.fromkeys([link[1] for link in links] + [link[2] for link in links]))


def _with_numbered_islands(units: list[str], size: int) -> list[str]:
    """All units, if those that are named can only be row numbers from 0, or only from 1."""
    named = set(map(_plain, units))
    if size > 2 * len(named):  # then the header alone would decide how much memory is taken
        return units
    numberings = ([str(number) for number in range(first, size + first)] for first in (0, 1))
    fitting = [numbers for numbers in numberings if named <= set(numbers)]
    return fitting[0] if len(fitting) == 1 else units


def _assemble(units: list[str], links: list[_Link], origin: Origin) -> Adjacency:
    if not units:
        raise ValueError("the file holds no links.")
    table = pd.DataFrame(links, columns=["line", "unit", "neighbour", "weight"])
    ids = as_index(map(_plain, units))
    if not ids.is_unique:
        raise ValueError(f"the ids {listing(ids[ids.duplicated()])} are spelt in two ways.")
    for position, end in (("row", "unit"), ("column", "neighbour")):
        codes, words = pd.factorize(table[end])
        table[position] = locate(as_index(map(_plain, words)), ids)[codes]
    loops = (table["row"] == table["column"]) & (table["weight"] != 0)
    is_kernel = loops.sum() == len(ids)
    for bad, fault in (
        (table["column"] < 0, "names a neighbour that has no entry of its own"),
        (table.duplicated(["row", "column"]), "repeats a neighbour"),
        (loops & (not is_kernel), "has a self-neighbour"),
    ):
        if bad.any():
            first = table[bad].iloc[0]
            raise ValueError(f"line {first['line']} {fault}: {listing([first['neighbour']])}.")
    if all(_PLAIN_INTEGER.fullmatch(unit) for unit in ids):
        ids = as_index(map(canonical, ids))
    weights = np.asarray(table["weight"], float)
    matrix = sparse.csr_array((weights, (table["row"], table["column"])), (len(ids),) * 2)
    return Adjacency(matrix, ids, origin=origin)
