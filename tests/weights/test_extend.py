"""New rows are linked as the old ones are."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import haversine_distances

import spatialzoo as sz

XY = ["east", "north"]
ALL = pd.DataFrame(np.random.default_rng(0).random((230, 2)), columns=XY).rename("h{}".format)
OLD, NEW = ALL.iloc[:200], ALL.iloc[200:]
AMONG, TO_OLD = cdist(OLD, OLD) + np.diag(np.full(200, 1e3)), cdist(NEW, OLD)


def nearest(distances, k):
    return 1.0 * (distances <= np.sort(distances, axis=1)[:, [k - 1]])


def standardised(weights):
    return weights / weights.sum(axis=1, keepdims=True)


def blocks(graph, old=OLD, new=NEW, coords=XY, **options):
    """The weights of the old rows and of the new, on the old ones."""
    whole = sz.weights.extend(graph, old, new, coords, **options)
    matrix = whole.adjacency.unstack(fill_value=0).reindex(columns=whole.unique_ids, fill_value=0)
    assert not matrix[new.index].any(axis=None)
    return (matrix.loc[rows.index, old.index].to_numpy() for rows in (old, new))


RULES = {
    "nearest": lambda d: nearest(d, 6),
    "one nearest": lambda d: nearest(d, 1),
    "scaled": lambda d: 0.01 * nearest(d, 3),
    "band": lambda d: 1.0 * (d < 0.2),
    "standardised band": lambda d: standardised(1.0 * (d < 0.2)),
    "inverse distance": lambda d: nearest(d, 5) / np.maximum(d, AMONG.min()),
    "standardised Gaussian": lambda d: standardised(nearest(d, 8) * np.exp(-50 * d**2)),
    "exponential band": lambda d: (d < 0.2) * np.exp(-7 * d),
    "triangular": lambda d: nearest(d, 5) * (1 - d),
}


@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
def test_a_rule_is_followed(rule):
    weights = rule(AMONG)
    old, new = blocks(pd.DataFrame(weights, OLD.index, OLD.index).iloc[::-1])
    np.testing.assert_array_equal(old, weights)
    np.testing.assert_allclose(new, rule(TO_OLD), rtol=0.01)


def test_other_graphs_of_near_rows_give_their_usual_number_of_links():
    one_way = nearest(AMONG, 4)
    timed = OLD.assign(day=range(200))
    for graph, k in (
        (sz.weights.delaunay(OLD, XY), 6),
        (np.maximum(one_way, one_way.T), 5),
        (sz.weights.earlier(timed, XY, "day", 15), 15),
    ):
        np.testing.assert_array_equal(list(blocks(graph))[1], nearest(TO_OLD, k))


def test_a_graph_on_the_globe_is_recognised():
    old, new = (10 * rows.set_axis(["lon", "lat"], axis=1) + [0, 60] for rows in (OLD, NEW))
    graph = sz.weights.knn(old, ("lon", "lat"), 5, metric="haversine")
    arcs = haversine_distances(*(np.radians(rows[["lat", "lon"]]) for rows in (new, old)))
    np.testing.assert_array_equal(
        list(blocks(graph, old, new, ("lon", "lat")))[1], nearest(arcs, 5)
    )


def test_a_second_sale_of_a_house_gets_a_finite_weight():
    weights = nearest(AMONG, 5) / AMONG
    _, new = blocks(weights, new=OLD.iloc[:3].rename("again {}".format))
    np.testing.assert_allclose(new.diagonal(), weights.max())


def test_a_graph_without_a_rule_warns():
    rng = np.random.default_rng(0)
    shuffled = rng.permutation(200)
    with pytest.warns(UserWarning, match="does not link rows that are near"):
        list(blocks(nearest(AMONG, 4)[shuffled][:, shuffled]))
    weights = nearest(AMONG, 4) * rng.random((200, 200))
    with pytest.warns(UserWarning, match="weights cannot be told"):
        _, new = blocks(weights)
    np.testing.assert_allclose(new.sum(axis=1), np.median(weights.sum(axis=1)))


def test_values_under_weights_that_are_not_standardised():
    rng = np.random.default_rng(1)
    table = ALL.assign(x=rng.standard_normal(230))
    links = np.zeros((230, 230))
    links[:, :200] = nearest(np.vstack([AMONG, TO_OLD]), 6)
    table["y"] = np.linalg.solve(np.eye(230) - 0.1 * links, 4 + table.x + rng.normal(0, 0.1, 230))
    old, new = table.iloc[:200], table.iloc[200:]
    graph = sz.weights.knn(old, XY)
    model = sz.models.sar("y ~ x", old, graph, row_standardize=False)
    values = sz.predict(
        model, sz.estimate(model), new, graph=sz.weights.extend(graph, old, new, XY)
    )
    np.testing.assert_allclose(values.squeeze(), new.y, atol=0.4)
