"""The formats that libpysal reads, with checks for what it would pass over in silence."""

import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from io import StringIO
from pathlib import Path
from typing import Any

import pandas as pd
from scipy import io, sparse

from .._messages import listing
from .adjacency import Adjacency, Origin, from_libpysal
from .ids import as_index
from .text_files import Line

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][-+]?[0-9]+)?")
_R_VECTOR = re.compile(r"\b(num|adj|weights)=(?:c\(([^()]*)\)|([0-9]+:[0-9]+))")


def read_stata(lines: Iterator[Line]) -> Adjacency:
    """As `spmat export` writes it: the number of units, then each id with its row or neighbours."""
    found = list(lines)
    _require_numbers(found)
    if not found or len(found[0][1]) != 1 or not found[0][1][0].isdigit():
        raise ValueError("line 1 must be the number of units.")
    size = int(found[0][1][0])
    rows = found[1:]
    if len(rows) != size or not rows:
        raise ValueError(
            f"line {found[0][0]} declares {size} units, but {len(rows)} lines follow. The file "
            "may be truncated."
        )
    is_matrix = len(rows[0][1]) > 1 and float(rows[0][1][1]) == 0
    for number, words in rows:
        if is_matrix and (len(words) != size + 1 or min(map(float, words[1:])) < 0):
            raise ValueError(f"line {number} must be an id and {size} weights of at least zero.")
        if not is_matrix and len(set(words)) < len(words):
            raise ValueError(
                f"line {number} must be an id and its distinct neighbours, or an id and its row "
                "of a matrix whose diagonal is zero."
            )
    ids = pd.Index([float(words[0]) for _, words in rows])
    if not ids.is_unique:
        raise ValueError(f"line {rows[ids.duplicated().argmax()][0]} repeats an id.")
    return _read_text(_joined(found), "stata_text", Origin())


def read_geobugs(lines: Iterator[Line]) -> Adjacency:
    """An R list of `num`, `adj` and perhaps `weights`, from GeoBUGS or from R's dput."""
    text = "".join("".join(words).partition("#")[0] for _, words in lines)
    vectors = {
        name: _r_numbers(name, items or span) for name, items, span in _R_VECTOR.findall(text)
    }
    if not {"num", "adj"} <= set(vectors) or ("weights=" in text and "weights" not in vectors):
        raise ValueError(
            "it must be list(num = c(...), adj = c(...)), with or without weights = c(...). The "
            "file may be truncated."
        )
    links = int(sum(vectors["num"]))
    for name in set(vectors) - {"num"}:
        if len(vectors[name]) != links:
            raise ValueError(f"num adds up to {links}, but {name} has {len(vectors[name])} items.")
    # libpysal would read .5 as 5, and stumble over the rest of what R writes.
    parts = [f"{name}=c({','.join(map(repr, numbers))})" for name, numbers in vectors.items()]
    return _read_text(f"list({','.join(parts)})\n", "geobugs_text", Origin(numbered=True))


def read_matrix_market(lines: Iterator[Line]) -> Adjacency:
    """By libpysal's own means, which it calls in a way that SciPy has deprecated."""
    found = list(lines)
    if not found or found[0][1][0] != "%%MatrixMarket":
        raise ValueError("line 1 must begin with %%MatrixMarket.")
    entries = [line for line in found if not line[1][0].startswith("%")]
    _require_numbers(entries)  # or 0,5 would be read as 0
    for number, words in entries[2:]:
        if len(words) != len(entries[1][1]):
            raise ValueError(f"line {number} has not as many numbers as line {entries[1][0]}.")
    with _failures():
        text = StringIO(_joined([found[0], *entries]))
        matrix = sparse.csr_array(io.mmread(text, spmatrix=False))
    return Adjacency(matrix, pd.RangeIndex(1, matrix.shape[0] + 1), origin=Origin(numbered=True))


