"""Maps in matplotlib, which is imported only when one is drawn."""

from collections.abc import Sequence
from typing import Any

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import Patch

from .._inputs.geometry import absent
from .._support.typing import Array
from .classes import Classifier
from .colours import OTHER, legend_entries, regime_colours
from .layout import arranged
from .text import one_line

_EDGE = "#444444"


def label(text: str) -> str:
    """Text that matplotlib will not read as mathematics."""
    return one_line(text).replace("$", r"\$")


def panels(
    count: int, ax: Any, most_columns: int = 2, size: tuple[float, float] = (6.4, 4.6)
) -> Array:
    if ax is not None:
        axes = np.array(ax, dtype=object).ravel()
        if len(axes) != count:
            raise ValueError(
                f"ax must hold {count} axes, one for each panel; got {len(axes)}."
            )
        return axes
    columns = min(count, most_columns)
    rows = -(-count // columns)
    figsize = (size[0] * columns, size[1] * rows)
    figure = plt.figure(
        figsize=figsize, layout=ConstrainedLayoutEngine(w_pad=0.1, h_pad=0.1, compress=True)
    )
    return np.array([figure.add_subplot(rows, columns, k + 1) for k in range(count)])


class Canvas:
    """The units' shapes, and which of them were left out of the fit."""

    def __init__(self, shapes: gpd.GeoSeries, used: Array) -> None:
        self.shown = ~absent(shapes)
        self.shapes, self.used = arranged(shapes[self.shown]), used[self.shown]

    def draw(
        self, ax: Axes, colours: Sequence[str], key: list[tuple[str, str]], title: str
    ) -> Axes:
        width = min(0.9, 7 / np.sqrt(len(self.shapes)))
        self.shapes.plot(
            ax=ax, color=np.array(colours)[self.shown], edgecolor=_EDGE, linewidth=width / 2
        )
        handles = [
            Patch(facecolor=c, edgecolor=_EDGE, linewidth=0.4, label=text)
            for c, text in key
        ]
        if not self.used.all():
            style: dict[str, Any] = {
                "facecolor": "none",
                "edgecolor": "black",
                "hatch": "/////",
            }
            self.shapes[~self.used].plot(ax=ax, linewidth=width, **style)
            handles.append(Patch(label=f"Not fitted (n = {(~self.used).sum():,})", **style))
        if not self.shown.all():
            text = f"No geometry, not drawn (n = {(~self.shown).sum():,})"
            handles.append(Patch(visible=False, label=text))
        ax.legend(
            handles=handles,
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            frameon=False,
            fontsize="small",
        )
        ax.set_title(label(title))
        ax.set_axis_off()
        return ax

    def regimes(self, ax: Axes, labels: Array, title: str) -> Axes:
        sizes = np.bincount(labels).tolist()
        colours = np.array(regime_colours(len(sizes)))[labels]
        return self.draw(ax, colours.tolist(), legend_entries(sizes), title)

    def probabilities(self, ax: Axes, values: Array, title: str) -> Axes:
        edges = [0, 0.5, 0.7, 0.9, 0.99, 1]
        classes = np.digitize(values, edges[1:-1])
        shades = [to_hex(c) for c in plt.get_cmap("cividis_r")(np.linspace(0, 0.9, 5))]
        key = [
            (shade, f"{edges[k]:g} to {edges[k + 1]:g} (n = {np.sum(classes == k):,})")
            for k, shade in enumerate(shades)
        ]
        return self.draw(ax, [shades[k] for k in classes], key, title)

    def coefficients(
        self, ax: Axes, numbers: Array, classify: Classifier, title: str
    ) -> Axes:
        """Colours are symmetric about zero."""
        known = np.isfinite(numbers)
        colours, key = np.full(len(numbers), OTHER), []
        classes = np.full(len(numbers), -1)
        classes[known] = classify(numbers[known])
        reach, diverging = (
            np.abs(numbers[known]).max(initial=0) or 1,
            plt.get_cmap("RdBu_r"),
        )
        for group in range(classes.max(), -1, -1):
            members = numbers[classes == group]
            low, high = f"{members.min():.3g}", f"{members.max():.3g}"
            span = low if low == high else f"{low} to {high}"
            shade = to_hex(diverging(0.5 + 0.42 * members.mean() / reach))
            colours[classes == group] = shade
            key.append((shade, f"{span} (n = {len(members):,})"))
        if not known.all():
            key.append((OTHER, f"Cannot be estimated (n = {(~known).sum():,})"))
        return self.draw(ax, colours.tolist(), key, title)
