"""One HTML page that needs no network."""

import base64
import io
from collections.abc import Mapping
from html import escape

import pandas as pd
from matplotlib.figure import Figure

from ..html import html_report
from ..sections.spatial_summary import usual_table
from ..spatial_record import SpatialFindings
from ..text import figure

_STYLE = """
body {font: 16px/1.5 system-ui, sans-serif; max-width: 62em; margin: auto; padding: 1em}
.verdict {background: #eef4f9; border-left: 4px solid #0072B2; padding: .3em 1em}
table {border-collapse: collapse; margin: 1em 0}
th, td {border-bottom: 1px solid #ccc; padding: .25em .9em; text-align: right}
img {max-width: 100%}
pre {overflow-x: auto; font-size: 13px; background: #f7f7f7; padding: 1em}
"""


def as_png(picture: Figure) -> bytes:
    stream = io.BytesIO()
    picture.savefig(stream, format="png", dpi=120, bbox_inches="tight")
    return stream.getvalue()


def _table(frame: pd.DataFrame) -> str:
    return frame.rename_axis(index=[None] * frame.index.nlevels).to_html(
        border=0,
        float_format=lambda value: f"{value:,.3f}" if abs(value) >= 1e-3 else figure(value),
        na_rep="n/a",
    )


def _section(title: str, table: pd.DataFrame | None, legend: str = "") -> str:
    if table is None or not len(table):
        return ""
    return f"<h2>{title}</h2>{_table(table)}<p>{escape(legend)}</p>"


def page(found: SpatialFindings, summary: str, pictures: Mapping[str, bytes]) -> str:
    """``pictures`` holds PNG files by their titles. The map follows the findings."""
    title = escape(f"{found.design.name_y}: {found.found}")
    said = "".join(f"<p>{escape(text)}</p>" for text in found.opening)
    images = {
        name: f'<h2>{escape(name)}</h2><img alt="{escape(name)}" '
        f'src="data:image/png;base64,{base64.b64encode(png).decode()}">'
        for name, png in pictures.items()
    }
    coefficients = html_report(
        found, f"n = {found.design.used.sum():,}", with_findings=False
    )
    headings = ["pattern", "slope, 5%", "95%", "varies, p", "its kind"]
    body = [
        f'<div class="verdict">{said}</div>',
        images.pop("Map", ""),
        _section("Effects", found.effects.table, found.effects.legend),
        _section("Terms", found.by_term.set_axis(headings, axis=1)),
        _section("The level at the regions' borders", found.jumps),
        _section("Impacts", found.impacts),
        _section("Slopes by the usual models", usual_table(found), found.usual[1]),
        _section("Within and between places", found.beside_usual),
        _section("Slopes over time", found.time_test),
        f"<h2>Coefficients and notes</h2>{coefficients}",
        *images.values(),
        f"<h2>Methods</h2><p>{escape(found.methods)}</p>",
        f"<h2>Full report</h2><pre>{escape(summary)}</pre>",
    ]
    return (
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>"
        f"{''.join(body)}</body></html>"
    )
