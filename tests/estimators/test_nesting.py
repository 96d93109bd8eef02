"""Which pairs of models `lr_test` takes, and the p-values of it and of `wald_test`."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spatialzoo as sz
from spatialzoo.priors import Fixed, ScaledBeta

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(only a guide|island|estimate of nu|did not converge)"
)
XY = ("east", "north")
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.random((160, 4)), columns=[*XY, "x", "z"])
TABLE["y"] = TABLE.x + np.sin(4 * TABLE.east) + 0.5 * RNG.standard_t(4, 160)
TABLE["n"] = RNG.negative_binomial(2, 0.4, 160)
TABLE["zone"], TABLE["g"] = (5 * TABLE.east).astype(int), RNG.choice(list("abcd"), 160)
NEAR, FAR = (sz.weights.knn(TABLE, XY, k).sparse.toarray() for k in (4, 9))
GAPPY = NEAR * np.outer(*[np.arange(160) >= 4] * 2)
WEST = TABLE[["east"]].to_numpy() < 0.5
LINE = {0: [1], 1: [0, 2], 2: [1, 3], 3: [2, 4], 4: [3]}
RING = LINE | {0: [1, 4], 4: [0, 3]}


def model(factory, formula="y ~ x", *graph, data=TABLE, **options):
    return lambda: getattr(sz.models, factory)(formula, data, *graph, **options)


MODELS = {
    "linear": model("linear"),
    "z": model("linear", "y ~ z"),
    "x, g": model("linear", "y ~ x + g"),
    "x, z": model("linear", "y ~ I(x + z) + I(x - z)", data=TABLE[::-1]),
    "renumbered": model("linear", "y ~ x + z", data=TABLE.sort_values("z", ignore_index=True)),
    "far x": model("linear", "y ~ I(z + 1e6)"),
    "offset": model("linear", "y ~ x + offset(z)"),
    "log": model("linear", "y ~ log(x + 1)"),
    "ps": model("linear", "y ~ ps(x)"),
    "ps east": model("linear", "y ~ x + ps(east, k=7)"),
    "trend": model("pspline", coords=XY),
    "anova": model("pspline", coords=XY, trend="anova", knots=4),
    "re": model("linear", "y ~ x + re(zone)"),
    "levels": model("linear", "y ~ x + C(zone)"),
    "slx": model("linear", "y ~ x", NEAR, durbin=True),
    "sar": model("sar", "y ~ x", NEAR),
    "sar far": model("sar", "y ~ x + z", FAR),
    "sar fixed": model("sar", "y ~ x", NEAR, priors={"rho": Fixed(0.2)}),
    "sar fixed, z": model("sar", "y ~ x + z", NEAR, priors={"rho": Fixed(0.3)}),
    "sar above": model("sar", "y ~ x", NEAR, priors={"rho": ScaledBeta(lower=0.1)}),
    "pair": model("sar", "y ~ x", (FAR, NEAR)),
    "regimes": model("sar", "y ~ x", (NEAR * WEST, NEAR * ~WEST)),
    "sem": model("sem", "y ~ x", NEAR),
    "sem, z": model("sem", "y ~ x + z", NEAR),
    "sem fixed": model("sem", "y ~ x", NEAR, priors={"lam": Fixed(0.2)}),
    "sac": model("sac", "y ~ x", NEAR),
    "sac far": model("sac", "y ~ x", NEAR, error_graph=FAR),
    "durbin": model("sar", "y ~ x", NEAR, durbin=True),
    "partly durbin": model("sar", "y ~ x + z", NEAR, durbin=["z"]),
    "sem islands": model("sem", "y ~ x", GAPPY),
    "durbin islands": model("sar", "y ~ x", GAPPY, durbin=True),
    "durbin zero": model("sar", "y ~ x", GAPPY, durbin=True, islands="zero"),
    "sar islands": model("sar", "y ~ x", GAPPY),
    "student": model("linear", errors="student"),
    "student fixed": model("linear", errors="student", priors={"nu": Fixed(5)}),
    "student fixed, z": model("linear", "y ~ x + z", errors="student", priors={"nu": Fixed(5)}),
    "sigma fixed": model("linear", priors={"sigma": Fixed(1.0)}),
    "sigma z": model("linear", sigma="z"),
    "NO": model("gamlss", "y ~ x + z"),
    "TF": model("gamlss", "y ~ x + z", family="TF"),
    "mrf": model("gamlss", "y ~ x + mrf(zone)", LINE),
    "mrf, z": model("gamlss", "y ~ x + z + mrf(zone)", LINE),
    "ring, g": model("gamlss", "y ~ x + g + mrf(zone)", RING),
    "scaled": model("scaling_factors", "y ~ scaled(x) + mrf(zone)", LINE, region="zone"),
    "filter": model("spatial_filter", "y ~ x", np.maximum(NEAR, NEAR.T), max_vectors=6),
    "PO": model("gamlss", "n ~ x", family="PO"),
    "PO constant": model("gamlss", "n ~ 1", family="PO", links={"mu": "identity"}),
    "PO root": model("gamlss", "n ~ x + z", family="PO", links={"mu": "sqrt"}),
    "NBI": model("gamlss", "n ~ x + z", family="NBI"),
    "ZIP": model("gamlss", "n ~ x", family="ZIP"),
}
NESTED = """linear < slx; linear < sar; linear < sem; sar < sac; sem < sac; sar < sac far
sar < durbin; slx < durbin; sem < durbin; sem islands < durbin islands; sar < pair; sar < regimes
sar fixed < sar; sem fixed < sem; sigma fixed < linear; student fixed < student; linear < student
linear < sigma z; linear < ps; log < ps; ps east < trend; ps east < anova; linear < re; re < levels
linear < x, z; linear < renumbered; offset < x, z; linear < NO; student < TF; linear < mrf
mrf < mrf, z; mrf < scaled; linear < filter; PO < NBI; PO < ZIP; PO constant < PO"""
APART = """z < x, g; far x < x, g; offset < x, g; z < trend; sar < sar far; sar < sem, z
sem < sac far; sem < partly durbin; slx < sac; sem islands < durbin zero; sar islands < durbin zero
sar fixed < sar fixed, z; linear < sar above; linear < student fixed, z; student < sar far
sigma z < x, g; ps east < x, g; re < x, g; mrf < ring, g; re < mrf, z; filter < sar far
ZIP < NBI; PO < PO root"""


def pairs(text):
    return [pair.split(" < ") for pair in text.replace("\n", "; ").split("; ")]


@cache
def fit(name):
    return sz.estimate(MODELS[name]())


@pytest.mark.parametrize(("small", "large"), pairs(NESTED))
def test_nested_models_are_tested_in_one_order(small, large):
    expected = max(2 * (fit(large).loglik - fit(small).loglik), 0)
    assert sz.lr_test(fit(small), fit(large))["statistic"] == pytest.approx(expected)
    with pytest.raises(ValueError, match=r"comes first|are not nested:"):
        sz.lr_test(fit(large), fit(small))


@pytest.mark.parametrize(("small", "large"), pairs(APART))
def test_other_models_are_refused(small, large):
    with pytest.raises(ValueError, match=r"are not nested: .*sz\.compare"):
        sz.lr_test(fit(small), fit(large))


@pytest.mark.parametrize("factory", [sz.models.linear, sz.models.gamlss])
def test_least_squares_has_the_f_test(factory):
    rows = TABLE.iloc[:20]
    small, large = (sz.estimate(factory(formula, rows)) for formula in ("y ~ 1", "y ~ g"))
    expected = stats.f_oneway(*(y for _, y in rows.groupby("g")["y"])).pvalue
    assert sz.lr_test(small, large)["p_value"] == pytest.approx(expected, rel=1e-4)
    names = [f"g[T.{level}]" for level in "bcd"]
    assert sz.wald_test(large, names)["p_value"] == pytest.approx(expected, rel=1e-4)


def test_a_spline_that_is_a_line_is_no_evidence():
    line = TABLE.assign(y=TABLE.x + np.resize([-1, 1], 160)[TABLE.x.rank().astype(int) - 1])
    small, large = (sz.estimate(sz.models.gamlss(f, line)) for f in ("y ~ x", "y ~ ps(x)"))
    found = sz.lr_test(small, large)
    assert found["df"] < 0.05
    assert found["p_value"] > 0.5


@pytest.mark.filterwarnings("ignore:.*(maximum likelihood makes|absorb)")
def test_many_coefficients_warn_where_there_is_no_f_test():
    rows = TABLE.assign(block=np.arange(160) % 40)
    small = sz.estimate(sz.models.linear("y ~ C(block)", rows))
    large = sz.estimate(sz.models.sem("y ~ C(block)", rows, NEAR))
    with pytest.warns(UserWarning, match="41 coefficients for 160 rows the p-value is too small"):
        sz.lr_test(small, large)
    with pytest.warns(UserWarning, match="p-value is too small"):
        sz.wald_test(large, "lam")


def test_a_filter_lacks_the_covariate_that_its_search_dropped(city):
    formula = "CRIME ~ INC + OPEN"
    full = sz.estimate(sz.models.spatial_filter(formula, city.frame, city.graph, varying=["1"]))
    assert full.params["included[OPEN]"] == 0
    with pytest.raises(ValueError, match=r"nested.*OPEN|OPEN.*nested"):
        sz.lr_test(sz.estimate(sz.models.linear(formula, city.frame)), full)
