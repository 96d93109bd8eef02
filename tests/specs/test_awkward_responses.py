"""Responses and new rows that would mislead a model get the right answer, or a warning."""

import numpy as np
import pandas as pd
import pytest
import zoo
from support import assert_mean

import spatialzoo as sz

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.random((200, 2)), columns=["east", "north"])
FRAME["x"], FRAME["e"] = RNG.normal(size=200), RNG.standard_t(4, 200)
GRAPH = sz.weights.delaunay(FRAME, ("east", "north"))
FACTORIES = {
    "sar": lambda frame, **more: sz.models.sar("y ~ x", frame, GRAPH, **more),
    "ps": lambda frame, **more: sz.models.linear("y ~ ps(x, k=4)", frame, **more),
    "filter": lambda frame, **more: sz.models.spatial_filter(
        "y ~ x", frame, GRAPH, max_vectors=3, **more
    ),
    "gamlss": lambda frame: sz.models.gamlss("y ~ x", frame),
}
Y = FRAME["x"] + FRAME["e"]


@pytest.mark.parametrize("name", FACTORIES)
@pytest.mark.parametrize(
    ("y", "message"),
    [
        (Y > 0, "only two values, 0 and 1.*'BI'"),
        (Y.clip(0), "same value, 0, in 102 of 200 rows.*censored"),
        (Y.clip(upper=Y.quantile(0.97)), "in 6 of 200 rows"),
        (Y.mask(FRAME["east"] < 0.1, 0.5), "same value, 0.5"),
    ],
    ids=["binary", "zeros", "top-coded", "filled in"],
)
def test_ties_are_named(name, y, message):
    with pytest.warns(UserWarning, match=message):
        FACTORIES[name](FRAME.assign(y=y))


def test_rounding_and_families_with_masses_are_no_heap():
    assert sz.estimate(FACTORIES["sar"](FRAME.assign(y=(2 * Y).round()))).converged
    model = sz.models.gamlss("y ~ x", FRAME.assign(y=Y.clip(0)), family="ZAGA")
    assert sz.estimate(model).converged


@pytest.mark.parametrize("fit", [sz.estimate, zoo.draw])
@pytest.mark.parametrize("name", FACTORIES)
@pytest.mark.filterwarnings("ignore:The chains mix poorly")
def test_a_gross_outlier_is_named(name, fit):
    with pytest.warns(UserWarning, match="1 gross outlier, at id 17.*student"):
        fit(FACTORIES[name](FRAME.assign(y=Y.mask(FRAME.index == 17, 300))))


@pytest.mark.parametrize(
    ("name", "slope", "sigma"),
    [
        ("ps", 1, "1"),
        ("ps", 1e4, "1"),
        pytest.param("ps", 1, "east", marks=pytest.mark.long),
        ("filter", 1, "1"),
    ],
)
@pytest.mark.filterwarnings("ignore:The chains mix poorly")
def test_student_errors_give_one_sigma_however_wild_a_value_is(name, slope, sigma):
    """With nu fixed, a far outlier adds the same power of sigma wherever it lies."""
    found = []
    for wild in (1e3, 1e9):
        y = slope * FRAME["x"] + FRAME["e"] + wild * (FRAME.index == 17)
        options = {"errors": "student", "sigma": sigma, "priors": {"nu": sz.priors.Fixed(4)}}
        fit = sz.sample(FACTORIES[name](FRAME.assign(y=y), **options), 300, chains=1, random_seed=0)
        draws = fit.posterior
        found.append(np.log(draws["sigma"]) if sigma == "1" else draws["sigma_beta"] @ _MIDDLE)
    assert_mean(found[1] - found[0], 0)
    assert abs(found[1].mean()) < 3 * found[1].std() < 0.3


_MIDDLE = pd.Series([1, 0.5], pd.Index(["Intercept", "east"], name="sigma_coef")).to_xarray()


@pytest.mark.parametrize("name", ["sar", "filter"])
def test_rows_numbered_from_zero_again_are_named_unless_meant(name):
    frame = FRAME.assign(y=Y)
    model = FACTORIES[name](frame)
    fit, new = sz.estimate(model), frame[-3:].reset_index(drop=True)
    calls = (
        lambda **more: sz.predict(model, fit, new, **more),
        lambda **more: sz.quantiles(model, fit, 0.5, new, **more),
        lambda **more: sz.scores(model, fit, new, **more),
    )
    for call in calls:
        with pytest.warns(UserWarning, match="3 rows with the id of a fitted row.*replace=True"):
            warned = call()
        np.testing.assert_array_equal(call(replace=True), warned)
    same = frame[:3].assign(x=frame["x"].astype("float32"), y=np.nan)
    np.testing.assert_allclose(
        sz.predict(model, fit, same), sz.predict(model, fit)[..., :3], atol=1e-5
    )


def test_ids_do_not_matter_without_a_graph():
    model = FACTORIES["gamlss"](FRAME.assign(y=Y))
    fit = sz.estimate(model)
    found = sz.predict(model, fit, FRAME[-3:].reset_index(drop=True)).squeeze()
    np.testing.assert_allclose(found, fit.fitted[-3:])


@pytest.mark.parametrize(("family", "wild"), [("NO", 60), ("PO", 999)])
def test_an_outlier_beyond_the_digits_of_the_cdf_is_named(family, wild):
    y = np.random.default_rng(0).poisson(4, 2000) + (family == "NO") * RNG.random(2000)
    frame = pd.DataFrame({"y": np.r_[4 + 2 * wild, y[1:]]})
    with pytest.warns(UserWarning, match="1 gross outlier, at id 0"):
        sz.estimate(sz.models.gamlss("y ~ 1", frame, family=family))


def test_a_level_is_the_same_in_another_dtype():
    frame = FRAME.assign(y=Y, g=pd.Categorical(np.arange(200) % 3))
    model = sz.models.sar("y ~ g", frame, GRAPH)
    fit = sz.estimate(model)
    found = sz.predict(model, fit, frame.astype({"g": float}))
    np.testing.assert_allclose(found, sz.predict(model, fit))


@pytest.mark.parametrize("factory", ["sar", "sem"])
def test_under_student_errors_only_an_outlier_that_did_not_spread_is_named(city, factory):
    weights = city.graph.transform("r").sparse.toarray()
    errors, slip = np.random.default_rng(0).standard_t(4, 49), 1000.0 * (np.arange(49) == 16)

    def fit(y):
        build = getattr(sz.models, factory)
        return sz.sample(
            build("z ~ 1", city.frame.assign(z=y), city.graph, errors="student"),
            100,
            chains=1,
            random_seed=0,
        )

    spread = np.linalg.inv(np.eye(49) - 0.5 * weights)
    fit(spread @ (errors + slip))
    with pytest.warns(
        UserWarning, match="gross outlier, at id 17, that its neighbours do not share"
    ):
        fit(spread @ errors + slip)
