"""Where PyMC's samplers begin."""

import numpy as np
import pymc as pm
import pytest
from pymc.initial_point import make_initial_point_fn
from regional import build, simulate
from scipy import stats
from support import NO_COMPILER

from spatialzoo.priors.scales import HalfNormal, HalfStudent
from spatialzoo.priors.starts import small_at_first


@pytest.mark.parametrize("family", ["BCPEo", "SHASHo", "NBI"])
def test_a_jittered_start_fits_about_as_well_as_constants(family):
    formula = "y ~ x + g + ps(z, k=4) + mrf(region)"
    model = build("gamlss", formula, simulate(family), family=family, sigma="x + re(g)")
    likelihood = model.compile_logp(model.observed_RVs, **NO_COMPILER)
    jittered = make_initial_point_fn(model=model, jitter_rvs=set(model.free_RVs))
    plain = likelihood(model.initial_point())
    losses = [(plain - likelihood(jittered(seed))) / 300 for seed in range(30)]
    assert max(losses) < 1  # a row; residuals that are twice too large lose 0.8


@pytest.mark.parametrize(
    ("prior", "whole"), [(HalfNormal(2), stats.norm(0, 2)), (HalfStudent(3, 2), stats.t(3, 0, 2))]
)
def test_a_small_start_leaves_the_prior_alone(prior, whole):
    with pm.Model(coords={"axis": range(2)}):
        sd = small_at_first("sd", prior, unit=2.0, dims=("axis",))
    values = np.array([0.1, 5.0])
    density = pm.logp(sd, values).eval(**NO_COMPILER)
    np.testing.assert_allclose(density, np.log(2) + whole.logpdf(values))
    draws = pm.draw(sd, 1000, random_seed=0, **NO_COMPILER).ravel()
    assert stats.kstest(draws, lambda x: 2 * whole.cdf(x) - 1).pvalue > 0.001
