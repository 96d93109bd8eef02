"""What R's and Python's users write is taken as they mean it, or answered with what to write."""

import inspect
import re

import numpy as np
import pandas as pd
import pytest
from formula_support import RING, TABLE, advised, follow

import spatialzoo as sz
from spatialzoo.models.factory import FACTORIES

FEW = TABLE[["y", "x", "z", "g"]]

# What someone writes, and the formula that the answer must end with.
OPERATORS = {
    "y ~ x^2": "y ~ I(x**2)",
    "y ~ x + (x + 1)^2": "y ~ x + I((x + 1)**2)",
    "y ~ x / 100": "y ~ I(x / 100)",
    "y ~ 2 * x + z": "y ~ I(2 * x) + z",
    "y ~ x + z > 2": "y ~ x + I(z > 2)",
    "y ~ x:(z - 2)": "y ~ x:I(z - 2)",
    "y ~ x - offset(z)": "y ~ x + offset(-z)",
    "y ~ x + 2 * offset(z)": "y ~ x + offset(2 * z)",
    "y + z ~ x": "I(y + z) ~ x",
    "y ~ I(x > 2 & z < 2)": "y ~ I((x > 2) & (z < 2))",
    "y ~ I(flag & street == 2)": "y ~ I(flag & (street == 2))",
    "y ~ I(1.5 < x < 2)": "y ~ I((1.5 < x) & (x < 2))",
    "y ~ I(!flag)": "y ~ I(flag == 0)",
    "y ~ I(g %in% c('a', 'b'))": "y ~ I((g == 'a') | (g == 'b'))",
    "y ~ I(n %% 3)": "y ~ I(n % 3)",
    "y ~ I(x:z)": "y ~ I(x * z)",
    "y ~ h %in% g": "y ~ g / h",
    "y ~ x + town / street": "y ~ x + C(town_street)",
    "y ~ floor area + x": "y ~ `floor area` + x",
    "y ~ data$x": "y ~ x",
}
GROUPS = {
    "y ~ x + (g | town)": "y ~ x + (1 | town) + (1 | town:g)",
    "y ~ (x + z | town)": "y ~ (x + z || town)",
    "y ~ x + re(town/street)": "y ~ x + re(town) + re(town:street)",
    "y ~ x + C(town * street)": "y ~ x + C(town_street)",
    "y ~ x | town + g": "y ~ x + fe(town) + fe(g)",
    "y ~ x | town^street": "y ~ x + fe(town:street)",
    "y ~ z | town[x]": "y ~ z + C(town) + C(town):x",
    "y ~ i(town, ref=20)": "y ~ C(town, contr.treatment(20))",
    "y ~ relevel(factor(g), ref='b')": "y ~ C(g, contr.treatment('b'))",
    "y ~ interaction(g, h)": "y ~ g_h",
}
SMOOTHS = {
    "y ~ s(x)": "y ~ ps(x)",
    "y ~ s(x, k=10, bs='cr')": "y ~ ps(x, k=7)",
    "y ~ s(x, z)": "y ~ te(x, z)",
    "y ~ x + s(g, bs='re')": "y ~ x + re(g)",
    "y ~ x + s(town, bs='re')": "y ~ x + re(town)",
    "y ~ g + s(x, by=g)": "y ~ g + ps(x, by=g)",
    "y ~ s(x, g, bs='fs')": "y ~ ps(x, by=g)",
    "y ~ x + s(region, bs='mrf', xt=list(nb=nb))": "y ~ x + mrf(region)",
    "y ~ x + f(region, model='bym', graph=g)": "y ~ x + bym2(region)",
    "y ~ x + f(town, model='rw2')": "y ~ x + rw(town, order=2)",
    "y ~ s(town, x, bs='re')": "y ~ (0 + x | town)",
    "y ~ s(x) + s(z) + s(x, z)": "y ~ ps(x) + ps(z) + ti(x, z)",
    "y ~ x + pb(x)": "y ~ ps(x)",
    "y ~ ps(x) + te(x, z)": "y ~ ps(x) + ps(z) + ti(x, z)",
    "y ~ ps(x) + ps(x, by=g)": "y ~ ps(x, by=g)",
    "y ~ ps(ps(x))": "y ~ ps(x)",
    "y ~ ps(x):g": "y ~ ps(x, by=g)",
}
FUNCTIONS = {
    "y ~ ifelse(x > 2, 1, 0)": "y ~ I(x > 2)",
    "y ~ ifelse(x > 2, log(x), 0)": "y ~ choice",
    "y ~ cut(x, c(0, 2, Inf))": "y ~ x_class",
    "y ~ pmax(x, 2)": "y ~ maximum_x",
    "y ~ log(x, 10)": "y ~ log10(x)",
    "y ~ poly(x, 2, raw=TRUE)": "y ~ x + I(x**2)",
    "y ~ as.numeric(flag)": "y ~ flag",
}
RESPONSES = {
    "cbind(cases, n - cases) ~ x": ("cases ~ x", {"family": "BI", "trials": "n"}),
    "cbind(cases, n) ~ x": ("cases ~ x", {"family": "BI", "trials": "trials"}),
    "cases | trials(n) ~ x + (1 | g)": ("cases ~ x + (1 | g)", {"family": "BI", "trials": "n"}),
    "y | weights(n) ~ x": ("y ~ x", {"case_weights": "n"}),
    "cases | rate(n) ~ x": ("cases ~ x + offset(log(n))", {}),
    "factor(flag) ~ x": ("flag ~ x", {"family": "BI"}),
}


