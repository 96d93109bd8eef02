"""The built-in families, against gamlss.dist and against quadrature."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import spatialzoo as sz
from spatialzoo.families.catalogue import FAMILIES, find_family
from spatialzoo.families.likelihood import Likelihood

REFERENCE = Path(__file__).parents[1] / "reference"

TYPICAL = {
    "NO": (1, 2),
    "TF": (1, 2, 5),
    "SHASHo": (1, 2, 0.5, 0.8),
    "JSU": (1, 2, -0.7, 1.5),
    "LOGNO": (0.5, 0.6),
    "GA": (3, 0.6),
    "IG": (2, 0.7),
    "WEI": (3, 1.7),
    "BCCGo": (3, 0.6, 1.2),
    "BCTo": (3, 0.4, 0.9, 6),
    "BCPEo": (3, 0.5, 1.3, 1.5),
    "ZAGA": (3, 0.6, 0.2),
    "BE": (0.3, 0.35),
    "BEINF": (0.3, 0.35, 0.2, 0.4),
    "PO": (4,),
    "NBI": (4, 0.6),
    "ZIP": (2, 0.3),
    "ZINBI": (4, 0.6, 0.3),
    "BI": (0.3,),
    "BB": (0.3, 0.4),
    "LO": (1, 2),
    "GU": (1, 2),
    "RG": (1, 2),
    "PE": (1, 2, 1.5),
    "SN1": (1, 2, 2.5),
    "ST3": (1, 2, 1.4, 5),
    "SEP3": (1, 2, 0.7, 1.6),
    "GT": (1, 2, 3, 1.7),
    "EXP": (3,),
    "GG": (3, 0.5, -0.8),
    "GIG": (3, 0.8, 1.2),
    "IGAMMA": (3, 0.4),
    "GB2": (3, 2.5, 0.8, 1.6),
    "PARETO2": (3, 0.3),
    "WEI3": (3, 1.7),
    "LOGITNO": (0.3, 0.8),
    "SIMPLEX": (0.3, 2),
    "BEZI": (0.3, 7, 0.2),
    "BEOI": (0.3, 7, 0.2),
    "ZAIG": (2, 0.7, 0.2),
    "NBII": (4, 1.5),
    "GEOM": (4,),
    "PIG": (4, 0.6),
    "SICHEL": (4, 0.8, -1.7),
    "DPO": (4, 1.8),
    "ZAP": (2, 0.3),
    "ZANBI": (4, 0.6, 0.3),
    "ZIBI": (0.3, 0.2),
    "ZABI": (0.3, 0.2),
    "ZIBB": (0.3, 0.4, 0.2),
}
every_family = pytest.mark.parametrize("name", TYPICAL)


def arguments(name, values=None):
    family = FAMILIES[name]
    named = dict(zip(family.links, values or TYPICAL[name], strict=True))
    return family, named | ({"trials": 12} if family.needs_trials else {})


def expectation(family, parameters, function):
    """By SciPy's quadrature of the density, or by its sum."""

    def term(y):
        density = np.exp(family.log_pdf(y, **parameters))
        return np.where(density > 0, density * function(y), 0.0)

    support = family.support
    if support.discrete:
        return term(np.arange(2000.0)).sum()
    ends = np.array([support.lower, parameters["mu"], support.upper])
    with np.errstate(all="ignore"):
        parts = integrate.tanhsinh(term, ends[:-1], ends[1:], rtol=1e-12, minlevel=6).integral
    return parts.sum() + term(np.array(support.atoms)).sum()


@pytest.fixture(scope="module")
def reference():
    table = pd.read_csv(REFERENCE / "families.csv")
    for cell in pd.read_csv(REFERENCE / "families_exceptions.csv").itertuples():
        table.loc[cell.row - 1, cell.column] = cell.exact
    return table.rename(columns={"bd": "trials"})


def test_the_public_families_are_those_of_the_reference(reference):
    assert set(reference["family"]) == set(FAMILIES) == set(TYPICAL)
    assert all(getattr(sz.families, name) is find_family(name) for name in FAMILIES)


def test_default_links_are_those_of_gamlss():
    table = pd.read_csv(REFERENCE / "families_links.csv", index_col="family")
    for name, links in table.iterrows():
        assert FAMILIES[name].links == links.dropna().to_dict()


