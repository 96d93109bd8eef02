"""The cdf far out and at the limits of a family, and the sums and integrals behind it."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats
from test_families import TYPICAL, arguments

import spatialzoo as sz
from spatialzoo.families.bessel import log_bessel
from spatialzoo.families.catalogue import FAMILIES
from spatialzoo.families.evaluator import for_arrays
from spatialzoo.families.likelihood import Likelihood

CONTINUOUS = [
    *((name, TYPICAL[name]) for name in ("LO", "GU", "RG", "PE", "ST3", "SEP3", "GT")),
    *((name, TYPICAL[name]) for name in ("EXP", "IGAMMA", "GB2", "PARETO2", "WEI3", "LOGITNO")),
    *(("SN1", (0, 1, nu)) for nu in (-3, 0.2, 2, 500)),
    ("GT", (0, 1, 1e8, 2)),
    ("GT", (0, 1, 0.02, 200)),
    ("GB2", (1, 300, 0.01, 0.02)),
    *(("GG", (2, 0.5, nu)) for nu in (0, 1e-6, -0.0099, 0.0101, 1.5, -1, 8)),
    *(("GIG", (2, *shape)) for shape in ((0.8, 1.2), (0.01, -3), (20, -0.2), (1e3, 9))),
    *(("SIMPLEX", values) for values in ((0.02, 4), (0.97, 30), (0.5, 0.1))),
]
DISCRETE = [
    ("NBII", (200, 2)),
    ("GEOM", (30,)),
    ("PIG", (300, 0.02)),
    ("PIG", (3, 8)),
    *(
        ("SICHEL", values)
        for values in ((200, 0.03, 2), (5, 0.5, -30), (5, 1e4, 2), (900, 1e-9, 0))
    ),
    *(("DPO", values) for values in ((200, 0.5), (7.3, 0.2), (3, 400), (3000, 200), (5000, 40))),
    ("ZAP", (150, 1e-200)),
    ("ZAP", (1e-5, 0.3)),
    ("ZANBI", (300, 0.01, 1e-200)),
    ("ZANBI", (1e-3, 1e3, 0.3)),
]


@pytest.mark.parametrize(("name", "values"), CONTINUOUS, ids=str)
def test_both_tails_are_integrals_of_the_density(name, values):
    family, parameters = arguments(name, values)

    def mass(low, high):
        edges = np.linspace(low, high, 9)
        parts = integrate.tanhsinh(
            lambda y: np.exp(family.log_pdf(y, **parameters)), edges[:-1], edges[1:], rtol=1e-11
        )
        return parts.integral.sum()

    for q in (1e-30, 1e-12, 1e-4, 0.05):
        y = family.quantile([q, 3 * q], **parameters)
        assert_allclose(family.cdf(y, **parameters), [q, 3 * q], rtol=1e-8)
        assert_allclose(mass(*y), 2 * q, rtol=1e-8)
    for q in (2.0**-30, 2.0**-10):
        y = family.quantile([1 - 3 * q, 1 - q], **parameters)
        assert_allclose(1 - family.cdf(y, **parameters), [3 * q, q], rtol=1e-8, atol=3e-16)
        assert_allclose(mass(*y), 2 * q, rtol=1e-8)


@pytest.mark.parametrize(("name", "values"), DISCRETE, ids=str)
def test_both_tails_are_sums_of_the_probabilities(name, values):
    family, parameters = arguments(name, values)
    counts = np.arange(16_000.0)
    masses = np.exp(family.log_pdf(counts, **parameters))
    below, above = masses.cumsum(), masses[::-1].cumsum()[::-1]
    y = np.unique(np.geomspace(1, 15_000, 150).astype(int)) - 1
    found = family.cdf(y, **parameters)
    assert_allclose(found, below[y], rtol=1e-9, atol=1e-280)
    far = above[y + 1] < 1e-4
    assert_allclose(1 - found[far], above[y + 1][far], rtol=1e-8, atol=3e-16)
    assert_allclose([family.cdf(each, **parameters) for each in y[::9]], found[::9], rtol=1e-12)


@pytest.mark.parametrize("values", [(3e4, 0.01, 1), (3e4, 1e-5, -0.5), (2e3, 5, -1)])
def test_sichels_cdf_of_counts_too_large_to_sum(values):
    family, parameters = arguments("SICHEL", values)
    below = np.exp(family.log_pdf(np.arange(40_001.0), **parameters)).cumsum()
    y = np.array([16_384, 16_385, 29_000, 30_000, 40_000])
    assert_allclose(family.cdf(y, **parameters), below[y], rtol=1e-8, atol=1e-100)


def test_huge_counts_follow_their_limits():
    q = np.array([0.01, 0.5, 0.99])
    found = sz.families.PIG.quantile(q, mu=1e13, sigma=0.5)
    assert_allclose(found, stats.invgauss(0.5, scale=2e13).ppf(q), rtol=1e-9)
    found = sz.families.DPO.quantile(q, mu=1e14, sigma=4)
    assert_allclose(found, stats.norm(1e14, 2e7).ppf(q), rtol=0, atol=5)


@pytest.mark.parametrize(
    ("mu", "sigma"), [(0.01, 3), (2.5, 1e-3), (59, 1), (61, 1), (130, 2.1), (40, 3000), (2e4, 900)]
)
def test_the_double_poisson_is_normalised_by_its_whole_sum(mu, sigma):
    y = np.arange(100_000.0)
    terms = stats.poisson.logpmf(y, y) - special.kl_div(y, mu) / sigma
    expected = terms - special.logsumexp(terms)
    assert_allclose(sz.families.DPO.log_pdf(y, mu=mu, sigma=sigma), expected, rtol=1e-10, atol=1e-9)
    assert sz.families.DPO.mean(mu=mu, sigma=sigma) == pytest.approx(np.exp(expected) @ y, rel=1e-9)


def test_the_bessel_function_against_scipy_and_where_that_overflows():
    evaluate = for_arrays(lambda v, x: log_bessel(v, x))
    v, x = np.array([-20, -1.3, 0, 1e-3, 0.5, 7])[:, None], np.geomspace(1e-10, 1e8, 40)
    assert_allclose(evaluate(v, x), np.log(special.kve(v, x)), rtol=1e-13, atol=1e-13)
    assert evaluate(5000, 1e-8) == pytest.approx(
        special.gammaln(5000) + 5000 * np.log(2e8) - np.log(2)
    )
    assert np.isnan(evaluate([1, np.inf, np.nan], [0, 1, 1])).all()


@pytest.mark.parametrize("name", TYPICAL)
def test_the_cdf_is_smooth_in_the_parameters(name):
    """Its differences are what a censored row's score is made of."""
    family, parameters = arguments(name)
    y = family.quantile(np.array([0.02, 0.4, 0.9]), **parameters)
    for key, link in Likelihood(family).links.items():
        etas = link.forward(parameters[key]) + 1e-6 * np.arange(-4, 5)[:, None]
        values = family.cdf(y, **parameters | {key: link.inverse(etas)})
        assert np.abs(np.diff(values, 3, axis=0)).max() < 1e-13


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *(("GIG", (2, *shape)) for shape in ((1e-3, 0), (100, 0.01), (30, -4), (1, 50))),
        *(("GG", (2, 0.5, nu)) for nu in (0, 1e-5, 40)),
        ("GB2", (1, 300, 0.003, 0.002)),
        ("SIMPLEX", (0.95, 30)),
        ("ZANBI", (1e-3, 50, 0.1)),
    ],
    ids=str,
)
def test_draws_follow_the_cdf_at_the_limits(name, values):
    family, parameters = arguments(name, values)
    rng = np.random.default_rng(4)
    y = family.random(rng, 10_000, **parameters)
    ranks = rng.uniform(family.cdf_below(y, **parameters), family.cdf(y, **parameters))
    assert stats.kstest(ranks, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("name", [name for name in TYPICAL if FAMILIES[name].needs_trials])
def test_no_trials_give_zero_for_certain(name):
    family, parameters = arguments(name)
    parameters["trials"] = 0
    assert family.log_pdf(0, **parameters) == pytest.approx(0, abs=1e-14)
    assert_array_equal(family.cdf([-1, 0], **parameters), [0, 1])
    assert family.mean(**parameters) == family.quantile(0.99, **parameters) == 0
    assert_array_equal(family.random(np.random.default_rng(0), 20, **parameters), 0)


@pytest.mark.long
def test_importing_the_families_traces_and_compiles_nothing():
    code = """
from spatialzoo.families import bessel, double_poisson_sums, expression, likelihood, sichel
assert likelihood._programs.cache_info().currsize == 0
assert not any(node.inputs for node in expression._known.values())
for module in (bessel, double_poisson_sums, sichel):
    assert not any(getattr(value, "signatures", None) for value in vars(module).values())
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_weibull_by_its_mean_whose_scale_underflows():
    family, parameters = arguments("WEI3", (1, 0.005))
    power = np.exp(0.005 * special.gammaln(201))  # (1 / scale)^shape
    assert family.cdf(1e-300, **parameters) == pytest.approx(-np.expm1(-power * 10**-1.5))
    family.check_support(family.random(np.random.default_rng(0), 100, **parameters))
