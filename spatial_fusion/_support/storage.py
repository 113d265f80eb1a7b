"""The pickled form of a result: plain data under a version.

A pickle that named our private classes, or those of pandas or pyarrow, would stop opening
whenever one of them moved.

Format 1 left dates, intervals and tables to pandas. One reader serves every format, given
the schemas in ``_stored``.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import is_dataclass
from datetime import timedelta, timezone
from functools import cache
from typing import Any, TypeVar
from zoneinfo import available_timezones

import numpy as np
import pandas as pd
from scipy import sparse

FORMAT = 4
Record = TypeVar("Record", bound=type)
_SCALARS = (bool, int, float, str, type(None))
# Each tag's class, and each stored key's attribute in it.
Schema = Mapping[str, tuple[type, Mapping[str, str]]]


def public(record: Record) -> Record:
    """Have pickles name this class by its public path."""
    record.__module__ = "spatial_fusion"
    return record


class Stored:
    """A public dataclass whose fields pickle as plain data."""

    def __getstate__(self) -> dict[str, Any]:
        return pack(vars(self), {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first release stored the fields as they were.
        vars(self).update(unpack(state, {}) if "format" in state else state)


def pack(contents: Mapping[str, Any], schema: Schema) -> dict[str, Any]:
    tags = {record: (tag, keys) for tag, (record, keys) in schema.items()}
    seen: dict[int, Any] = {}  # so that a shared record is stored once, and stays shared

    def walk(value: Any) -> Any:
        if type(value) in tags and id(value) not in seen:
            tag, keys = tags[type(value)]
            items = {key: walk(getattr(value, name)) for key, name in keys.items()}
            seen[id(value)] = {"kind": tag, **items}
        if is_dataclass(value) and id(value) not in seen:
            raise TypeError(f"{type(value).__name__} has no line in the stored schema.")
        return seen[id(value)] if type(value) in tags else _pack(value, walk)

    return {"format": FORMAT, **{name: walk(value) for name, value in contents.items()}}


def unpack(state: dict[str, Any], schema: Schema) -> dict[str, Any]:
    if state.get("format") not in range(1, FORMAT + 1):
        raise ValueError(
            f"This result was stored in format {state.get('format')}, and this version "
            f"reads formats up to {FORMAT}. Upgrade spatial_fusion to open it."
        )
    seen: dict[int, Any] = {}

    def walk(value: Any) -> Any:
        if not isinstance(value, dict) or value["kind"] not in schema:
            return _unpack(value, walk)
        if id(value) not in seen:
            record, keys = schema[value["kind"]]
            seen[id(value)] = record(
                **{n: walk(value[k]) for k, n in keys.items() if k in value}
            )
        return seen[id(value)]

    return {name: walk(value) for name, value in state.items() if name != "format"}


def _pack(value: Any, inner: Callable[[Any], Any] | None = None) -> Any:
    if isinstance(value, tuple):
        return tuple(map(inner or _pack, value))
    if isinstance(value, dict):
        return {"kind": "dict", "items": (inner or _pack)(tuple(value.items()))}
    if sparse.issparse(value):
        values = {} if (value.data == 1).all() else {"values": value.data}
        layout = {"indices": value.indices, "indptr": value.indptr, "width": value.shape[1]}
        return {"kind": "graph", **layout, **values}
    return _pack_pandas(value)


def _pack_pandas(value: Any) -> Any:
    if isinstance(value, pd.Index):
        multi = isinstance(value, pd.MultiIndex)
        # Text is left to the reader's pandas, whose default type for it has changed.
        # So are zones, which the labels carry.
        zoned = isinstance(value.dtype, pd.DatetimeTZDtype)
        text = multi or zoned or value.inferred_type == "string"
        return {
            "kind": "index",
            "labels": [_pack(label) for label in value.tolist()],
            "names": list(value.names),
            "multi": multi,
            "dtype": None if text else str(value.dtype),
        }
    if isinstance(value, pd.Series):
        parts = (_values(value), value.index, None, value.name)
        return {"kind": "series", "parts": _pack(parts)}
    if isinstance(value, pd.DataFrame):
        columns = tuple(_values(column) for _, column in value.items())
        return {"kind": "frame", "parts": _pack((columns, value.index, value.columns))}
    if isinstance(value, pd.Categorical):
        return {
            "kind": "categories",
            "parts": _pack((value.codes, value.categories, value.ordered)),
        }
    if isinstance(value, pd.Interval):
        return {"kind": "interval", "parts": _pack((value.left, value.right, value.closed))}
    if isinstance(value, pd.Timestamp):
        return {"kind": "date", "parts": (value.to_datetime64(), _zone_name(value))}
    if isinstance(value, pd.Timedelta):
        return {"kind": "duration", "parts": (value.to_timedelta64(),)}
    if isinstance(value, pd.Period):
        return {"kind": "period", "parts": (value.ordinal, value.freqstr)}
    return None if value is pd.NA or value is pd.NaT else value


def _values(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    # Anything but NumPy's own types goes as an index does, label by label.
    native = isinstance(column.dtype, np.dtype) and column.dtype != object
    return column.to_numpy() if native else pd.Index(column.tolist(), tupleize_cols=False)


def _frame(columns: tuple[Any, ...], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(dict(enumerate(columns)), index).set_axis(names, axis=1)


def _date(moment: np.datetime64, zone: str | None) -> pd.Timestamp:
    date = pd.Timestamp(moment)
    return date if zone is None else date.tz_localize("UTC").tz_convert(_zone(zone))


def _zone_name(date: pd.Timestamp) -> str | None:
    """A zone that has no portable name is kept as its offset."""
    if date.tz is None:
        return None
    name = _zone(str(date.tz))
    if isinstance(name, str) and name in _named_zones():
        return name
    return f"tzoffset(None, {date.utcoffset().total_seconds():.0f})"


def _zone(text: str) -> Any:
    """From its name, or from how dateutil or pytz print it, as format 2 stored it."""
    if found := re.fullmatch(r"tzoffset\(.*, (-?\d+)\)|pytz.FixedOffset\((-?\d+)\)", text):
        return timezone(timedelta(seconds=int(found[1] or 0), minutes=int(found[2] or 0)))
    if found := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", text):
        return found[1]
    return "UTC" if text == "tzutc()" else text


_named_zones = cache(available_timezones)


def is_plain(value: Any) -> bool:
    """Whether ``pack`` turns this into plain data."""
    if type(value) is dict:
        return is_plain(tuple(value.items()))
    if type(value) in (pd.Series, pd.DataFrame):
        return is_plain(value.to_numpy()) and is_plain(value.index.to_numpy())
    if type(value) is np.ndarray:
        return value.dtype != object or is_plain(tuple(value.ravel()))
    if type(value) is tuple:
        return all(map(is_plain, value))
    if type(value) is list:  # which is stored as it is
        return all(type(item) in _SCALARS or isinstance(item, np.generic) for item in value)
    labels = (np.generic, pd.Timestamp, pd.Timedelta, pd.Period, pd.Interval)
    return type(value) in _SCALARS or isinstance(value, labels)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "series": pd.Series,
    "frame": _frame,
    "categories": pd.Categorical.from_codes,
    "interval": pd.Interval,
    "date": _date,
    "duration": pd.Timedelta,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
}


def _unpack(value: Any, inner: Callable[[Any], Any] | None = None) -> Any:
    if isinstance(value, tuple):
        return tuple(map(inner or _unpack, value))
    if not isinstance(value, dict):
        return value
    kind = value["kind"]
    if kind in _BUILDERS:
        return _BUILDERS[kind](*_unpack(value["parts"]))
    if kind == "dict":
        return dict((inner or _unpack)(value["items"]))
    if kind == "graph":
        n, ones = len(value["indptr"]) - 1, np.ones(len(value["indices"]))
        parts = value.get("values", ones), value["indices"], value["indptr"]
        return sparse.csr_array(parts, (n, value.get("width", n)))
    if kind == "index":
        labels = [_unpack(label) for label in value["labels"]]
        if value["multi"]:
            return pd.MultiIndex.from_tuples(labels, names=value["names"])
        dtype = (
            None if re.match(r"datetime64\[\w+, ", value["dtype"] or "") else value["dtype"]
        )
        return pd.Index(labels, dtype, name=value["names"][0], tupleize_cols=False)
    raise ValueError(f"This result holds a {kind!r}. Upgrade spatial_fusion to open it.")
