"""Standard errors and default posteriors where mu has many coefficients."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_mean

import spatialzoo as sz

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"g": np.repeat(np.arange(20), 3), "x": RNG.normal(size=60)})
TABLE["y"] = 10 + TABLE["x"] + RNG.normal(size=60)
DESIGN = np.column_stack([np.eye(20)[TABLE["g"]], TABLE["x"]])
FORMULA = "y ~ 0 + C(g) + x"


def least_squares(y):
    beta, squares = np.linalg.lstsq(DESIGN, y)[:2]
    return beta, squares.item(), squares / (60 - 21) * np.linalg.inv(DESIGN.T @ DESIGN)


@pytest.mark.parametrize("family", ["NO", "LOGNO"])
def test_a_linear_model_has_least_squares_standard_errors(family):
    fit = sz.estimate(sz.models.gamlss(FORMULA, TABLE, family=family))
    beta, squares, covariance = least_squares(TABLE["y"] if family == "NO" else np.log(TABLE["y"]))
    np.testing.assert_allclose(fit.params, [*beta, np.log(squares / 60) / 2], rtol=1e-6)
    np.testing.assert_allclose(fit.std_errors[:21], np.diag(covariance) ** 0.5, rtol=1e-5)
    np.testing.assert_allclose(fit.cov.iloc[:21, :21], covariance, rtol=1e-4, atol=1e-10)


@pytest.mark.parametrize("options", [{"family": "GA"}, {"sigma": "x"}])
def test_other_estimates_warn(options):
    with pytest.warns(UserWarning, match="21 degrees of freedom of 60 rows.*sz.sample"):
        sz.estimate(sz.models.gamlss(FORMULA, TABLE, **options))


@pytest.mark.parametrize("signal", [0, 1e3])
def test_the_default_posterior_is_students(signal):
    y = TABLE["y"] + 1e6 + signal * TABLE["x"]
    model = sz.models.gamlss(FORMULA, TABLE.assign(y=y))
    draws = sz.sample(model, 1500, chains=1, random_seed=0).posterior
    beta, _, covariance = least_squares(y)
    t = (draws["mu_beta"][..., -1] - beta[-1]) / np.sqrt(covariance[-1, -1])
    assert_mean((abs(t) < stats.t.ppf(0.95, 39)).astype(float), 0.9)


@pytest.mark.parametrize("family", ["BI", "PO"])
def test_many_levels_with_few_events_warn(family):
    table = TABLE.assign(y=(TABLE["y"] > 10).astype(int))
    with pytest.warns(UserWarning, match=r"21 coefficients for only \d+ events.*re\(group\)"):
        sz.models.gamlss(FORMULA, table, family=family)
    sz.models.gamlss("y ~ re(g) + x", table, family=family)
