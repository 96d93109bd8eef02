import pytest
from scipy.sparse.csgraph import connected_components

import spatialzoo as sz


@pytest.mark.parametrize(
    ("load", "rows", "links", "components"),
    [
        (sz.data.columbus, 49, 230, 1),
        (sz.data.lucas, 25_357, 74_874, 1_481),
        (sz.data.germany, 544, 2 * 1_416, 1),
        (lambda: sz.data.germany(west=True), 327, 2 * 822, 1),
    ],
)
def test_frames_align_with_their_graphs(load, rows, links, components):
    data = load()
    assert data.frame.index.tolist() == data.graph.unique_ids.tolist()
    assert (len(data.frame), data.graph.n_edges) == (rows, links)
    assert connected_components(data.graph.sparse)[0] == components
    assert data.credit in repr(data)
    assert data.licence in repr(data)


@pytest.mark.parametrize(("year", "rows"), [(1995, 4130), (1996, 4838), (1997, 5032), (1998, 4378)])
def test_lucas_by_year(year, rows):
    data = sz.data.lucas(year)
    assert len(data.frame) == rows
    assert data.frame.index.tolist() == data.graph.unique_ids.tolist()


def test_a_year_without_a_graph():
    with pytest.raises(ValueError, match=r"1995.*knn"):
        sz.data.lucas(1993)


def test_munich():
    data = sz.data.munich()
    assert (len(data.frame), data.graph.n, data.frame["district"].nunique()) == (3082, 411, 336)
    assert data.shapes.crs is None
    rebuilt = sz.weights.contiguity(data.shapes.sample(frac=1, random_state=0))
    published, found = set(data.graph.adjacency.index), set(rebuilt.adjacency.index)
    assert published < found
    for first, second in found - published:  # they share no vertex, which the published rule asks
        assert data.shapes.geometry[first].intersects(data.shapes.geometry[second])
