"""A family written outside the package needs only links, a log density and a cdf."""

from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import spatialzoo as sz
from spatialzoo.families.catalogue import find_family
from spatialzoo.families.distribution import FamilyDistribution
from spatialzoo.families.likelihood import Likelihood


class Gumbel(sz.families.Family):
    links: ClassVar = {"mu": "identity", "sigma": "log"}

    def log_density(self, y, mu, sigma):
        z = (y - mu) / sigma
        return -z - pt.exp(-z) - pt.log(sigma)

    def cdf(self, y, mu, sigma):
        return np.exp(-np.exp((mu - y) / sigma))


class Geometric(sz.families.Family):
    links: ClassVar = {"mu": "log"}
    support = sz.families.COUNTS

    def log_density(self, y, mu):
        return y * pt.log(mu) - (y + 1) * pt.log1p(mu)

    def cdf(self, y, mu):
        return 1 - (mu / (1 + mu)) ** np.maximum(np.floor(y) + 1, 0)


class InverseGamma(sz.families.Family):
    links: ClassVar = {"mu": "log", "sigma": "log"}
    support = sz.families.POSITIVE

    def log_density(self, y, mu, sigma):
        return pm.logp(pm.InverseGamma.dist(alpha=sigma, beta=mu), y)

    def cdf(self, y, mu, sigma):
        return stats.invgamma.cdf(y, sigma, scale=mu)


@pytest.mark.parametrize(
    ("family", "parameters", "twin"),
    [
        (Gumbel(), {"mu": [-3, 50], "sigma": 2}, stats.gumbel_r([-3, 50], 2)),
        (Geometric(), {"mu": [0.5, 4]}, stats.nbinom(1, [1 / 1.5, 1 / 5])),
        (InverseGamma(), {"mu": [1, 3], "sigma": 4}, stats.invgamma(4, scale=[1, 3])),
    ],
    ids=["real", "counts", "from PyMC"],
)
def test_the_defaults_supply_the_rest(family, parameters, twin):
    assert find_family(family) is family and family.name == type(family).__name__
    q = np.array([[0.001], [0.3], [0.9]])
    y = twin.ppf(q)
    assert_allclose(family.quantile(q, **parameters), y, rtol=1e-10)
    assert_allclose(family.mean(**parameters), twin.mean(), rtol=1e-8)
    log_density = twin.logpmf if family.support.discrete else twin.logpdf
    assert_allclose(family.log_pdf(y, **parameters), log_density(y), rtol=1e-12)

    draws = family.random(np.random.default_rng(0), (2000, 2), **parameters)
    assert (np.abs(draws.mean(axis=0) - twin.mean()) < 4 * twin.std() / np.sqrt(2000)).all()

    likelihood = Likelihood(family)
    etas = {key: likelihood.links[key].forward(x) for key, x in family.start(draws[:, 0]).items()}
    for key, eta in etas.items():
        score, weight = likelihood.score_and_weight(key, y, etas)
        up, down = (likelihood.given(key, y, etas)(eta + h)[0] for h in (1e-6, -1e-6))
        assert_allclose(score, (up - down) / 2e-6, rtol=1e-6, atol=1e-7)
        assert_array_equal(weight, score**2)


def test_the_default_mean_notices_a_heavy_tail():
    assert InverseGamma().mean(mu=1, sigma=0.9) == np.inf


def test_it_is_a_pymc_distribution():
    variable = FamilyDistribution.dist(Gumbel(), {"mu": 1.0, "sigma": 2.0})
    density = pm.logp(variable, 0.3).eval(mode="FAST_COMPILE")
    assert density == pytest.approx(stats.gumbel_r(1, 2).logpdf(0.3))


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="must name the first of 'mu', 'sigma'"):
        type("Misnamed", (Gumbel,), {"links": {"location": "identity"}})

    class Stacked(Gumbel):
        def log_density(self, y, mu, sigma):
            return pt.stack([y, mu, sigma]).sum()

    with pytest.raises(TypeError, match="only elementwise"):
        Stacked().log_pdf(0, mu=0, sigma=1)
