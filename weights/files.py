"""Files of weights: which reader takes them, and what their values mean."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from charset_normalizer import from_bytes
from scipy import sparse

from .._messages import count, listing, require_choice, warn
from .._progress import shows_progress
from . import foreign_files, text_files
from .adjacency import Adjacency, checked
from .distances import look_like_distances

if TYPE_CHECKING:
    from libpysal.graph import Graph

_TEXT_READERS: dict[str, Callable[[Iterator[text_files.Line]], Adjacency]] = {
    "gal": text_files.read_gal,
    "gwt": text_files.read_gwt,
    "kwt": text_files.read_gwt,
    "inla": text_files.read_inla,
    "arcgis": text_files.read_arcgis_text,
    "dat": text_files.read_dat,
    "stata": foreign_files.read_stata,
    "geobugs": foreign_files.read_geobugs,
    "mtx": foreign_files.read_matrix_market,
}
_BINARY_READERS: dict[str, Callable[[Path], Adjacency]] = {
    "swm": foreign_files.read_swm,
    "dbf": foreign_files.read_dbf,
    "mat": foreign_files.read_matlab,
    "wk1": foreign_files.read_lotus,
    "parquet": foreign_files.read_parquet,
}
_FORMATS = [*_TEXT_READERS, *_BINARY_READERS]
_OTHER_SUFFIXES = {"graph": "inla", "adj": "inla"}
# A few letters cannot tell one code page from another, so only the western one is considered.
_ENCODINGS = ["utf_8", "latin_1"]
_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]  # whose digits hold zero bytes


@shows_progress("Reading the graph")
def read(
    path: str | os.PathLike[str], format: str | None = None, *, values: str | None = None
) -> "Graph":
    """Read a file of weights, as GeoDa, R, INLA, Stata, WinBUGS, ArcGIS, MATLAB or PySAL left it.

    Ids are integers if all are written as plain integers, and otherwise text. A truncated or
    inconsistent file raises a `ValueError`, with the line number where it has lines.

    Parameters
    ----------
    path
        The file. Text may be in UTF-8, UTF-16, UTF-32 or Latin-1.
    format
        By default the suffix: "gal", "gwt", "kwt", "swm", "dbf", "dat", "mtx", "mat", "wk1" or
        "parquet", and "inla" for .graph and .adj. Text files without a suffix of their own are
        "stata", "geobugs" (WinBUGS) and "arcgis".
    values
        What to make of the links' values: "weights" keeps them, "binary" gives each link the
        weight 1, and "inverse" takes one over a distance. By default they are kept, with a warning
        if they look like distances, which GeoDa writes.

    Returns
    -------
    libpysal.graph.Graph
        With the file's ids.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import spatialzoo as sz
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "map.txt")
    ...     _ = path.write_text("3\\n1 1 2\\n2 2 1 3\\n3 1 2\\n")
    ...     sz.weights.read(path, format="inla").cardinalities.tolist()
    [1, 2, 1]
    """
    adjacency = checked(read_adjacency(path, format, values))
    if unnamed := adjacency.origin.unnamed:
        warn(
            f"{Path(path).name} declares {count(unnamed, 'more unit')} than its links name. They "
            "are islands, which the graph lacks until a model takes their ids from its table."
        )
    return adjacency.to_graph()


def read_adjacency(
    path: str | os.PathLike[str], format: str | None = None, values: str | None = None
) -> Adjacency:
    file = Path(path).expanduser()
    if values is not None:
        require_choice("values", values, ("weights", "binary", "inverse"))
    if format is None:
        format = _format_of(file.name)
    require_choice("format", format, _FORMATS)
    file.open("rb").close()  # so that a missing file is not called damaged
    try:
        if format in _TEXT_READERS:
            adjacency = parse(file.read_bytes(), format)
        else:
            adjacency = _BINARY_READERS[format](file)
        adjacency = _without_kernel_diagonal(adjacency, file.name)
        if values in ("binary", "inverse"):
            return _converted(adjacency, values)
    except ValueError as error:
        raise ValueError(f"{file.name}, read as {format!r}: {error}") from None
    if (
        values is None
        and format not in ("kwt", "parquet")
        and look_like_distances(adjacency.matrix)
    ):
        warn(
            f"The values in {file.name} look like distances, as GeoDa writes them. As weights, "
            "they make the farthest neighbour count most. Use sz.weights.read(path, "
            "values='binary') for equal weights, values='inverse' for one over the distance, or "
            "values='weights' if they are weights."
        )
    return adjacency


def parse(content: bytes, format: str) -> Adjacency:
    """The graph in the bytes of a text file."""
    encodings = _WIDE_ENCODINGS if b"\0" in content[:4] else _ENCODINGS
    readings = from_bytes(content, cp_isolation=encodings, threshold=np.inf)
    if not readings:
        raise ValueError("it is not text, or is truncated.")
    # Ids are no prose to judge a reading by. Latin-1 fits any bytes, but UTF-8 is shorter.
    text = min(map(str, readings), key=len)
    return _TEXT_READERS[format](text_files.split_lines(text))


def _format_of(name: str) -> str:
    suffix = Path(name).suffix.lower().removeprefix(".")
    if suffix in _FORMATS or suffix in _OTHER_SUFFIXES:
        return _OTHER_SUFFIXES.get(suffix, suffix)
    raise ValueError(
        f"{name}: the format cannot be told from the name, as it can from .gal or .gwt. Use "
        "sz.weights.read(path, format=), with 'stata' for Stata, 'geobugs' for WinBUGS, 'inla' "
        f"for INLA, 'arcgis' for ArcGIS, or any of {listing(_FORMATS, len(_FORMATS))}. Read a "
        "table of links with pandas, or polygons with geopandas, and pass that as the graph."
    )


def _without_kernel_diagonal(adjacency: Adjacency, name: str) -> Adjacency:
    """Negative values are those of a precision matrix, which needs its diagonal."""
    matrix = adjacency.matrix
    if not matrix.diagonal().all() or (matrix.data < 0).any():
        return adjacency
    warn(
        f"{name} gives every unit a weight on itself, as kernels do. No unit can be its own "
        "neighbour in a model, so those weights are left out."
    )
    return replace(adjacency, matrix=_between_units(matrix))


def _between_units(matrix: sparse.csr_array) -> sparse.csr_array:
    """Keeps links of value zero, which are distances between units at the same place."""
    links = matrix.tocoo()
    kept = links.row != links.col
    return sparse.csr_array((links.data[kept], (links.row[kept], links.col[kept])), links.shape)


def _converted(adjacency: Adjacency, values: str) -> Adjacency:
    matrix = _between_units(adjacency.matrix).astype(float)
    if values == "inverse" and not matrix.data.all():
        assert adjacency.ids is not None
        rows = np.unique(matrix.tocoo().row[matrix.data == 0])
        raise ValueError(
            f"the ids {listing(adjacency.ids[rows])} have neighbours at the distance 0, which has "
            "no inverse. Use values='binary'."
        )
    matrix.data = 1 / matrix.data if values == "inverse" else np.ones_like(matrix.data)
    return replace(adjacency, matrix=matrix)
