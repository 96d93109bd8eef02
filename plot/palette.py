"""Colours that readers with a colour vision deficiency can tell apart."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

BLUE, VERMILION = "#0072B2", "#D55E00"
DIVERGING, SEQUENTIAL = "RdBu_r", "viridis"

# Okabe and Ito's, with the yellow last, as it is faint on paper.
_DISTINCT = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
_MARKERS = "osD^vPX*"
_PALEST = 0.85  # of the sequential colours, that a thin line can have


def distinct_colours(count: int) -> list[str]:
    return list(_DISTINCT[:count]) if count <= len(_DISTINCT) else ordered_colours(count)


def ordered_colours(count: int) -> list[str]:
    """From dark to light."""
    return [to_hex(colormaps[SEQUENTIAL](x)) for x in np.linspace(0, _PALEST, count)]


def marker(number: int) -> str:
    """Series differ in shape too, for print in grey."""
    return _MARKERS[number % len(_MARKERS)]