def refusal(formula, factory=sz.models.linear):
    with pytest.raises(ValueError, match="is then") as caught:
        factory(formula, TABLE)
    return str(caught.value)


def params(formula, data=TABLE):
    return sz.estimate(sz.models.linear(formula, data)).params


@pytest.mark.filterwarnings("ignore:The response cases has the same value")
@pytest.mark.parametrize(
    ("formula", "expected"), (OPERATORS | GROUPS | SMOOTHS | FUNCTIONS).items()
)
def test_following_the_advice_gives_a_model(formula, expected):
    message = refusal(formula)
    assert advised(message, TABLE)[0] == expected
    assert "y" in follow(message).named_vars


@pytest.mark.parametrize(("formula", "expected"), RESPONSES.items())
def test_trials_and_weights(formula, expected):
    message = refusal(formula, sz.models.gamlss)
    assert advised(message, TABLE)[::2] == expected
    assert "y" in follow(message, factory=lambda *a: sz.models.gamlss(*a, family="PO")).named_vars


def test_the_advised_groups_tell_apart_codes_with_one_ratio():
    model = follow(refusal("y ~ re(town/street)"))
    assert len(model.coords["town:street"]) == len(TABLE.groupby(["town", "street"])) == 9


@pytest.mark.parametrize("formula", ["y ~ s(x)", "y ~ s(x, by=g)", "y ~ x + (1 | town)"])
def test_a_filter_is_advised_only_terms_that_it_has(formula):
    def spatial_filter(formula, data):
        return sz.models.spatial_filter(formula, data, coords=("z", "class"), max_vectors=2)

    assert "y" in follow(refusal(formula, spatial_filter), factory=spatial_filter).named_vars


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("y - z ~ x", "I(y - z) ~ x"),
        ("y / z ~ x", "I(y / z) ~ x"),
        ("y * z ~ x", "I(y * z) ~ x"),
        ("y^2 ~ x", "I(y * y) ~ x"),
        ("-y ~ x", "I(0 - y) ~ x"),
        ("log(y) - log(z) ~ x", "log(y / z) ~ x"),
        ("y ~ as.factor(town)", "y ~ C(town)"),
        ("y ~ factor(g, levels=c('c', 'a', 'b'))", "y ~ C(g, levels=['c', 'a', 'b'])"),
        ("y ~ class + Q('floor area')", "y ~ `class` + `floor area`"),
        ("y ~ x + (z > 2)", "y ~ x + I(z > 2)"),
        ("y ~ g + h %in% g", "y ~ g + g:h"),
    ],
)
def test_what_has_one_meaning_is_taken(formula, same):
    np.testing.assert_allclose(params(formula), params(same))


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("y ~ .", "y ~ x + z + g"),
        ("log(y) ~ . - z", "log(y) ~ x + g"),
        ("y / z ~ .", "y / z ~ x + g"),
        ("y ~ .^2", "y ~ (x + z + g)**2"),
    ],
)
def test_the_dot(formula, same):
    pd.testing.assert_series_equal(params(formula, FEW), params(same))


def test_the_dot_leaves_out_columns_with_another_role():
    data = TABLE[["cases", "n", "x", "region"]]
    model = sz.models.gamlss(
        "cases ~ . - region + mrf(region)", data, RING, family="BI", trials="n"
    )
    assert model.coords["mu_coef"] == ("Intercept", "x")


