"""The mean as the other parameters must see it, if it has a kriged field.

The field comes so near each row that sigma, fitted to what it leaves, would shrink, and let it come
nearer still.
"""

import numpy as np
from scipy import sparse

from ...numerics.factor import Factor
from .block import Block, Prior
from .conditional import Conditional
from .model import State

_MOST_LEVERAGE = 0.99


def unshrunk_mean(state: State, solved: dict[Block, tuple[Prior, Factor]]) -> np.ndarray:
    """mu's predictor, moved until each row's working residual has the noise's variance."""
    blocks = {block: factor for block, (_, factor) in solved.items() if block.parameters == ["mu"]}
    score, weight = next(iter(blocks)).model.response.score_and_weight("mu", state.eta)
    variances = sum(_variances(block, factor, state) for block, factor in blocks.items())
    leverages = np.minimum(variances * weight, _MOST_LEVERAGE)
    residuals = np.divide(score, weight, out=np.zeros(len(score)), where=weight > 0)
    return state.eta["mu"] - residuals * ((1 - leverages) ** -0.5 - 1)


def _variances(block: Block, factor: Factor, state: State) -> np.ndarray:
    """Of the block's share of the predictor, at each row."""
    x, root, rows = block.gather(state)[0], factor.dense_root(), len(block.design)
    slopes = [
        np.ones(rows) if each is None else each for each in Conditional(block, state).slopes(x)
    ]
    followed = np.zeros((rows, len(root)))
    for part, place, slope in zip(block.dense, block.places, slopes, strict=False):
        followed += slope[:, None] * (part.chain(block.design[:, place], x[place]) @ root[place])
    if factor.sparse is None:
        return (followed**2).sum(axis=1)
    each = zip(block.fields, slopes[len(block.dense) :], strict=True)
    columns = sparse.hstack([sparse.diags_array(slope) @ part.basis for part, slope in each], "csr")
    followed += columns @ factor.sparse.follow(root)
    return (followed**2).sum(axis=1) + factor.sparse.variances(columns)