def read_matlab(path: Path) -> Adjacency:
    """Not through libpysal, which takes the first variable, and fails if it is sparse."""
    with _failures():
        variables = io.loadmat(path, spmatrix=False)
    matrices = {
        name: value
        for name, value in variables.items()
        if getattr(value, "ndim", 0) == 2 and value.shape[0] == value.shape[1] > 1
    }
    if len(matrices) != 1:
        raise ValueError(
            f"it must hold one square matrix, but has {listing(matrices) or 'none'}. Pass "
            "scipy.io.loadmat(path)[name] as the graph."
        )
    (matrix,) = matrices.values()
    ids = pd.RangeIndex(matrix.shape[0])
    return Adjacency(sparse.csr_array(matrix), ids, origin=Origin(numbered=True))


def read_swm(path: Path) -> Adjacency:
    with _reader(path, "swm") as reader:
        weights = reader.read()
    return _of_weights(weights, Origin(reader.varName))


def read_dbf(path: Path) -> Adjacency:
    with _reader(path, "arcgis_dbf") as reader:
        weights = reader.read()
        id_column = reader.file.header[-3]
    return _of_weights(weights, Origin(id_column, unnamed=None))


def read_lotus(path: Path) -> Adjacency:
    with _reader(path, "wk1") as reader:
        weights = reader.read()
    return _of_weights(weights, Origin(unnamed=None))


def read_parquet(path: Path) -> Adjacency:
    from libpysal import graph

    with _failures():
        return from_libpysal(graph.read_parquet(path))


def _require_numbers(lines: list[Line]) -> None:
    for number, words in lines:
        for word in set(words):
            if not _NUMBER.fullmatch(word):
                raise ValueError(
                    f"line {number} holds {word!r}, but must hold only numbers, with spaces "
                    "between them and a point as the decimal mark."
                )


def _r_numbers(name: str, items: str) -> list[float]:
    numbers: list[float] = []
    for item in items.replace("L", "").rstrip(",").split(","):
        if span := re.fullmatch(r"([0-9]{1,7}):([0-9]{1,7})", item):
            first, last = int(span[1]), int(span[2])
            step = 1 if first <= last else -1
            numbers += range(first, last + step, step)
        elif _NUMBER.fullmatch(item) and float(item) >= 0:
            numbers.append(int(float(item)) if float(item).is_integer() else float(item))
        else:
            raise ValueError(
                f"{name} holds {item!r}, but must hold numbers of at least zero, with commas "
                "between them and a point as the decimal mark."
            )
    return numbers


def _joined(lines: list[Line]) -> str:
    return "".join(" ".join(words) + "\n" for _, words in lines)


def _read_text(text: str, format: str, origin: Origin) -> Adjacency:
    """libpysal reads only from a path, in the locale's encoding, and without blank lines."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "weights"
        path.write_text(text, encoding="ascii")
        with _reader(path, format) as reader:
            weights = reader.read()
    return _of_weights(weights, origin)


@contextmanager
def _reader(path: Path, format: str) -> Iterator[Any]:
    import libpysal

    with _failures(), warnings.catch_warnings():
        # A model speaks of islands itself, and by id.
        warnings.filterwarnings("ignore", "The weights matrix is not fully connected")
        with closing(libpysal.io.open(str(path), "r", format)) as reader:
            yield reader


@contextmanager
def _failures() -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise ValueError(f"the id {error} is named, but has no entry of its own.") from error
    except ImportError:
        raise
    except Exception as error:  # a damaged file can surface as any error
        raise ValueError(f"it is truncated, damaged or of another format ({error}).") from error


def _of_weights(weights: Any, origin: Origin) -> Adjacency:
    for unit, others in weights.neighbors.items():
        if len(set(others)) < len(others):
            raise ValueError(f"the id {unit} has the same neighbour twice.")
    return Adjacency(sparse.csr_array(weights.sparse), as_index(weights.id_order), origin=origin)
