"""The map that keeps a spline's increments positive."""

from dataclasses import dataclass

import numpy as np

_LEAST_INCREMENT = 0.03  # of their mean size, where a start is made from increments of any sign


@dataclass(frozen=True, eq=False)
class Bend:
    """With V the orthonormal `vectors`, it takes free coefficients x to V' exp(V x).

    V x holds the logarithms of the increments. The curve is linear in the result, and the map's
    Jacobian is symmetric. All methods work along the last axis.
    """

    vectors: np.ndarray

    def __call__(self, free: np.ndarray) -> np.ndarray:
        return np.exp(free @ self.vectors.T) @ self.vectors

    def chain(self, slopes: np.ndarray, free: np.ndarray) -> np.ndarray:
        """`slopes` times the Jacobian at `free`."""
        return (slopes @ self.vectors.T * np.exp(self.vectors @ free)) @ self.vectors

    def inverse(self, bent: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(bent @ self.vectors.T, 1e-300)) @ self.vectors

    def line(self, increment: float) -> np.ndarray:
        """The free coefficients of equal increments."""
        return np.log(increment) * self.vectors.sum(axis=0)

    def near(self, linear: np.ndarray) -> np.ndarray:
        """Free coefficients that give about this curve, which need not be monotone."""
        increments = self.vectors @ linear
        least = _LEAST_INCREMENT * np.abs(increments).mean() + 1e-12
        return np.log(np.maximum(increments, least)) @ self.vectors
