"""Links, scores, and the NumPy evaluator behind them."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytensor.compile.mode import Mode
from scipy import special, stats

import spatialzoo as sz
from spatialzoo.families.catalogue import FAMILIES
from spatialzoo.families.likelihood import Likelihood
from spatialzoo.families.links import LINKS, resolve_links
from spatialzoo.families.special import trigamma

# A parameter's usual value, by its default link.
USUAL = {"identity": 0.8, "log": 1.4, "logit": 0.3}

LIMITS = [
    *(
        (name, {"sigma": 0.3, "nu": nu})
        for name in ("BCCGo", "BCTo", "BCPEo")
        for nu in (0.0, 1e-8, -1e-5, -2.0)
    ),
    *((name, {"sigma": s}) for name in ("NBI", "ZINBI", "BB") for s in (1e-12, 1e-4, 0.01)),
    *(("TF", {"nu": nu}) for nu in (200, 1e4, 1e14)),
    ("BCTo", {"tau": 1e12}),
    ("BCPEo", {"tau": 60, "nu": 3.0}),
    ("GA", {"sigma": 0.1}),
    *(("GG", {"sigma": 0.5, "nu": nu}) for nu in (0.0, 1e-7, -0.2)),
    *(("SN1", {"nu": nu}) for nu in (0.0, -40.0)),
    ("GT", {"nu": 1e12}),
    ("GB2", {"nu": 1e9}),
    *(("GIG", {"sigma": sigma, "nu": nu}) for sigma, nu in ((0.05, 0.0), (1e4, 3.0), (1.0, -40.0))),
    *((name, {"sigma": 1e-12}) for name in ("NBII", "PIG", "SICHEL", "ZANBI", "ZIBB")),
    ("SICHEL", {"mu": 150.0, "sigma": 30.0, "nu": -2.0}),
    *(("DPO", {"mu": mu, "sigma": sigma}) for mu, sigma in ((500.0, 2.0), (5.0, 2e3), (3.0, 0.05))),
    ("ZAP", {"mu": 1e-9}),
]
OTHER_LINKS = [
    ("GA", {"mu": "identity", "sigma": "inverse"}),
    ("NO", {"mu": "log", "sigma": "sqrt"}),
    ("PO", {"mu": "sqrt"}),
    ("BI", {"mu": "probit"}),
    ("BI", {"mu": "cloglog"}),
    ("BI", {"mu": "log"}),
    ("BE", {"mu": "cloglog", "sigma": "probit"}),
    ("ZIP", {"sigma": "probit"}),
]


def problem(name, changes=None, links=None):
    family = FAMILIES[name]
    likelihood = Likelihood(family, links)
    parameters = {key: USUAL[link] for key, link in family.links.items()}
    parameters |= {"tau": 4.0} if name == "BCTo" else {}
    parameters |= changes or {}
    trials = {"trials": 9.0} if family.needs_trials else {}
    y = family.quantile(np.linspace(0.03, 0.93, 12), **parameters, **trials)
    etas = {key: link.forward(parameters[key]) for key, link in likelihood.links.items()}
    return likelihood, y, etas, trials


@pytest.mark.parametrize(
    ("name", "changes", "links"),
    [
        *((name, None, None) for name in FAMILIES),
        *((name, changes, None) for name, changes in LIMITS),
        *((name, None, links) for name, links in OTHER_LINKS),
    ],
    ids=str,
)
def test_scores_match_differences(name, changes, links):
    likelihood, y, etas, trials = problem(name, changes, links)
    for key, eta in etas.items():
        step = 1e-5
        at = [likelihood.log_density(y, etas | {key: eta + h}, **trials) for h in (step, -step)]
        conditional = likelihood.given(key, y, etas, **trials)
        score, weight = likelihood.score_and_weight(key, y, etas, **trials)
        assert_allclose(score, (at[0] - at[1]) / (2 * step), rtol=1e-6, atol=1e-7)
        assert_allclose(conditional(eta)[1], score, rtol=1e-12)
        assert np.isfinite(weight).all() and (weight >= 0).all()

        moved = eta - np.linspace(0, 0.1, y.size)
        change = likelihood.log_density(y, etas | {key: moved}, **trials)
        change -= likelihood.log_density(y, etas, **trials)
        assert_allclose(conditional(moved)[0] - conditional(eta)[0], change, atol=1e-11)

    # On a tape, and in all predictors at once.
    rows = {key: np.broadcast_to(eta, y.shape) for key, eta in etas.items()}
    counts = np.broadcast_to(trials["trials"], y.shape) if trials else None
    for keys in (*([key] for key in rows), list(rows)):
        taped = likelihood.given_rows(keys, y, rows, counts)
        moved = {key: rows[key] - np.linspace(0, 0.1, y.size) for key in keys}
        values, *scores = taped(*moved.values())
        change = likelihood.log_density(y, etas | moved, **trials)
        change -= likelihood.log_density(y, etas, **trials)
        assert_allclose(values - taped(*map(rows.get, keys))[0], change, atol=1e-11)
        for key, score in zip(keys, scores, strict=True):
            expected = likelihood.score_and_weight(key, y, etas | moved, **trials)[0]
            assert_allclose(score, expected, rtol=1e-8, atol=1e-12)  # some are difference quotients


@pytest.mark.parametrize(
    ("name", "changes"), [*((name, None) for name in FAMILIES), *LIMITS], ids=str
)
def test_pytensor_finds_the_same_values_and_gradients(name, changes):
    """Without rewrites, which could hide a NaN from a branch that is not taken."""
    likelihood, y, etas, trials = problem(name, changes)
    tensors = {key: pt.dscalar(key) for key in ("y", *etas)}
    natural = {key: link.symbolic_inverse(tensors[key]) for key, link in likelihood.links.items()}
    density = likelihood.family.log_density(tensors["y"], **natural, **trials)
    outputs = [density, *pytensor.grad(density, [tensors[key] for key in etas])]
    function = pytensor.function([*tensors.values()], outputs, mode=Mode("py", None))
    y = y[[0, 5, -1]]
    found = np.transpose([function(value, *etas.values()) for value in y])
    scores = [likelihood.score_and_weight(key, y, etas, **trials)[0] for key in etas]
    expected = [likelihood.log_density(y, etas, **trials), *scores]
    assert_allclose(found, expected, rtol=1e-8, atol=1e-9)


def test_scores_keep_their_digits_at_the_limits():
    """Against each family's expansion about its limit, on the parameter's own scale."""
    y, mu, n = np.arange(10.0), 0.3, 9

    def score(family, key, y, trials=None, **parameters):
        natural = Likelihood(family, dict.fromkeys(family.links, "identity"))
        return natural.score_and_weight(key, y, parameters, trials)[0]

    found = score(sz.families.NBI, "sigma", y, mu=mu, sigma=1e-14)
    assert_allclose(found, ((y - mu) ** 2 - y) / 2, rtol=1e-9)
    found = score(sz.families.BB, "sigma", y, n, mu=mu, sigma=1e-14)
    pairs = y * (y - 1) / mu + (n - y) * (n - y - 1) / (1 - mu) - n * (n - 1)
    assert_allclose(found, pairs / 2, rtol=1e-9)
    found = score(sz.families.TF, "nu", y, mu=0, sigma=1, nu=1e14)
    assert_allclose(found, -(y**4 - 2 * y**2 - 1) / 4e28, rtol=1e-9)
    found = score(sz.families.BCCGo, "nu", np.exp(y), mu=1, sigma=2, nu=0)
    assert_allclose(found, y - y**3 / 8, rtol=1e-12)


@pytest.mark.parametrize("name", FAMILIES)
def test_wild_predictors_give_no_nan(name):
    likelihood, y, etas, trials = problem(name)
    wild = np.array([-np.inf, -1e4, -700, -200, -40, 40, 200, 700, 1e4, np.inf, np.nan])[:, None]
    for key in etas:
        density = likelihood.log_density(y, etas | {key: wild}, **trials)
        assert (density < np.inf).all() and (density[-1] == -np.inf).all()
        assert not np.isfinite(likelihood.given(key, y, etas, **trials)(wild)[0][-1]).any()
        for scored in etas:
            score, weight = likelihood.score_and_weight(scored, y, etas | {key: wild}, **trials)
            assert np.isfinite([score, weight]).all() and (weight >= 0).all()


def test_invalid_rows_are_impossible_even_where_their_terms_are_dropped():
    likelihood = Likelihood(sz.families.GA, {"mu": "identity", "sigma": "identity"})
    y, etas = [1, -1, 1, 1], {"mu": [1, 1, -1, 1], "sigma": [1, 1, 1, -1]}
    assert_allclose(likelihood.log_density(y, etas), [-1, -np.inf, -np.inf, -np.inf])
    for key, eta in etas.items():
        assert_array_equal(np.isfinite(likelihood.given(key, y, etas)(eta)[0]), [1, 0, 0, 0])


def test_binomial_tails():
    eta = np.array([-300.0, 300.0])
    assert_allclose(Likelihood(sz.families.BI).log_density([1, 0], {"mu": eta}, 1), -300)
    for link in ("logit", "probit", "cloglog"):
        certain = Likelihood(sz.families.BI, {"mu": link}).given("mu", [0, 1], {}, 1)
        assert_allclose(certain(eta), 0, atol=1e-100)


@pytest.mark.parametrize("shape", [(30_001,), (7, 5000), (2, 3, 13_000), (0,)])
def test_large_inputs_whose_blocks_take_different_branches(shape):
    rng = np.random.default_rng(3)
    y, mu = rng.gamma(400, 1 / 400, shape[-1]), np.zeros(1)
    sigma = np.geomspace(0.05, 0.2, np.prod(shape)).reshape(shape)
    etas, likelihood = {"mu": mu, "sigma": np.log(sigma)}, Likelihood(sz.families.GA)
    expected = stats.gamma(sigma**-2, scale=sigma**2).logpdf(y)
    assert_allclose(likelihood.log_density(y, etas), expected, atol=1e-10, strict=True)
    score = likelihood.given("mu", y, etas)(mu)[1]
    assert_allclose(score, (y - 1) / sigma**2, atol=1e-10, strict=True)


def test_results_are_new_arrays():
    conditional = Likelihood(sz.families.ZAGA).given("mu", np.zeros(3), {"sigma": 0, "nu": 0})
    first, second = conditional(np.zeros(3))
    first += 1
    assert_array_equal([second, *conditional(np.zeros(3))], 0)


def test_pickling_and_threads():
    likelihood, y, etas, _ = problem("BCTo", links={"sigma": "sqrt"})
    copy = pickle.loads(pickle.dumps(likelihood))
    conditional, values = copy.given("nu", y, etas), np.linspace(-1, 1, 41)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(conditional, values))
    assert_array_equal(found, list(map(likelihood.given("nu", y, etas), values)))


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
def test_links_invert(link):
    value, eta = np.array([1e-5, 0.3, 0.99]), pt.dvector()
    inverse = pytensor.function([eta], link.symbolic_inverse(eta) + 0, mode=Mode("py", None))
    assert_allclose(link.inverse(link.forward(value)), value, rtol=1e-12)
    assert_allclose(inverse(link.forward(value)), value, rtol=1e-12)


def test_bad_links_and_arguments():
    with pytest.raises(ValueError, match="Did you mean 'logit'"):
        resolve_links(sz.families.BE, {"mu": "logitt"})
    with pytest.raises(ValueError, match="'nu', but family GA has only 'mu', 'sigma'"):
        resolve_links(sz.families.GA, {"nu": "log"})
    with pytest.raises(TypeError, match="must be a dict"):
        resolve_links(sz.families.GA, "log")
    with pytest.raises(ValueError, match="has the parameters 'mu', 'sigma'"):
        Likelihood(sz.families.GA).log_density(1, {"mu": 0})
    with pytest.raises(ValueError, match="needs trials"):
        sz.families.BI.log_pdf(1, mu=0.5)


def test_trigamma():
    x = np.geomspace(1e-6, 1e9, 200)
    assert_allclose(trigamma(x), special.polygamma(1, x), rtol=1e-10)
