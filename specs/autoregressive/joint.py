"""An autoregressive model whose noise is not plain, as a joint density and its peaks."""

from functools import partial

import numpy as np

from ..base import Draws
from ..noise.columns import MixedColumns
from ..noise.density import Joint
from ..noise.fitting import Peak, find_peak
from ..noise.location import Location
from ..noise.variables import noise_start, noise_variables
from .densities import Posterior, Profile
from .spec import AutoregressiveSpec

_OUTLYING = 2.2  # sigma under normal errors, over sigma under these


def joint_density(spec: AutoregressiveSpec) -> Joint:
    design, priors = spec.design, spec.priors
    width, linear = spec.products.width, design.linear_size
    polynomial = np.flatnonzero(priors.polynomial_precision)
    rows = np.eye(width)[polynomial] * np.sqrt(priors.polynomial_precision[polynomial, None])
    scaled = [not priors.beta.wide] * len(rows)
    if priors.beta.rows is not None:
        own = np.zeros((len(priors.beta.rows), width))
        own[:, np.r_[:linear, design.size : width]] = priors.beta.rows
        rows, scaled = np.vstack([rows, own]), scaled + [priors.beta.scaled] * len(own)
    location = Location(
        MixedColumns(design.working[:, :linear], spec.smooths, spec.table.frame),
        np.asfortranarray(design.working[:, design.size :]),
        spec.process,
        rows,
        np.array(scaled, bool),
        priors.spatial,
        priors.smooths,
        design.penalties,
    )
    if not (joint := Joint.of(location, spec.noise)).layout.size:
        raise ValueError("Every parameter of this model is fixed, so there is nothing to fit.")
    return joint


def find_peaks(spec: AutoregressiveSpec, joint: Joint, *, with_priors: bool) -> list[Peak]:
    """The highest first. The climbs start at each mode under normal errors that holds any mass."""
    normal, layout = Posterior(spec) if with_priors else Profile(spec), joint.layout
    restricted, peaks, sigmas = with_priors or bool(spec.smooths), [], []
    climb = partial(find_peak, joint, with_priors=with_priors, restricted=restricted)
    for mode in normal.modes:
        if mode.value < normal.modes[0].value - 20 - len(spec.y) / 100:
            break
        hyper = normal.coordinates.unpack(mode.point[None])
        solution = spec.products.solve(hyper, normal.penalty(hyper))
        sigmas.append(float(np.sqrt(solution.squares[0] / len(spec.y))))
        logits = np.clip(mode.point[: normal.coordinates.spatial_size], -8, 8)
        peaks.append(climb(noise_start(layout, np.r_[solution.theta()[0], logits], sigmas[-1])))
    # A gross outlier spoils its neighbours' lags, which makes a narrow peak at zero.
    first = peaks[0].x
    if len(joint.location.shapes) and sigmas[0] > _OUTLYING * np.exp(layout.log_typical(first)):
        for logit in (0.0, 0.5, 1.5, -1.0):
            start = first.copy()
            start[layout.logits], start[layout.tail] = logit, 0
            peaks.append(climb(start))
    distinct: list[Peak] = []
    for peak in sorted(peaks, key=lambda peak: -peak.value):
        if all(np.abs(peak.x - other.x)[layout.logits].max() > 0.02 for other in distinct):
            distinct.append(peak)
    return distinct


def joint_variables(spec: AutoregressiveSpec, joint: Joint, x: np.ndarray, h: np.ndarray) -> Draws:
    """`x` and `h` have a row for each draw."""
    layout = joint.layout
    log_typical = layout.log_typical(x)
    spatial = joint.location.spatial_values(x[:, layout.logits])
    log_sds = layout.log_sds(h, log_typical)[:, : len(spec.design.penalties)]
    ratios = np.exp(log_sds - log_typical[:, None])
    noise = noise_variables(layout, x, h)
    return spec.variables(spatial, np.exp(log_typical), ratios, x[:, layout.theta], noise)