@every_family
def test_matches_gamlss(reference, name):
    family, names = arguments(name)
    rows = reference[reference["family"] == name]
    parameters = {key: rows[key] for key in names}
    assert_allclose(family.log_pdf(rows["y"], **parameters), rows["logpdf"], rtol=0, atol=1e-7)
    assert_allclose(family.cdf(rows["y"], **parameters), rows["cdf"], rtol=1e-7, atol=1e-300)
    assert_allclose(family.quantile(0.1, **parameters), rows["q10"], rtol=1e-7)
    assert_allclose(family.quantile(0.9, **parameters), rows["q90"], rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *TYPICAL.items(),
        ("BCCGo", (3, 0.3, 0.0)),
        ("BCCGo", (3, 0.1, 1e-6)),
        ("BCCGo", (3, 0.5, -2.0)),
        ("BCTo", (3, 0.3, 0.5, 3)),
        ("BCTo", (3, 0.3, -1.5, 3)),
        ("BCPEo", (3, 0.3, 0.0, 1.4)),
        ("BCPEo", (3, 0.4, -2.5, 0.7)),
        ("BCPEo", (3, 0.2, 0.3, 10)),
        ("NBI", (4, 1e-9)),
        ("BB", (0.3, 1e-9)),
        ("SN1", (1, 2, -30)),
        ("GT", (1, 2, 1e9, 3)),
        *(("GG", (3, 0.5, nu)) for nu in (0.0, 1e-9, -0.004, 0.3, 4)),
        *(("GIG", (3, sigma, nu)) for sigma, nu in ((0.05, 0), (30, -4), (5, 0.2), (1, 300))),
        ("GB2", (3, 2, 1.5, 1e4)),
        *(("LOGITNO", values) for values in ((1e-4, 1.5), (0.9, 0.05), (0.1, 3))),
        ("SIMPLEX", (0.9, 12)),
        ("PIG", (4, 1e-12)),
        *(("SICHEL", values) for values in ((300, 0.02, 2), (4, 1e6, 3), (4, 50, -40))),
        *(
            ("DPO", values)
            for values in ((0.01, 0.5), (4.5, 1e-4), (900, 3), (900, 1e-3), (3, 150))
        ),
        ("ZAP", (1e-12, 0.3)),
        ("ZANBI", (1e-9, 1e8, 0.3)),
        ("ZABI", (1e-12, 0.3)),
    ],
)
def test_total_probability_and_mean(name, values):
    family, parameters = arguments(name, values)
    assert expectation(family, parameters, np.ones_like) == pytest.approx(1, abs=1e-8)
    mean = expectation(family, parameters, lambda y: y)
    assert family.mean(**parameters) == pytest.approx(mean, rel=1e-7)


def test_a_mean_that_does_not_exist():
    assert np.isnan(sz.families.TF.mean(mu=0, sigma=1, nu=1))
    assert_array_equal(sz.families.BCCGo.mean(mu=1, sigma=0.2, nu=[-1, -0.1]), np.inf)
    assert_array_equal(sz.families.BCTo.mean(mu=1, sigma=0.2, nu=[0, 0.2], tau=4), np.inf)
    assert sz.families.BCPEo.mean(mu=1, sigma=0.2, nu=0, tau=0.9) == np.inf
    assert np.isnan(sz.families.ST3.mean(mu=0, sigma=1, nu=[1, 2], tau=1)).all()
    assert np.isnan(sz.families.GT.mean(mu=0, sigma=1, nu=0.5, tau=2))
    assert_array_equal(sz.families.GG.mean(mu=1, sigma=0.5, nu=[-4, -9]), np.inf)
    assert_array_equal(sz.families.GB2.mean(mu=1, sigma=2, nu=1, tau=[0.5, 0.1]), np.inf)
    for family in (sz.families.IGAMMA, sz.families.PARETO2):
        assert_array_equal(family.mean(mu=1, sigma=[1, 1.5]), np.inf)


@pytest.mark.parametrize("shape", [1, 0.5, 1 / 3])
def test_a_weibull_has_no_quantile_below_zero_even_if_the_power_is_whole(shape):
    assert np.isnan(sz.families.WEI.quantile(-0.1, mu=2, sigma=shape))


