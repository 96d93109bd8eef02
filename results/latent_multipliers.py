"""How a change in a column moves a probability, or the mean of a censored response.

The latent effects inv(A) L diag(d) count in row i by that row's slope: the density of its latent y
at zero in a probit, and the chance that it lies within the bounds in a Tobit. Both take the row's
own latent mean and sd. The result has the axes of `multipliers`.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import special

from ..dependence.lag import Lag
from ..numerics.chebyshev import interpolant
from ..numerics.chunks import chunks
from ..specs.responses.latent import LatentRegression
from ..specs.spec import Spec
from ..specs.variables import Draws
from .inverses import TOLERANCE, Inverses, spread_mean


def latent_multipliers(
    spec: Spec, draws: Draws, durbin: Sequence[Lag], columns: np.ndarray
) -> np.ndarray:
    response = spec.response
    assert isinstance(response, LatentRegression)
    process, spatial = response.process, response.spatial_draws(draws)
    rho, size = process.split(spatial)[0], process.size
    inverses, scales = Inverses(process, durbin), np.sqrt((columns**2).mean(axis=0)) + 1e-300
    diagonals_at = interpolant(inverses.diagonals, rho, TOLERANCE)
    sums_at = interpolant(partial(inverses.row_sums, columns / scales), rho, TOLERANCE)
    log_variances_at = interpolant(inverses.log_variances, spatial, TOLERANCE)
    means, sigma = spread_mean(spec, draws), response.typical_sigma(spec.predictors, draws)
    lower, upper = response.recording_bounds()
    found = np.empty((2, len(spatial), 1 + len(durbin), columns.shape[1]))
    for part in chunks(len(spatial), size * found[0, 0].size):
        mean, sd = means(part), sigma[part, None] * np.exp(log_variances_at(spatial[part]) / 2)
        if response.is_probit:
            slopes = np.exp(-((mean / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi))
        else:
            slopes = special.ndtr((upper - mean) / sd) - special.ndtr((lower - mean) / sd)
        found[0, part] = (diagonals_at(rho[part]) * slopes[:, None]) @ columns
        found[1, part] = np.einsum("si,slic->slc", slopes, sums_at(rho[part])) * scales
    return found / size
