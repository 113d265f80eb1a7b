"""Storing and opening fits."""

from typing import Any

from .._inference.procedure import Procedure
from .._support import storage
from . import format_2, format_3
from .schema import SCHEMA

_ALL = {**SCHEMA, **format_2.SCHEMA, **format_3.SCHEMA}


def pack(**contents: Any) -> dict[str, Any]:
    return storage.pack(contents, _ALL)


def unpack(state: dict[str, Any]) -> dict[str, Any]:
    return storage.unpack(state, _ALL)


def pack_spatial(analysis: Any, **contents: Any) -> dict[str, Any]:
    """Store a spatial fit, with every result. One of an older format goes as it came."""
    if isinstance(analysis, Procedure):
        analysis = analysis.finished()
    return pack(analysis=getattr(analysis, "stored", analysis), **contents)


def unpack_spatial(state: dict[str, Any]) -> dict[str, Any]:
    contents = unpack(format_3.retagged(state))
    design, analysis = contents["design"], contents["analysis"]
    if state["format"] <= 3:
        contents["labels"] = format_3.with_todays_source(contents["labels"], design)
    if state["format"] == 3 and getattr(analysis, "too_fine", ()):
        contents["labels"] = format_3.with_caution(contents["labels"], analysis.too_fine)
    if isinstance(analysis, format_2.Analysis):
        contents["analysis"] = format_2.opened(design, analysis)
    if isinstance(analysis, format_3.Fits):
        contents["analysis"] = format_3.opened(design, analysis)
    return contents
