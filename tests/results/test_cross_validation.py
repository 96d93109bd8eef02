import numpy as np
import pandas as pd
import pytest
import zoo
from scipy import stats
from scipy.special import logsumexp
from support import BASE, Dense, estimated_values, long_but

import spatialzoo as sz
from spatialzoo.priors import NormalInverseGamma

pytestmark = pytest.mark.filterwarnings("ignore:In fold", "ignore:Pareto k", "ignore:.*island")
HELD = np.arange(49) % 10 == 0


@pytest.mark.parametrize("method", ["sample", "estimate"])
@pytest.mark.parametrize(
    "name", long_but(["sar", "ps_sem", "gamlss", "spatial_filter"], zoo.ARGUMENTS)
)
def test_a_held_out_response_reaches_no_prediction(name, method):
    changed = zoo.FRAME.assign(HOVAL=zoo.FRAME["HOVAL"] * np.where(np.arange(49) == 10, 3, 1))
    first, second = (
        sz.cross_validate(
            zoo.build(name, frame), folds=[(~HELD, HELD)], method=method, draws=30, random_seed=0
        )
        for frame in (zoo.FRAME, changed)
    )
    assert first.index.equals(zoo.FRAME.index[HELD])
    pd.testing.assert_series_equal(first["prediction"], second["prediction"], check_exact=True)
    assert (first["log"] != second["log"]).tolist() == (first.index == 11).tolist()


def test_a_fold_is_a_fit_without_its_rows_and_then_the_dense_conditional(city):
    dense, train, test = Dense("sar"), city.frame.index[~HELD], city.frame.index[HELD]
    found = sz.cross_validate(dense.model, folds=[(train, test)], method="estimate")
    fit = sz.estimate(sz.models.sar(BASE, city.frame.loc[train], city.graph.subgraph(train)))
    mean, covariance = dense.moments(**estimated_values(fit))
    slopes = np.linalg.solve(covariance[~HELD][:, ~HELD], covariance[~HELD][:, HELD]).T
    centre = mean[HELD] + slopes @ (dense.y - mean)[~HELD]
    sd = np.sqrt(np.diag(covariance[HELD][:, HELD] - slopes @ covariance[~HELD][:, HELD]))
    np.testing.assert_allclose(found["prediction"], centre)
    np.testing.assert_allclose(found["log"], stats.norm.logpdf(dense.y[HELD], centre, sd))


def test_knots_come_from_the_training_rows(city):
    rich = city.frame["INC"] > 20
    with pytest.warns(UserWarning, match="In fold 0: 'INC' lies outside its fitted range"):
        sz.cross_validate(
            sz.models.linear("CRIME ~ ps(INC, k=3)", city.frame),
            folds=[(~rich, rich)],
            method="estimate",
        )


def test_random_folds_groups_and_blocks():
    model, frame = zoo.build("linear", formula="HOVAL ~ INC"), zoo.FRAME
    random, grouped, blocked = (
        sz.cross_validate(model, folds=4, method="estimate", random_seed=1, **options)["fold"]
        for options in ({}, {"groups": "zone"}, {"blocks": ("X", "Y")})
    )
    assert random.index.equals(frame.index)
    assert sorted(random.value_counts()) == sorted(blocked.value_counts()) == [12, 12, 12, 13]
    assert (grouped.groupby(frame["zone"]).nunique() == 1).all()
    spread = [frame.groupby(fold)[["X", "Y"]].var().to_numpy().sum() for fold in (random, blocked)]
    assert spread[1] < spread[0] / 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "at least 2"),
        ({"folds": 50}, "49 rows"),
        ({"folds": [([0, 1, 2], [2, 3])]}, "same ids: 3"),
        ({"folds": [([0, 1], [49])]}, "positions from 0 to 48"),
        ({"groups": "side"}, "No held-out row can be predicted"),
        ({"groups": "side", "blocks": ("X", "Y")}, "only one"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        sz.cross_validate(zoo.build("sar"), **options)


def test_importance_sampled_leave_one_out_against_exact_refits():
    """p(y_i | the rest) is p(y) over its integral in y_i, and each is a quadrature over rho."""
    dense = Dense(
        "sar",
        priors={
            "beta": NormalInverseGamma(0, 10, 2, 100),
            "rho": sz.priors.ScaledBeta(1, -0.9, 0.9),
        },
    )
    found = sz.loo(dense.model, sz.sample(dense.model, 10_000, random_seed=0))
    rho, weights = np.polynomial.legendre.leggauss(60)
    shapes = [np.linalg.inv(dense.filters(rho=0.9 * r)[0]) for r in rho]
    shapes = [50 * each @ (np.eye(49) + 10 * dense.X @ dense.X.T) @ each.T for each in shapes]

    def evidence(rows):
        densities = [
            stats.multivariate_t(shape=shape[rows][:, rows], df=4).logpdf(dense.y[rows])
            for shape in shapes
        ]
        return logsumexp(densities, b=weights)

    whole = evidence(np.ones(49, bool))
    gaps = found.elpd_i.values - [whole - evidence(np.arange(49) != i) for i in range(49)]
    assert np.abs(gaps[found.pareto_k.values < 0.5]).max() < 0.02
    trusted = found.pareto_k.values < 0.7  # the others get a warning
    assert trusted.sum() >= 47
    assert abs(gaps[trusted].sum()) < 0.05


@pytest.mark.parametrize("islands", ["mean", "zero"])
def test_rows_that_lose_their_neighbours_do_not_pull_rho_to_zero(islands):
    rng, rho, n = np.random.default_rng(0), 0.7, 1000
    partner, x = np.arange(n) ^ 1, rng.normal(size=n)
    shocks = 30 + x + rng.normal(size=n)
    frame = pd.DataFrame({"x": x, "y": (shocks + rho * shocks[partner]) / (1 - rho**2)})
    model = sz.models.sar("y ~ x", frame, {i: [j] for i, j in enumerate(partner)}, islands=islands)
    held = np.arange(n) % 10 == 0
    found = sz.cross_validate(model, folds=[(~held, held)], method="estimate")
    # Given its partner a row has the variance 1 / (1 + rho^2); with rho at zero the error is over 7.
    squares = (found["observed"] - found["prediction"]) ** 2
    assert abs(squares.mean() - 1 / (1 + rho**2)) < 4 * squares.sem()
