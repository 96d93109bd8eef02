"""Files of weights as other programs write them, and as people save them again."""

import struct

import libpysal
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse
from scipy.spatial.distance import cdist
from support import nearest

import spatialzoo as sz

WEIGHTED = {(1, 2): 0.25, (1, 3): 0.75, (2, 1): 1.0, (3, 1): 0.5, (3, 4): 0.5, (4, 3): 1.0}
BINARY = dict.fromkeys(WEIGHTED, 1.0)
MATRIX = np.array([[WEIGHTED.get((i, j), 0) for j in range(1, 5)] for i in range(1, 5)])
LINKS = "".join(f"{i} {j} {weight}\n" for (i, j), weight in WEIGHTED.items())
TEXTS = {
    "gal": ("0 4 Straße id\n1 2\n2 3\n2 1\n1\n3 2\n1 4\n4 1\n3\n", BINARY),
    "gwt": ("0 4 Straße id\n" + LINKS, WEIGHTED),
    "kwt": ("0 4 Straße id\n" + LINKS, WEIGHTED),
    "dat": (LINKS, WEIGHTED),
    "arcgis": ("Straße\n" + LINKS, WEIGHTED),
    "inla": ("4 # Straßen\n1 2 2 3\n2 1 1\n3 2 1 4\n4 1 3\n", BINARY),
    "mtx": ("%%MatrixMarket matrix coordinate real general\n% Straße\n4 4 6\n" + LINKS, WEIGHTED),
    "stata": ("4\n1 0 .25 .75 0\n2 1 0 0 0\n3 .5 0 0 .5\n4 0 0 1 0\n", WEIGHTED),
    "geobugs": (
        "list(num = c(2, 1, 2, 1),\nadj = c(2, 3, 1, 1, 4, 3),\n"
        "weights = c(.25, 0.75, 1, 0.5, 0.5, 1),\nsumNumNeigh = 6)\n",
        WEIGHTED,
    ),
}
SAVED_AGAIN = {
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "marked": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "unmarked utf-16": lambda text: text.encode("utf-16-be"),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "padded": lambda text: ("\n" + text.replace(" ", "  ").replace("\n", " \n\n ")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
}


def links(graph):
    return graph.adjacency[graph.adjacency > 0].to_dict()


@pytest.fixture
def write(tmp_path):
    def to_file(name, content):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return to_file


@pytest.mark.parametrize("variant", SAVED_AGAIN)
@pytest.mark.parametrize("format", TEXTS)
def test_every_text_format_however_it_was_saved(write, format, variant):
    text, expected = TEXTS[format]
    assert links(sz.weights.read(write("w.txt", SAVED_AGAIN[variant](text)), format)) == expected


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: "",
        lambda text: text[: len(text) * 3 // 5].rstrip("0123456789. "),
        lambda text: text.replace(" ", ";"),
        lambda text: text.replace(".", ",") if "." in text else "",
    ],
    ids=["empty", "truncated", "semicolons", "decimal commas"],
)
@pytest.mark.parametrize("format", [name for name in TEXTS if name not in ("dat", "arcgis")])
def test_spoilt_text_is_refused_with_its_cause(write, format, spoil):
    with pytest.raises(ValueError, match=r"w\.txt.*(line \d|truncated|decimal mark)"):
        sz.weights.read(write("w.txt", spoil(TEXTS[format][0])), format)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1", "utf-16", "utf-16-le", "utf-32"])
def test_ids_with_accents(write, encoding):
    path = write("w.gal", "2\nÅre 1\nCoruña\nCoruña 1\nÅre\n".encode(encoding))
    assert sz.weights.read(path).unique_ids.tolist() == ["Åre", "Coruña"]


@pytest.mark.parametrize(
    ("name", "format", "text"),
    [
        ("w.gal", None, '0 2 "my layer" "MY ID"\n1 1\n2\n2 1\n1\n'),
        ("w.gal", None, "3\n1 1\n2\n3 0\n0\n2 1\n1\n"),
        ("w.gwt", None, "1 2 layer ID\n1 2 1\n2 1 1E+00\n"),
        ("w.dat", None, "  1.0000000e+00  2.0000000e+00  1.0000000e+00\n  2.0000  1.0000  1.0\n"),
        ("w.adj", None, "3\n2 1\n1 3 0 1 1 2"),
        ("w.txt", "stata", "3\n1 2\n2 1\n3\n"),
        ("w", "geobugs", 'structure(list(adj = 2:1, num = c(1L, 1L, 0L)), .Names = c("adj"))'),
        ("w.mtx", None, "%%MatrixMarket matrix coordinate pattern symmetric\n2 2 1\n2 1\n"),
    ],
)
def test_dialects(write, name, format, text):
    assert links(sz.weights.read(write(name, text), format)) == {(1, 2): 1, (2, 1): 1}


def test_round_numbers_as_r_prints_them(write):
    graph = sz.weights.read(write("w.gal", "2\n1e+05 1\n7\n7 1\n100000\n"))
    assert links(graph) == {(100000, 7): 1, (7, 100000): 1}