def test_a_saved_dot_keeps_its_columns(tmp_path):
    model = sz.models.linear("y ~ .", FEW)
    sz.save(tmp_path / "fit.nc", model, fit := sz.sample(model, random_seed=0))
    np.testing.assert_allclose(
        sz.predict(*sz.load(tmp_path / "fit.nc"), TABLE), sz.predict(model, fit)
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x / z", r"For the ratio write I\(x / z\)"),
        ("y ~ x - z", "removes nothing"),
        ("y ~ x * x", "crosses a term with itself"),
        ("y ~ re(town) + re(street) + town:street", "multiplies the codes"),
        ("y ~ re(town) + ps(x, k=3, by=town)", r"by=C\(town\)"),
        ("y ~ x:I(z > 2)", "get no coefficient"),
    ],
)
def test_a_reading_that_its_writer_may_not_expect_is_named(formula, message):
    with pytest.warns(UserWarning, match=message):
        sz.models.linear(formula, TABLE)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ lag(x)", r"groupby\('place'\)\['x'\].shift\(1\).*durbin=\['x'\]"),
        ("y ~ lag.listw(w, x)", r"durbin=\['x'\]"),
        ("y ~ x + offset(z) + offset(z)", "twice"),
        ("y ~ x + offset(z) - (g + offset(z))", "offset would be lost"),
        ("y ~ x:offset(z)", "cannot be part of an interaction"),
        ("y ~ z | x ~ n", "no instruments"),
        ("y ~ mrf(town/street)", "not nested or crossed"),
        ("y ~ x - nowhere", "no column 'nowhere'"),
    ],
)
def test_what_has_no_spelling_here(formula, message):
    with pytest.raises(ValueError, match=message):
        sz.models.linear(formula, TABLE)


@pytest.mark.parametrize(
    ("factory", "arguments", "message"),
    [
        ("linear", {"weights": "n"}, "case_weights="),
        ("gamlss", {"weights": "n"}, "trials='n'"),
        ("sar", {"listw": RING}, "the argument graph"),
        ("linear", {"family": "poisson"}, "sz.models.gamlss"),
        ("gamlss", {"family": "binomial"}, "Write family='BI'"),
        ("gamlss", {"family": "logit"}, "family='BI' and links={'mu': 'logit'}"),
        ("scaling_factors", {"family": "probit", "region": "g"}, "links={'mu': 'probit'}"),
        ("scaling_factors", {"errors": "student"}, "family='TF'"),
        ("gamlss", {"time": "z"}, r"rw\(year\)"),
        ("linear", {"sigm": "x"}, "Did you mean 'sigma'"),
    ],
)
def test_arguments_of_r(factory, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        getattr(sz.models, factory)("y ~ x", TABLE, **arguments)


def test_each_factory_answers_the_arguments_of_every_other():
    accepted = {name: set(inspect.signature(each).parameters) for name, each in FACTORIES.items()}
    for name, factory in FACTORIES.items():
        for argument in set().union(*accepted.values()) - accepted[name]:
            with pytest.raises(TypeError, match=f"^{name} has no argument '{argument}'") as error:
                factory("y ~ x", TABLE, **{argument: None})
            named = set(re.findall(r"\w+", str(error.value)))
            assert any(argument in accepted[other] for other in named & set(accepted))


def test_a_truncated_response_is_sent_to_gamlss():
    formula = "truncated(y, lower=-99) ~ x"
    with pytest.raises(ValueError, match=r"Pass the formula to sz\.models\.gamlss"):
        sz.models.linear(formula, TABLE)
    sz.models.gamlss(formula, TABLE)


@pytest.mark.parametrize(
    ("response", "ours", "in_gamlss"),
    [
        ("b", {"family": "probit"}, {"family": "BI", "links": {"mu": "probit"}}),
        ("censored(y, upper=1)", {}, {}),
    ],
)
def test_both_remedies_for_fixed_effects_beside_latent_values_agree(response, ours, in_gamlss):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=90), "g": np.arange(90) % 3})
    frame["y"] = frame["x"] + rng.normal(size=90)
    frame["b"] = 1 * (frame["y"] > 0)
    formula = f"{response} ~ x + fe(g)"
    with pytest.raises(ValueError, match=r"cannot absorb 'fe\(g\)'. Write C\(\) for fe\(\)"):
        sz.estimate(sz.models.linear(formula, frame, **ours))
    coded = sz.estimate(sz.models.linear(formula.replace("fe(", "C("), frame, **ours))
    other = sz.estimate(sz.models.gamlss(formula, frame, **in_gamlss))
    assert coded.loglik == pytest.approx(other.loglik, abs=1e-3)


def test_the_advised_sigma_gives_weighted_least_squares():
    fit = sz.estimate(sz.models.linear("y ~ x", TABLE, sigma="offset(-0.5 * log(n))"))
    expected = np.polyfit(TABLE["x"], TABLE["y"], 1, w=np.sqrt(TABLE["n"]))
    np.testing.assert_allclose(fit.params[["beta[x]", "beta[Intercept]"]], expected, atol=1e-5)
