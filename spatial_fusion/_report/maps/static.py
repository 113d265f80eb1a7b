"""Maps in matplotlib, which is imported only when one is drawn."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from ..._data.geography.geometry import absent
from ..._support.typing import Array
from ..text import one_line
from .detail import simplified
from .layers import Layer
from .layout import arranged

_EDGE = "#444444"
_KEYS_PER_COLUMN, _TITLE_WIDTH = 20, 56
_LONGEST_KEY = 48  # letters, beyond which the legend goes under the map


def label(text: str) -> str:
    """Text that matplotlib will not read as mathematics."""
    return one_line(text).replace("$", r"\$")


def heading(text: str, width: int = _TITLE_WIDTH) -> str:
    """A title on as many lines as it needs, breaking first before any doubt."""
    parts = [text] if len(text) <= width else text.replace(" (", "\n(", 1).split("\n", 1)
    return "\n".join(line for part in parts for line in textwrap.wrap(label(part), width))


def panels(
    count: int,
    ax: Any,
    figsize: Any = None,
    most_columns: int = 2,
    size: tuple[float, float] = (7.2, 4.6),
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
    figure = plt.figure(
        figsize=(size[0] * columns, size[1] * rows) if figsize is None else figsize,
        layout=ConstrainedLayoutEngine(w_pad=0.1, h_pad=0.1, compress=True),
    )
    return np.array([figure.add_subplot(rows, columns, k + 1) for k in range(count)])


def draw(
    shapes: gpd.GeoSeries, used: Array, layers: Sequence[Layer], ax: Any, figsize: Any
) -> Array:
    canvas, axes = Canvas(shapes, used), panels(len(layers), ax, figsize)
    for axis, layer in zip(axes, layers, strict=True):
        with _not_rendered(axis.get_figure(root=True)):
            canvas.draw(axis, layer)
    return axes


@contextmanager
def _not_rendered(figure: Figure) -> Iterator[None]:
    """geopandas renders the whole figure after each call, unless its canvas is blank."""
    real = figure.canvas
    figure.canvas = FigureCanvasBase(Figure())
    try:
        yield
    finally:
        figure.canvas = real
        figure.stale = True


class Canvas:
    """The units' shapes, and which of them were left out of the fit."""

    def __init__(self, shapes: gpd.GeoSeries, used: Array) -> None:
        self.shown = ~absent(shapes)
        self.shapes, self._slack = simplified(arranged(shapes[self.shown]))
        self.used = used[self.shown]
        self.points = (
            shapely.get_type_id(self.shapes.to_numpy()) == shapely.GeometryType.POINT
        )

    def draw(self, ax: Axes, layer: Layer) -> Axes:
        colours = layer.colours[self.shown]
        handles: list[Any] = [
            Patch(facecolor=c, edgecolor=_EDGE, linewidth=0.4, label=label(text))
            for c, text in layer.key
        ]
        if not self.points.all():
            handles += self._areas(ax, colours)
        if self.points.any():
            handles += self._points(ax, colours)
        if layer.marks is not None:
            handles.append(self._dots(ax, layer.marks[self.shown], colours, layer.mark))
        elif layer.mark:
            handles.append(Patch(visible=False, label=layer.mark))
        if not self.shown.all():
            text = f"No geometry, not drawn (n = {(~self.shown).sum():,})"
            handles.append(Patch(visible=False, label=text))
        if layer.borders is not None:
            self._borders(ax, layer.borders[self.shown])
        if layer.labels is not None:
            self._number(ax, layer.labels[self.shown])
        columns = -(-len(handles) // _KEYS_PER_COLUMN)
        size = "small" if len(handles) <= 16 else "x-small"
        below = max(len(str(each.get_label())) for each in handles) > _LONGEST_KEY
        ax.legend(
            handles=handles,
            loc="upper center" if below else "center left",
            bbox_to_anchor=(0.5, 0) if below else (1, 0.5),
            frameon=False,
            fontsize=size,
            ncols=columns,
        )
        ax.set_title(heading(layer.title), fontsize="medium")
        ax.set_axis_off()
        return ax

    def _areas(self, ax: Axes, colours: Array) -> list[Any]:
        areas, width = ~self.points, min(0.9, 7 / np.sqrt(len(self.shapes)))
        if (shapely.get_dimensions(self.shapes.to_numpy()[areas]) == 1).all():
            self.shapes[areas].plot(ax=ax, color=colours[areas])
        else:
            self.shapes[areas].plot(
                ax=ax, color=colours[areas], edgecolor=_EDGE, linewidth=width / 2
            )
        if not (left := areas & ~self.used).any():
            return []
        style: dict[str, Any] = {
            "facecolor": "none",
            "edgecolor": "black",
            "hatch": "/////",
        }
        self.shapes[left].plot(ax=ax, linewidth=width, **style)
        return [Patch(label=f"Not fitted (n = {left.sum():,})", **style)]

    def _dots(self, ax: Axes, where: Array, colours: Array, text: str) -> Line2D:
        """Dots are black on light colours, and white on dark ones."""
        x, y = shapely.get_coordinates(self.shapes[where].representative_point().array).T
        size = min(4000 / len(self.shapes), 4 if self.points.any() else 10)
        light = to_rgba_array(colours[where])[:, :3] @ [0.3, 0.59, 0.11] > 0.45
        ax.scatter(x, y, size, np.where(light, "black", "white"), linewidths=0)
        return Line2D([], [], color="black", marker=".", linestyle="", label=text)

    def _borders(self, ax: Axes, labels: Array) -> None:
        areas = shapely.make_valid(self.shapes.to_numpy())
        solid = shapely.get_dimensions(areas) == 2
        if self._slack:  # simplified neighbours no longer share their edges
            areas = shapely.buffer(areas, self._slack, join_style="mitre")
        pieces = [
            piece
            for k in np.unique(labels[solid])
            for piece in shapely.get_parts(shapely.union_all(areas[solid & (labels == k)]))
        ]
        rings = map(shapely.get_coordinates, shapely.get_rings(np.array(pieces, object)))
        ax.add_collection(LineCollection(list(rings), colors="black", linewidths=1.1))

    def _points(self, ax: Axes, colours: Array) -> list[Any]:
        """Markers share out the page, and lose their rims when those would hide them."""
        n, left = int(self.points.sum()), self.points & ~self.used
        size = float(np.clip(40_000 / n, 0.5, 40))
        rim = 0.3 if n <= 1500 else 0
        self.shapes[self.points].plot(
            ax=ax,
            color=colours[self.points],
            markersize=size,
            edgecolor=_EDGE,
            linewidth=rim,
        )
        if not left.any():
            return []
        x, y = shapely.get_coordinates(self.shapes[left].array).T
        text = f"Not fitted (n = {left.sum():,})"
        return [
            ax.scatter(x, y, s=2 * size, c="black", marker="x", linewidths=0.5, label=text)
        ]

    def _number(self, ax: Axes, labels: Array) -> None:
        """Colours alone cannot name so many regimes."""
        places = shapely.get_coordinates(self.shapes.representative_point().array)
        for regime in np.unique(labels):
            own = places[labels == regime]
            x, y = own[np.sum((own - np.median(own, axis=0)) ** 2, axis=1).argmin()]
            halo = [withStroke(linewidth=2, foreground="white")]
            ax.text(
                x,
                y,
                str(regime),
                ha="center",
                va="center",
                fontsize="x-small",
                path_effects=halo,
            )
