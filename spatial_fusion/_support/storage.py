"""The pickled form of a fit: plain data under a version, free of our private classes.

A pickle that named those classes would stop opening whenever one of them moved.
"""

from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._inputs.design import Design
from .._inputs.encoding import Composition, Covariate, Encoding
from .._inputs.options import Options
from .._regimes.records import Point, Search

FORMAT = 1
_RECORDS: dict[str, Any] = {
    "design": Design,
    "encoding": Encoding,
    "composition": Composition,
    "covariate": Covariate,
    "options": Options,
    "search": Search,
    "point": Point,
}
_TAGS = {record: tag for tag, record in _RECORDS.items()}


def pack(**contents: Any) -> dict[str, Any]:
    return {"format": FORMAT, **{name: _pack(value) for name, value in contents.items()}}


def unpack(state: dict[str, Any]) -> dict[str, Any]:
    if state.get("format") != FORMAT:
        raise ValueError(
            f"This result was stored in format {state.get('format')}, and this version "
            f"reads format {FORMAT}. Upgrade spatial_fusion to open it."
        )
    return {name: _unpack(value) for name, value in state.items() if name != "format"}


def _pack(value: Any) -> Any:
    if type(value) in _TAGS:
        items = {field.name: _pack(getattr(value, field.name)) for field in fields(value)}
        return {"kind": _TAGS[type(value)], **items}
    if isinstance(value, pd.Index):
        return {
            "kind": "index",
            "labels": value.tolist(),
            "names": list(value.names),
            **_form(value),
        }
    if sparse.issparse(value):
        return {"kind": "graph", "indices": value.indices, "indptr": value.indptr}
    return tuple(map(_pack, value)) if isinstance(value, tuple) else value


def _form(index: pd.Index) -> dict[str, Any]:
    multi = isinstance(index, pd.MultiIndex)
    # Text is left to the reader's pandas, whose default type for it has changed.
    text = multi or index.inferred_type == "string"
    return {"multi": multi, "dtype": None if text else str(index.dtype)}


def _unpack(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_unpack, value))
    if not isinstance(value, dict):
        return value
    if value["kind"] == "graph":
        n, ones = len(value["indptr"]) - 1, np.ones(len(value["indices"]))
        return sparse.csr_array((ones, value["indices"], value["indptr"]), (n, n))
    if value["kind"] == "index":
        if value["multi"]:
            return pd.MultiIndex.from_tuples(value["labels"], names=value["names"])
        return pd.Index(
            value["labels"], value["dtype"], name=value["names"][0], tupleize_cols=False
        )
    items = {name: _unpack(item) for name, item in value.items() if name != "kind"}
    return _RECORDS[value["kind"]](**items)
