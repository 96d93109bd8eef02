"""The noise's variables, from points of the joint density."""

import numpy as np

from ...priors import Fixed, ShiftedGamma
from ..base import Draws
from .layout import Layout


def noise_variables(layout: Layout, x: np.ndarray, h: np.ndarray) -> Draws:
    """`x` and `h` have a row for each draw."""
    noise, log_typical = layout.noise, layout.log_typical(x)
    values = {"sigma": np.exp(log_typical), "nu": layout.nu(x)}
    if isinstance(noise.sigma, Fixed):
        values["sigma"][:] = noise.sigma.broadcast("sigma", 1)
    if isinstance(noise.nu, ShiftedGamma):
        values["nu_raw"] = np.exp(x[:, -1])
    if (scale := noise.scale) is not None:
        sizes = [part.size for part in scale.parts]
        linear, *curves = np.split(x[:, layout.gamma], np.cumsum(sizes)[:-1], axis=1)
        values["sigma_beta"] = scale.linear.origin + linear @ scale.linear.to_beta.T
        values["sigma_beta_raw"] = linear
        first = len(layout.sds) - sum(part.smoothing.size for part in scale.parts)
        sds = np.exp(layout.log_sds(h, log_typical))[:, first:]
        for smooth, part, free in zip(
            scale.predictor.smooths, scale.parts[1:], curves, strict=True
        ):
            own, sds = np.split(sds, [part.smoothing.size], axis=1)
            precision = own**-2.0 @ part.penalties + (part.root**2).sum(axis=0)
            values[smooth.name] = free @ smooth.transform.T
            values[f"{smooth.name}_raw"] = free * np.sqrt(precision)
            values[f"{smooth.name}_sd"] = own
    return {
        name: values[name].reshape(len(x), *(len(noise.coords[dim]) for dim in dims))
        for name, dims in noise.dims.items()
    }


def noise_start(layout: Layout, head: np.ndarray, sigma: float) -> np.ndarray:
    """A first `x`, from the coefficients, logits and sigma of a fit with normal errors."""
    x = np.r_[head, np.zeros(layout.size - len(head))]
    shrunk = 0.85 if layout.noise.student else 1.0
    x[layout.gamma][:1] = np.log(shrunk * sigma / layout.noise.start)
    x[layout.tail] = np.log(6.0)
    return x
