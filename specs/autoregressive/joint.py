"""An autoregressive model whose noise is not plain, as a joint density and its peaks."""

import numpy as np

from ..base import Draws
from ..noise.columns import MixedColumns
from ..noise.density import Joint
from ..noise.fitting import Peak, find_peak
from ..noise.location import Location
from ..noise.variables import noise_start, noise_variables
from .densities import Posterior, Profile
from .spec import AutoregressiveSpec


def joint_density(spec: AutoregressiveSpec) -> Joint:
    design, priors = spec.design, spec.priors
    width, linear = spec.products.width, design.linear_size
    polynomial = np.flatnonzero(priors.polynomial_precision)
    rows = np.eye(width)[polynomial] * np.sqrt(priors.polynomial_precision[polynomial, None])
    scaled = [True] * len(rows)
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
    return Joint.of(location, spec.noise)


def find_peaks(spec: AutoregressiveSpec, joint: Joint, *, with_priors: bool) -> list[Peak]:
    """One from each mode under normal errors that holds any mass, the highest first."""
    normal, layout, peaks = Posterior(spec) if with_priors else Profile(spec), joint.layout, []
    for mode in normal.modes:
        if mode.value < normal.modes[0].value - 20 - len(spec.y) / 100:
            break
        hyper = normal.coordinates.unpack(mode.point[None])
        solution = spec.products.solve(hyper, normal.penalty(hyper))
        sigma = float(np.sqrt(solution.squares[0] / len(spec.y)))
        logits = np.clip(mode.point[: normal.coordinates.spatial_size], -8, 8)
        x = noise_start(layout, np.r_[solution.theta()[0], logits], sigma)
        peaks.append(
            find_peak(
                joint, x, with_priors=with_priors, restricted=with_priors or bool(spec.smooths)
            )
        )
    return sorted(peaks, key=lambda peak: -peak.value)


def joint_variables(spec: AutoregressiveSpec, joint: Joint, x: np.ndarray, h: np.ndarray) -> Draws:
    """`x` and `h` have a row for each draw."""
    layout = joint.layout
    log_typical = layout.log_typical(x)
    spatial = joint.location.spatial_values(x[:, layout.logits])
    log_sds = layout.log_sds(h, log_typical)[:, : len(spec.design.penalties)]
    ratios = np.exp(log_sds - log_typical[:, None])
    noise = noise_variables(layout, x, h)
    return spec.variables(spatial, np.exp(log_typical), ratios, x[:, layout.theta], noise)