def test_a_power_exponential_kernel_tends_to_the_uniform():
    parameters = {"mu": 1, "sigma": 1, "nu": 1, "tau": 1e5}
    uniform, y = stats.uniform(0, 1 + np.sqrt(3)), np.array([0.3, 1.2, 2.5])
    assert_allclose(sz.families.BCPEo.log_pdf(y, **parameters), uniform.logpdf(y), rtol=1e-6)
    assert_allclose(sz.families.BCPEo.cdf(y, **parameters), uniform.cdf(y), rtol=1e-6)
    assert_allclose(sz.families.BCPEo.quantile(uniform.cdf(y), **parameters), y, rtol=1e-6)


@every_family
def test_draws_follow_the_cdf(name):
    family, parameters = arguments(name)
    rng, size = np.random.default_rng(1), 20_000
    y = family.random(rng, size, **parameters)
    assert y.shape == (size,)
    family.check_support(y, parameters.get("trials"))
    below, at = family.cdf_below(y, **parameters), family.cdf(y, **parameters)
    assert_array_equal(at > below, family.support.has_mass(y))
    assert stats.kstest(rng.uniform(below, at), "uniform").pvalue > 1e-3


@every_family
def test_methods_broadcast_over_each_argument(name):
    family, parameters = arguments(name)
    y = family.quantile([[0.6], [0.7]], **parameters)
    for key, value in parameters.items():
        wide = parameters | {key: [value] * 3}
        for method in (family.log_pdf, family.cdf, family.cdf_below):
            assert_allclose(method(y, **wide), np.tile(method(y, **parameters), 3), strict=True)
        assert_allclose(family.quantile([[0.6], [0.7]], **wide), np.tile(y, 3), strict=True)
        assert family.mean(**wide).shape == (3,)
        assert family.random(np.random.default_rng(0), **wide).shape == (3,)
        assert family.random(np.random.default_rng(0), size=(2, 3), **wide).shape == (2, 3)


@every_family
def test_the_ends_of_the_support(name):
    family, parameters = arguments(name)
    lower, upper = family.support.lower, parameters.get("trials", family.support.upper)
    outside = [-np.inf, lower - 0.5, upper + 0.5, np.inf]
    assert_array_equal(family.cdf(outside, **parameters), [0, 0, 1, 1])
    assert_array_equal(family.cdf_below(outside, **parameters), [0, 0, 1, 1])
    assert_array_equal(family.log_pdf([*outside, np.nan], **parameters), -np.inf)
    ends = family.quantile([0, 1, -0.1, 1.1, np.nan], **parameters)
    assert_array_equal(ends, [lower, upper, np.nan, np.nan, np.nan])


@every_family
@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(q=st.floats(1e-4, 1 - 1e-4), shifts=st.lists(st.floats(-1.5, 1.5), min_size=4, max_size=4))
def test_the_quantile_inverts_the_cdf(name, q, shifts):
    family, parameters = arguments(name)
    for (key, link), shift in zip(Likelihood(family).links.items(), shifts, strict=False):
        parameters[key] = link.inverse(link.forward(parameters[key]) + shift)
    y = family.quantile(q, **parameters)
    if family.support.discrete:
        assert family.cdf_below(y, **parameters) < q <= family.cdf(y, **parameters) + 1e-12
        if family.cdf(y, **parameters) < 1:
            assert family.quantile(family.cdf(y, **parameters), **parameters) == y
    else:  # between neighbouring floats, as a beta's cdf can be that steep
        left, right = family.cdf(np.nextafter(y, [-np.inf, np.inf]), **parameters)
        assert left - 1e-10 <= q <= right + 1e-10


def test_quantiles_far_out():
    q = np.array([1e-12, 1e-3, 0.5, 1 - 1e-9])
    for sigma in (1e-3, 1.0, 100.0):
        y = sz.families.IG.quantile(q, mu=2, sigma=sigma)
        assert_allclose(stats.invgauss(2 * sigma**2, scale=sigma**-2).cdf(y), q, rtol=1e-7)
    expected = stats.nbinom(0.02, 1 / (1 + 50e6)).ppf(q[:3])
    assert_array_equal(sz.families.NBI.quantile(q[:3], mu=1e6, sigma=50), expected)


def test_a_beta_binomial_with_many_trials_or_many_rows():
    for trials, rows in ((20_000, 5), (30, 70_000)):
        y = np.linspace(0, trials - 1, rows).round()
        masses = stats.betabinom(trials, 3, 7).pmf(np.arange(trials))
        found = sz.families.BB.cdf(y, mu=0.3, sigma=0.1, trials=trials)
        assert_allclose(found, masses.cumsum()[y.astype(int)], rtol=1e-8)


