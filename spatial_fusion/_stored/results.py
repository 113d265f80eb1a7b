"""Storing and opening fits."""

from typing import Any

from .._support import storage
from . import format_2, format_3
from .schema import SCHEMA

_ALL = {**SCHEMA, **format_2.SCHEMA, **format_3.SCHEMA}


def pack(**contents: Any) -> dict[str, Any]:
    return storage.pack(contents, _ALL)


def unpack(state: dict[str, Any]) -> dict[str, Any]:
    return storage.unpack(state, _ALL)


def pack_spatial(analysis: Any, **contents: Any) -> dict[str, Any]:
    """A fit that came in format 2 is stored again as it came."""
    old = isinstance(analysis, format_2.Opened)
    return pack(analysis=analysis.stored if old else analysis, **contents)


def unpack_spatial(state: dict[str, Any]) -> dict[str, Any]:
    contents = unpack(format_3.retagged(state))
    if state["format"] <= 3:
        contents["labels"] = format_3.with_todays_source(
            contents["labels"], contents["design"]
        )
    if isinstance(contents["analysis"], format_2.Analysis):
        contents["analysis"] = format_2.opened(contents["design"], contents["analysis"])
    return contents
