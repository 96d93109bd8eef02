"""What a fit holds of one term."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitted:
    """A term's variables, each with a row for each draw."""

    values: np.ndarray
    sds: np.ndarray
    shapes: np.ndarray
