"""The folium map."""

import json
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from ..._data.geography.geometry import absent
from ..._support.optional import require
from ..._support.typing import Array
from ..html import as_html
from ..text import figure
from .detail import simplified
from .layers import Layer

_DECIMALS = 7  # of a degree, which is a centimetre
# folium reads users' text as a template unless it is escaped first, and from version 1.1
# its own tooltip would show those escapes.
_TOOLTIP = """(feature, layer) => {
    let aliases = %s;
    let row = (name, k) =>
        `<tr><th>${name}</th><td>${feature.properties["field_" + k]}</td></tr>`;
    let table = () => `<table style="border-collapse:separate;border-spacing:6px 0">
        ${aliases.map(row).join("")}</table>`;
    layer.bindTooltip(table, {sticky: true});
}"""


def folium_map(
    shapes: gpd.GeoSeries,
    facts: pd.DataFrame,
    layer: Layer,
    used: Array,
    tiles: Any,
) -> Any:
    """``facts`` holds the tooltip's rows for each unit."""
    folium = require("folium", "explore")
    if shapes.crs is None:
        raise ValueError(
            "gdf has no CRS, so it cannot be put on a web map. Use gdf.set_crs."
        )
    shown = ~absent(shapes)
    shapes = _unwrapped(simplified(shapes[shown])[0].to_crs(4326))
    shapes = shapes.transform(lambda points: points.round(_DECIMALS))
    fields = [f"field_{k}" for k in range(facts.shape[1])]
    table = facts.map(_cell).set_axis(fields, axis=1).reset_index(drop=True)
    table["colour"], table["fitted"] = layer.colours, used
    table["marked"] = False if layer.marks is None else layer.marks
    page = folium.Map(tiles=tiles)
    folium.GeoJson(
        gpd.GeoDataFrame(table[shown], geometry=shapes.array),
        name="Results",
        smooth_factor=0.25,  # the default opens gaps between neighbours
        style_function=_style,
        marker=folium.CircleMarker(
            radius=float(np.clip(150 / np.sqrt(len(shapes)), 2, 6)), fill=True
        ),
        on_each_feature=folium.JsCode(_TOOLTIP % json.dumps([*map(as_html, facts)])),
    ).add_to(page)
    west, south, east, north = shapes.total_bounds.tolist()
    page.fit_bounds([[south, west], [north, east]])
    key = [
        f'<span style="color:{c}">&#9632;</span> {as_html(text)}' for c, text in layer.key
    ]
    if layer.mark:
        key.append("Outlined: " * (layer.marks is not None) + layer.mark)
    if not used.all():
        key.append(f"Pale and dashed: not fitted (n = {(~used).sum():,})")
    if not shown.all():
        key.append(f"No geometry, not drawn (n = {(~shown).sum():,})")
    legend = (
        '<div class="regime-legend" '
        'style="position:absolute;z-index:1000;right:10px;top:10px;'
        'background:white;padding:6px 10px;font:13px sans-serif">'
        f"<strong>{as_html(layer.title)}</strong><br>{'<br>'.join(key)}</div>"
    )
    page.get_root().html.add_child(folium.Element(legend))
    return page


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "missing" if np.isnan(value) else figure(value, 4)
    return as_html(str(value))


def _style(feature: dict[str, Any]) -> dict[str, Any]:
    style = {"fillColor": feature["properties"]["colour"], "color": "#333333"}
    if feature["properties"]["fitted"]:
        weight = 2.0 if feature["properties"]["marked"] else 0.7
        return {**style, "weight": weight, "fillOpacity": 0.8}
    return {**style, "weight": 1.5, "fillOpacity": 0.3, "dashArray": "3"}


def _unwrapped(shapes: gpd.GeoSeries) -> gpd.GeoSeries:
    """Keep a map that crosses the 180th meridian in one piece."""
    west, _, east, _ = shapes.total_bounds
    # The map is cut in the widest stretch of longitude that holds no data.
    around = np.unique(shapely.get_coordinates(shapes.array)[:, 0] % 360)
    gaps = np.diff(around, append=around[0] + 360)
    if east - west <= 180 or gaps.max() < 360 - (east - west) + 10:
        return shapes
    middle = (around[gaps.argmax()] + gaps.max() / 2) % 360 - 180

    def shift(points: Array) -> Array:
        return points - np.outer(np.round((points[:, 0] - middle) / 360), [360, 0])

    return gpd.GeoSeries(
        shapely.transform(shapes.to_numpy(), shift), shapes.index, shapes.crs
    )
