"""Traces of smooth functions of a matrix, from the traces of its powers.

They need no eigenvalue, real or complex, but only a disc that holds them all. By Cauchy's formula
the trace is then a weighted sum of the function's values on its rim.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

_POWERS = 96  # the last counts for 5% in a geometric series with the ratio 0.97
_SETTLED = 12  # last powers, whose mean stands for all later ones; cycles of 2, 3, 4 or 6 cancel
_POINTS = 192  # on the whole rim
_TRIAL_STEPS, _HALVINGS = 150, 7
_MOST_GROWTH = 1.5  # over those steps, of a vector under a matrix that the disc holds
_MARGIN = 0.02  # by which an eigenvalue may hide from that trial


@dataclass(frozen=True)
class Disc:
    """Its diameter is real. In units of the spectral `radius`, it reaches from `lowest` to 1."""

    radius: float = 1.0
    lowest: float = -1.0

    @classmethod
    def around(cls, matrix: sparse.csr_array, radius: float) -> "Disc":
        """Nearly the smallest."""
        held, missed = -1.0, 0.0
        start = np.random.default_rng(0).standard_normal(matrix.shape[0])
        for _ in range(_HALVINGS):
            trial, vector, lengths = cls(radius, (held + missed) / 2), start, []
            for _ in range(2):
                for _ in range(_TRIAL_STEPS):
                    vector = trial._step(matrix, vector)
                lengths.append(np.abs(vector).max())
            if lengths[1] <= _MOST_GROWTH * lengths[0]:
                held = trial.lowest
            else:
                missed = trial.lowest
        return cls(radius, max(held - _MARGIN, -1.0))

    @property
    def centre(self) -> float:
        return (1 + self.lowest) / 2

    @cached_property
    def points(self) -> np.ndarray:
        """The upper half of the rim, in units of the radius. The first is 1."""
        angles = 2 * np.pi * np.arange(_POINTS // 2 + 1) / _POINTS
        return self.centre + (1 - self.centre) * np.exp(1j * angles)

    def _step(self, matrix: sparse.csr_array, vectors: np.ndarray) -> np.ndarray:
        moved = matrix @ vectors
        moved -= self.centre * self.radius * vectors
        moved /= (1 - self.centre) * self.radius
        return moved

    def powers(self, matrix: sparse.csr_array, vectors: np.ndarray) -> Iterator[np.ndarray]:
        """The vectors times each power, from 0, of the matrix as mapped onto the unit disc."""
        yield vectors
        for _ in range(_POWERS):
            vectors = self._step(matrix, vectors)
            yield vectors


def lasting_part(moments: np.ndarray) -> np.ndarray:
    """What the eigenvalues at or next to 1 add to each, along a last axis of `powers`."""
    return moments[..., -_SETTLED:].mean(axis=-1, keepdims=True)


def point_weights(moments: np.ndarray) -> np.ndarray:
    """From a last axis of `powers` to one of `points`. The trace is the real part of the sum."""
    lasting = lasting_part(moments)
    weights = np.fft.rfft(moments - lasting, _POINTS) / _POINTS
    weights[..., 1:-1] *= 2
    weights[..., :1] += lasting
    return weights
