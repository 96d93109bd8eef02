"""`re(group)`: a random intercept for each level."""

import numpy as np

from ..grouped import Grouped


class GroupEffects(Grouped, word="re"):
    """Independent normal values with one sd. A level that is new gets a draw from that normal."""

    def unseen(self, sd: np.ndarray, count: int, rng: np.random.Generator | None) -> np.ndarray:
        shape = (len(sd), count)
        return np.zeros(shape) if rng is None else sd[:, None] * rng.standard_normal(shape)
