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
from scipy.spatial import KDTree
from shapely.ops import polylabel

from ..._data.geography.geometry import absent
from ..._support.typing import Array
from ..text import one_line
from .detail import simplified
from .layers import Layer
from .layout import arranged

_EDGE = "#444444"
_KEYS_PER_COLUMN, _TITLE_WIDTH = 20, 56
_NAMED = 0.01  # of the map: a piece this large carries its regime's name
_MOST_RIMS = 1500  # points, beyond which a marker's rim and shape cannot be made out
_OVERLAP = 1.8  # a marker's diameter over a grid's spacing, with room for the layout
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


def _ink(colours: Any) -> Array:
    """Return black for light colours, and white for dark ones."""
    light = to_rgba_array(colours)[:, :3] @ [0.3, 0.59, 0.11] > 0.45
    return np.where(light, "black", "white")


def _lines(colour: str) -> dict[str, Any]:
    return {"hatch": "----", "hatch_linewidth": 0.35, "edgecolor": _ink(colour)[0]}


class Canvas:
    """The units' shapes, and which of them were left out of the fit."""

    def __init__(self, shapes: gpd.GeoSeries, used: Array) -> None:
        self.shown = ~absent(shapes)
        self.shapes, self._slack = simplified(arranged(shapes[self.shown]))
        self.used = used[self.shown]
        self.points = (
            shapely.get_type_id(self.shapes.to_numpy()) == shapely.GeometryType.POINT
        )
        self._has_rims = bool(self.points.sum() <= _MOST_RIMS)

    def draw(self, ax: Axes, layer: Layer) -> Axes:
        colours = layer.colours[self.shown]
        ruled = np.isin(colours, layer.ruled)
        handles = [self._key(c, label(text), c in layer.ruled) for c, text in layer.key]
        if not self.points.all():
            handles += self._areas(ax, colours, ruled)
        if self.points.any():
            handles += self._points(ax, colours, ruled)
        if layer.marks is not None:
            handles.append(self._marks(ax, layer.marks[self.shown], colours, layer))
        elif layer.mark:
            handles.append(Patch(visible=False, label=layer.mark))
        if not self.shown.all():
            text = f"No geometry, not drawn (n = {(~self.shown).sum():,})"
            handles.append(Patch(visible=False, label=text))
        if layer.borders is not None:
            labels = layer.borders[self.shown]
            pieces = self._borders(ax, labels)
            if layer.names:
                self._name(ax, labels, pieces, layer.names)
        columns = -(-len(handles) // _KEYS_PER_COLUMN)
        size = "small" if len(handles) <= 16 else "x-small"
        under = max(len(str(each.get_label())) for each in handles) > _LONGEST_KEY
        ax.legend(
            handles=handles,
            loc="upper center" if under else "center left",
            bbox_to_anchor=(0.5, 0) if under else (1, 0.5),
            frameon=False,
            fontsize=size,
            ncols=columns,
        )
        ax.set_title(heading(layer.title), fontsize="medium")
        ax.set_axis_off()
        return ax

    def _key(self, colour: str, text: str, ruled: bool) -> Any:
        if self.points.all():
            style: dict[str, Any] = {
                "marker": "s" if ruled and self._has_rims else "o",
                "ms": 8,
                "ls": "",
            }
            return Line2D([], [], color=colour, mec=_EDGE, mew=0.4, label=text, **style)
        style = _lines(colour) if ruled else {"edgecolor": _EDGE}
        return Patch(facecolor=colour, linewidth=0.4, label=text, **style)

    def _areas(self, ax: Axes, colours: Array, ruled: Array) -> list[Any]:
        areas, width = ~self.points, min(0.9, 7 / np.sqrt(len(self.shapes)))
        if (shapely.get_dimensions(self.shapes.to_numpy()[areas]) == 1).all():
            self.shapes[areas].plot(ax=ax, color=colours[areas])
        else:
            self.shapes[areas].plot(
                ax=ax, color=colours[areas], edgecolor=_EDGE, linewidth=width / 2
            )
            for colour in np.unique(colours[areas & ruled]):
                own = self.shapes[areas & (colours == colour)]
                own.plot(ax=ax, facecolor="none", linewidth=0, **_lines(colour))
        if not (left := areas & ~self.used).any():
            return []
        style: dict[str, Any] = {
            "facecolor": "none",
            "edgecolor": "black",
            "hatch": "/////",
        }
        self.shapes[left].plot(ax=ax, linewidth=width, **style)
        return [Patch(label=f"Not fitted (n = {left.sum():,})", **style)]

    def _marks(self, ax: Axes, where: Array, colours: Array, layer: Layer) -> Line2D:
        x, y = shapely.get_coordinates(self.shapes[where].representative_point().array).T
        size = min(4000 / len(self.shapes), 4 if self.points.any() else 10)
        ink, symbol = _ink(colours[where]), layer.symbol
        ax.scatter(x, y, 2.5 * size, ink, marker=symbol, linewidths=0.5 * (symbol == "x"))
        return Line2D([], [], color="black", marker=symbol, linestyle="", label=layer.mark)

    def _borders(self, ax: Axes, labels: Array) -> dict[int, Array]:
        """Outline the regimes, and return each one's pieces."""
        areas = shapely.make_valid(self.shapes.to_numpy())
        solid = shapely.get_dimensions(areas) == 2
        if self._slack:  # simplified neighbours no longer share their edges
            areas = shapely.buffer(areas, self._slack, join_style="mitre")
        pieces = {
            k: shapely.get_parts(shapely.union_all(areas[solid & (labels == k)]))
            for k in np.unique(labels[solid])
        }
        rings = [ring for own in pieces.values() for ring in shapely.get_rings(own)]
        lines = [*map(shapely.get_coordinates, rings)]
        ax.add_collection(LineCollection(lines, colors="black", linewidths=1.1))
        return pieces

    def _points(self, ax: Axes, colours: Array, ruled: Array) -> list[Any]:
        """Markers share out the page, and lose their rims when those would hide them."""
        left, rim = self.points & ~self.used, 0.3 * self._has_rims
        xy = np.unique(shapely.get_coordinates(self.shapes[self.points].array), axis=0)
        size = 40_000 / self.points.sum()
        if len(xy) > 1:  # the markers of a grid must meet, or its colours look pale
            spacing = np.median(KDTree(xy).query(xy, [2])[0])
            page = 72 * np.array(ax.bbox.size) / ax.figure.dpi  # in typographic points
            reach = np.min(page / np.ptp(xy, axis=0).clip(spacing))
            size = max(size, (_OVERLAP * spacing * reach) ** 2)
        size, ruled = np.clip(size, 0.5, 40), ruled & self._has_rims
        for marker, own in {"o": self.points & ~ruled, "s": self.points & ruled}.items():
            if own.any():
                self.shapes[own].plot(
                    ax=ax,
                    color=colours[own],
                    marker=marker,
                    markersize=size,
                    edgecolor=_EDGE,
                    linewidth=rim,
                )
        if not left.any():
            return []
        x, y = shapely.get_coordinates(self.shapes[left].array).T
        text = f"Not fitted (n = {left.sum():,})"
        style: dict[str, Any] = {"edgecolors": "black", "linewidths": 0.5, "label": text}
        return [ax.scatter(x, y, 2 * size, "none", marker="D", **style)]

    def _name(
        self, ax: Axes, labels: Array, pieces: dict[int, Array], names: Sequence[str]
    ) -> None:
        """Write each regime's name in it, since colours may be many, or printed in grey."""
        least = _NAMED * sum(shapely.area(own).sum() for own in pieces.values())
        halo = [withStroke(linewidth=2, foreground="white")]
        for k in np.unique(labels):
            if k in pieces:
                sizes = shapely.area(pieces[k])
                large = pieces[k][sizes >= min(least, sizes.max())]
                spots = [polylabel(each, each.area**0.5 / 20).coords[0] for each in large]
            else:
                own = shapely.get_coordinates(
                    shapely.centroid(self.shapes.array[labels == k])
                )
                spots = [own[np.sum((own - np.median(own, 0)) ** 2, axis=1).argmin()]]
            for x, y in spots:
                ax.text(
                    x,
                    y,
                    label(names[k]),
                    ha="center",
                    va="center",
                    size="small",
                    path_effects=halo,
                )
