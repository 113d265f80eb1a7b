"""Where on the map a slope is high and where it is low, by the points of the compass."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..._data.design import Design
from ..._support.typing import Array
from ..text import figure

_MOST = 2  # quantities that get a sentence each
_COMPASS = np.array(  # anticlockwise
    ["east", "north-east", "north", "north-west"]
    + ["west", "south-west", "south", "south-east"]
)


def sectors(points: Array) -> Array:
    """Name each point's bearing from the map's middle. The nearest ninth is its centre."""
    east, north = points[:, :2].T
    if points.shape[1] == 3:  # on the globe, longitudes are taken about the map's middle
        around = east + 1j * north
        north = np.arctan2(points[:, 2], np.abs(around))
        east = np.angle(around * np.conj(around.mean())) * np.cos(np.median(north))
    away = east - np.median(east) + 1j * (north - np.median(north))
    names = _COMPASS[np.round(np.angle(away) * 4 / np.pi).astype(int)]
    return np.where(np.abs(away) <= np.quantile(np.abs(away), 1 / 9), "centre", names)


def where(design: Design, varying: Mapping[str, Array]) -> str:
    """``varying`` holds values by unit, under the subject of their sentence."""
    if design.points is None or not varying:
        return ""
    names, said = sectors(design.points[design.observed]), []
    for subject, values in [*varying.items()][:_MOST]:
        by_sector = pd.Series(values[design.observed]).groupby(names)
        sizes = by_sector.size()  # on a long, thin map, some bearings hold a few units
        medians = by_sector.median()[sizes >= sizes.mean() / 2]
        if (high := figure(medians.max())) != (low := figure(medians.min())):
            said.append(
                f"The median {subject} is {high} in the {medians.idxmax()} of the map, and "
                f"{low} in the {medians.idxmin()}."
            )
    return " ".join(said)