APPROXIMATE = {
    **dict.fromkeys(["NBI", "ZINBI"], ("sigma",)),
    **dict.fromkeys(["BB", "ZIBB", "SICHEL"], ("mu",)),
    **dict.fromkeys(["NBII", "PIG"], ("mu", "sigma")),
    "BCTo": ("nu",),
    "SN1": ("mu", "sigma", "nu"),
}
SQUARED_SCORE = {
    **dict.fromkeys(["SHASHo", "JSU"], ("mu", "sigma", "nu", "tau")),
    **dict.fromkeys(["BB", "ZIBB", "ZANBI"], ("sigma",)),
    **dict.fromkeys(["GIG", "SICHEL"], ("sigma", "nu")),
    "GT": ("tau",),
}


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *(item for item in TYPICAL.items() if not item[0].startswith("BC")),
        ("TF", (0, 1, 400)),
        ("GA", (1, 0.05)),
        ("GG", (3, 0.5, 0.0)),
        ("GG", (3, 0.5, 3)),
        ("DPO", (300, 2)),
        ("DPO", (0.5, 0.4)),
        ("BCCGo", (3, 0.1, 0.0)),
        ("BCTo", (3, 0.1, 0.0, 12)),
        ("BCPEo", (3, 0.1, 0.0, 1.5)),
    ],
)
def test_weights_are_the_expected_squared_score(name, values):
    family, parameters = arguments(name, values)
    likelihood, trials = Likelihood(family), parameters.get("trials")
    etas = {key: link.forward(parameters[key]) for key, link in likelihood.links.items()}
    for key in family.links:

        def scored(y, key=key):
            return likelihood.score_and_weight(key, y, etas, trials)

        score, weight = scored(family.quantile(0.6, **parameters))
        if key in SQUARED_SCORE.get(name, ()):
            assert weight == score**2
            continue
        exact = expectation(family, parameters, lambda y: scored(y)[0] ** 2)
        roughness = 0.6 if (name, key) == ("PIG", "sigma") else 0.3  # that one is borrowed from NBI
        assert weight == pytest.approx(
            exact, rel=roughness if key in APPROXIMATE.get(name, ()) else 1e-6
        )


@every_family
def test_starting_values_give_a_finite_likelihood(name):
    family, parameters = arguments(name)
    trials = {"trials": 12} if family.needs_trials else {}
    draws = family.random(np.random.default_rng(2), 200, **parameters)
    degenerate = [[0.0] * 5, [1.0] * 5, [0.1] * 7, [12.0] * 5, [0.0, 1.0], draws[:1], draws * 1e9]
    for y in (draws, *degenerate):
        if family.support.contains(y, **trials).all():
            start = family.start(y, **trials)
            assert np.isfinite(family.log_pdf(y, **start, **trials)).all()
            for key, link in Likelihood(family).links.items():
                assert np.isfinite(link.forward(start[key]))


def test_a_response_outside_the_support_is_described():
    y, ids = np.r_[np.zeros(3082), 1.0], pd.Index([f"h{i}" for i in range(3083)])
    message = r"'rent'.*family GA.*above 0.*3,082 rows \(ids 'h0', 'h1'.*3,077 more"
    with pytest.raises(ValueError, match=message):
        sz.families.GA.check_support(y, None, "rent", ids)
    with pytest.raises(ValueError, match=r"whole numbers.*2 rows \(ids 1, 2\)"):
        sz.families.PO.check_support([1, 2.5, np.inf])
    with pytest.raises(ValueError, match=r"number of trials, in 1 row \(ids 0\)"):
        sz.families.BI.check_support([4, 3], [3, 3])
    with pytest.raises(ValueError, match="trials of 'y' must be whole"):
        sz.families.BI.check_support([1, 1], [3, 2.5])
    with pytest.raises(ValueError, match="BB needs trials"):
        sz.families.BB.check_support([1, 1])


def test_an_unknown_family():
    with pytest.raises(ValueError, match="Did you mean 'BCCGo'"):
        find_family("BCCG")
    with pytest.raises(TypeError, match=r"write GA\(\)"):
        find_family(type(sz.families.GA))
    with pytest.raises(TypeError, match="must be a name"):
        find_family(special.gamma)