@pytest.mark.parametrize(
    ("format", "text", "message"),
    [
        ("inla", "2\n1 1 3\n2 1 1\n", "line 2 names a neighbour"),
        ("inla", "2\n5 1 6\n6 1 5\n", "numbered from 1 to 2"),
        ("stata", "2\n1 0 -1\n2 1 0\n", "line 2.*at least zero"),
        ("stata", "2\n1 2\n2 1\n3 1\n", "2 units, but 3 lines"),
        ("stata", "2\n1 2\n1 2\n", "line 3 repeats"),
        ("stata", "2\n1 2\n2 9\n", "id 9"),
        ("dat", "1 2 0,5\n", "line 1.*decimal"),
        ("arcgis", "1 2 1\n2 1 1\n", "line 1.*id column"),
        ("swm", "text\n", "damaged"),
    ],
)
def test_inconsistent_files(write, format, text, message):
    with pytest.raises(ValueError, match=message):
        sz.weights.read(write("w.txt", text), format)


def test_a_shared_suffix_needs_a_format(write, tmp_path):
    with pytest.raises(ValueError, match=r"format=.*Stata.*INLA"):
        sz.weights.read(write("w.txt", TEXTS["stata"][0]))
    with pytest.raises(FileNotFoundError):
        sz.weights.read(tmp_path / "absent.swm")


@pytest.mark.parametrize("convert", [np.array, sparse.csc_array])
def test_matlab(tmp_path, convert):
    io.savemat(path := tmp_path / "w.mat", {"n": 4, "W": convert(MATRIX)})
    np.testing.assert_array_equal(sz.weights.read(path).sparse.toarray(), MATRIX)
    io.savemat(path, {"V": MATRIX, "W": MATRIX})
    with pytest.raises(ValueError, match="'V', 'W'"):
        sz.weights.read(path)


def test_arcgis_binary_with_an_island(write):
    content = b"TRACT;Unknown\n" + struct.pack("<2l", 3, 0) + struct.pack("<2l", 30, 0)
    content += struct.pack("<3l2d", 10, 1, 20, 0.5, 0.5) + struct.pack("<3l2d", 20, 1, 10, 0.5, 0.5)
    graph = sz.weights.read(write("w.swm", content))
    assert links(graph) == {(10, 20): 0.5, (20, 10): 0.5}
    assert graph.isolates.tolist() == [30]
    with pytest.raises(ValueError, match="truncated"):
        sz.weights.read(write("w.swm", content[:-12]))


@pytest.mark.parametrize(("suffix", "format"), [("dbf", "arcgis_dbf"), ("wk1", "wk1")])
def test_binary_files_that_libpysal_writes(tmp_path, suffix, format):
    file = libpysal.io.open(str(path := tmp_path / f"w.{suffix}"), "w", format)
    file.write(libpysal.weights.full2W(MATRIX))
    file.close()
    np.testing.assert_allclose(sz.weights.read(path).sparse.toarray(), MATRIX)


def test_parquet_also_of_a_graph_that_was_read(write, tmp_path):
    pytest.importorskip("pyarrow")
    sz.weights.read(write("w.gwt", TEXTS["gwt"][0])).to_parquet(tmp_path / "w.parquet")
    assert links(sz.weights.read(tmp_path / "w.parquet")) == WEIGHTED


def test_a_kernels_diagonal_is_left_out_aloud(write):
    path = write("w.kwt", TEXTS["kwt"][0] + "1 1 1\n2 2 1\n3 3 1\n4 4 1\n")
    with pytest.warns(UserWarning, match="weight on itself"):
        assert links(sz.weights.read(path)) == WEIGHTED


def test_islands_that_a_gwt_file_leaves_out(write):
    assert sz.weights.read(write("w.gwt", "3\n1 3 1\n3 1 1\n")).isolates.tolist() == [2]
    with pytest.warns(UserWarning, match="1 more unit.*islands"):
        assert sz.weights.read(write("w.gwt", "3\na b 1\nb a 1\n")).n == 2


def gwt(values, linked):
    lines = (f"{i} {j} {values[i, j]:.6f}" for i, j in zip(*linked.nonzero(), strict=True))
    return "\n".join([str(len(values)), *lines])


def test_distances_are_not_silently_weights(write):
    points = np.random.default_rng(0).random((60, 2))
    far, linked = cdist(points, points), nearest(points, 5)
    path = write("w.gwt", gwt(far, linked))
    with pytest.warns(UserWarning, match="look like distances"):
        sz.weights.read(path)
    with pytest.warns(UserWarning, match="look like distances"):
        sz.models.sar("y ~ x", pd.DataFrame(points, columns=["x", "y"]), path)
    inverse = 1 / (far + np.eye(60))
    for values, expected in (("weights", far), ("binary", 1), ("inverse", inverse)):
        found = sz.weights.read(path, values=values).sparse.toarray()
        np.testing.assert_allclose(found, expected * linked, rtol=1e-3)
    for weights in (inverse, inverse**2, np.exp(-((far / 0.1) ** 2))):
        sz.weights.read(write("w.gwt", gwt(weights, linked)))


def test_a_distance_of_zero_is_a_link(write):
    path = write("w.gwt", "3\n1 2 0\n2 1 0\n3 3 0\n")
    assert links(sz.weights.read(path, values="binary")) == {(1, 2): 1, (2, 1): 1}
    with pytest.raises(ValueError, match="ids 1, 2 have neighbours at the distance 0"):
        sz.weights.read(path, values="inverse")
