import numpy as np
from scipy import special

from spatialzoo.families.gamma_functions import digamma, gammaln


def test_against_scipy():
    wide = np.r_[np.geomspace(1e-150, 1e29, 3000), np.linspace(0.01, 30, 3000)].reshape(2, -1)
    for x in (wide, wide.T, np.r_[wide[0], 0, -1.5, np.inf, np.nan]):
        np.testing.assert_allclose(gammaln(x), special.gammaln(x), rtol=1e-14, atol=1e-13)
        np.testing.assert_allclose(digamma(x), special.digamma(x), rtol=1e-14, atol=1e-13)
