"""One colour for each regime, the same in every picture."""

from functools import cache
from itertools import cycle, islice, product

import numpy as np

from ..._support.typing import Array

_MOST = 300  # after which colours repeat
# From Okabe and Ito's palette and Paul Tol's muted one, which are made for colour-blind
# readers. The first five also differ in lightness, for print in grey.
_PALETTE = (
    "#0072B2",
    "#E69F00",
    "#882255",
    "#F0E442",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#332288",
    "#999933",
    "#88CCCC",
    "#663300",
)
OTHER = "#BBBBBB"


def regime_colours(count: int) -> list[str]:
    """Beyond the palette, each colour is the one least like all before it."""
    return (
        list(_PALETTE[:count])
        if count <= len(_PALETTE)
        else list(islice(cycle(_extended()), count))
    )


@cache
def _extended() -> list[str]:
    levels = np.linspace(20, 235, 9).round().astype(int)
    grid = np.array(list(product(levels, repeat=3)))

    def distances(colour: str) -> Array:
        # The channels are weighed roughly as the eye weighs them.
        return ((grid - list(bytes.fromhex(colour[1:]))) ** 2) @ [2, 4, 3]

    colours = list(_PALETTE)
    nearest = np.min(
        [distances(c) for c in (*colours, OTHER, "#FFFFFF", "#000000")], axis=0
    )
    while len(colours) < _MOST:
        colours.append("#" + bytes(grid[nearest.argmax()].tolist()).hex().upper())
        nearest = np.minimum(nearest, distances(colours[-1]))
    return colours
