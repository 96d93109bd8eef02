"""Where each parameter lies in the points of the joint density, and what it means."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from ...priors import Fixed, ShiftedGamma
from ...specs.variables import Draws
from ..competition import competing_pairs
from ..fields import Fields
from ..parts import DensePart, Part, term_coefficients
from ..penalty import Penalty
from ..smoothing import Smoothing, slices
from .location import Location
from .scale import Scale

TAIL_LIMIT = 14.0  # of the logarithm of nu's excess over its lower bound
_MOST_H = 60.0
_FIRST_EXCESS = 6.0  # of nu
_STUDENT_SHRINKAGE = 0.85  # sigma under such errors, over their sd


class Layout:
    """A point `x` is theta, the free logits, log sigma's gamma, log(nu - lower), then the fields.

    A point `h` has the terms' free hyperparameters, less their natural values.
    """

    def __init__(self, location: Location, scale: Scale) -> None:
        self.scale, self.noise = scale, scale.noise
        self.tail_prior = self.noise.nu if isinstance(self.noise.nu, ShiftedGamma) else None
        """The prior of nu, if nu is free."""
        tails = int(self.tail_prior is not None)
        dense_sizes = [location.columns.size, len(location.shapes), scale.columns.size, tails]
        places = slices([*dense_sizes, location.groups.shape[1], scale.groups.shape[1]])
        self.theta, self.logits, self.gamma, self.tail, self.mean_fields, self.scale_fields = places
        self.dense_size, self.size = self.tail.stop, self.scale_fields.stop
        self.last = self.dense_size - 1
        """Where nu is, if it is free."""

        self.fields = None
        if field_parts := [*location.fields, *scale.fields]:
            links = [location.reach.T @ location.reach, abs(scale.groups).T @ abs(scale.groups)]
            self.fields = Fields(field_parts, sparse.block_diag(links, format="csr"))
        parts: list[Part] = [*location.dense, *scale.dense, *field_parts]
        self.smoothing = Smoothing.joined(part.smoothing for part in parts)
        self.tied = self.smoothing.relative & ~self.smoothing.free
        """Which sds are fixed multiples of sigma."""
        self.h_size = int(self.smoothing.free.sum())
        is_bent = [isinstance(part, DensePart) and part.bend is not None for part in parts]
        sizes = np.array([part.smoothing.size for part in parts], int)
        self.anchored_h = np.repeat(np.array(is_bent, bool), sizes)[self.smoothing.free]
        """Which of `h` belong to monotone curves."""
        among_free = (np.cumsum(self.smoothing.free) - 1).tolist()
        pairs = competing_pairs(parts, self.smoothing.free)
        self.competing = [(among_free[first], among_free[second]) for first, second in pairs]
        """Pairs of positions in `h`."""

        unpenalised = location.columns.size - sum(part.size for part in location.dense)
        no_scale = np.zeros((0, scale.columns.size))
        self.penalties = linalg.block_diag(
            np.zeros((0, unpenalised)),
            *(part.penalties for part in location.dense),
            np.zeros((0, len(location.shapes))),
            *([part.penalties for part in scale.dense] or [no_scale]),
            np.zeros((0, tails)),
        )
        self.root = linalg.block_diag(*([part.root for part in scale.dense] or [no_scale]))
        self.target = np.concatenate([np.zeros(0), *(part.target for part in scale.dense)])
        self.anchors = np.zeros(self.size)
        self.anchors[self.theta], self.anchors[self.gamma] = (
            location.columns.anchors,
            scale.columns.anchors,
        )
        self._typical_offset = float(np.mean(scale.offset))
        self.typical_slopes = np.zeros(self.size)
        """The gradient of `log_typical`."""
        self.typical_slopes[self.gamma] = scale.columns.means
        self.typical_slopes[self.scale_fields] = scale.groups.mean(axis=0)

    def log_typical(self, x: np.ndarray) -> Any:
        """The mean of log sigma over the rows."""
        return self._typical_offset + x @ self.typical_slopes

    def hyper(self, h: np.ndarray, log_typical: Any) -> np.ndarray:
        """All the terms' hyperparameters, for one `h` or a row of them."""
        values = np.zeros((*h.shape[:-1], self.smoothing.size))
        values[..., self.smoothing.free] = np.minimum(np.maximum(h, -_MOST_H), _MOST_H)
        return values + self.smoothing.centres + np.multiply.outer(log_typical, self.tied)

    def penalty(self, h: np.ndarray, log_typical: float) -> Penalty:
        return Penalty(self.penalties, self.fields, self.hyper(h, log_typical))

    def log_hyperprior(self, h: np.ndarray, log_typical: Any) -> Any:
        shifts = np.multiply.outer(log_typical, self.smoothing.relative)
        return self.smoothing.log_prior(self.hyper(h, log_typical) - shifts)

    def sigma(self, x: np.ndarray) -> Any:
        """At each row, or one number."""
        scale = self.scale
        if not scale.varies:
            return np.exp(self.log_typical(x))
        logs = scale.offset + scale.columns.times(x[self.gamma])
        if scale.fields:
            logs += scale.groups @ x[self.scale_fields]
        return np.exp(logs)

    def pull_scale(self, vector: np.ndarray, x: np.ndarray, gradient: np.ndarray) -> None:
        """Writes into `gradient` what a gradient in each row's log sigma is in x."""
        gradient[self.gamma] = self.scale.columns.chain(
            self.scale.columns.pull(vector), x[self.gamma]
        )
        if self.scale.fields:
            gradient[self.scale_fields] = vector @ self.scale.groups

    def nu(self, x: np.ndarray) -> Any:
        prior = self.noise.nu
        if isinstance(prior, ShiftedGamma):
            return prior.lower + np.exp(np.minimum(x[..., self.last], TAIL_LIMIT))
        return np.full(x.shape[:-1], np.inf if prior is None else prior.broadcast("nu", 1)[0])[()]

    def nu_moves(self, x: np.ndarray) -> bool:
        """Whether nu has a gradient at `x`: it is free, and short of its limit."""
        return self.tail_prior is not None and x[self.last] < TAIL_LIMIT

    def start(self, head: np.ndarray, sigma: float) -> np.ndarray:
        """A first `x`, from the coefficients, logits and sigma of a fit with normal errors."""
        x = np.r_[head, np.zeros(self.size - len(head))]
        shrunk = _STUDENT_SHRINKAGE if self.noise.student else 1.0
        x[self.gamma][:1] = np.log(shrunk * sigma / self.noise.start)
        x[self.tail] = np.log(_FIRST_EXCESS)
        return x

    def draws(self, x: np.ndarray, h: np.ndarray) -> tuple[Draws, Draws]:
        """The coefficients of sigma's terms; and sigma, nu and the hyperparameters, by draw."""
        log_typical = self.log_typical(x)
        others = {"sigma": np.exp(log_typical), "nu": self.nu(x)}
        if isinstance(self.noise.sigma, Fixed):
            others["sigma"][:] = self.noise.sigma.broadcast("sigma", 1)
        coefficients = term_coefficients(self.scale.dense, x[:, self.gamma])
        coefficients |= term_coefficients(self.scale.fields, x[:, self.scale_fields])
        return coefficients, others | self.smoothing.named(self.hyper(h, log_typical))
