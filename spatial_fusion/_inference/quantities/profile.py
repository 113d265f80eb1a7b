"""How the regimes differ on other columns. It describes them, and tests nothing."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._data.design import Design
from ..._data.formula.outside import by_id
from ..._data.read.labels import as_ids, find
from ..._support.typing import Array


def rows_of_units(design: Design, table: Any) -> tuple[pd.DataFrame, Array]:
    """Return the table's rows that belong to fitted units, and each one's unit."""
    frame = pd.DataFrame(table.to_frame() if isinstance(table, pd.Series) else table)
    frame = frame.select_dtypes(exclude="geometry")
    if frame.index.equals(design.index):
        units = design.units
    elif design.owner is not None:
        units = find(design.ids, as_ids(frame.index))
    else:
        at = by_id("table", pd.Series(np.arange(len(frame)), frame.index), design.index)
        frame, units = frame.iloc[at.dropna().to_numpy(int)], np.flatnonzero(at.notna())
    if not (kept := (units >= 0) & design.observed[units]).any():
        raise ValueError("No row of table is a unit of the fit. Index it as the data are.")
    return frame[kept], units[kept]


def profile(table: pd.DataFrame, labels: Array, names: list[object]) -> pd.DataFrame:
    """Tabulate each column by regime, with the most telling first."""
    rows = {}
    for name, column in table.items():
        known = column.notna().to_numpy()
        values, regimes = column[known].reset_index(drop=True), pd.Series(labels[known])
        if pd.api.types.is_numeric_dtype(values) and values.dtype.kind != "b":
            values = values.astype(float).where(lambda each: np.isfinite(each))
            means, spread = values.groupby(regimes).mean(), values.var(ddof=0)
            left = np.mean((values - regimes.map(means)) ** 2)
            rows[name] = {"explained": 1 - left / spread if spread > 0 else 0.0, **means}
        elif values.nunique() <= len(values) / 2:  # a name for each row says nothing
            rows[name] = _of_labels(values, regimes)
    found = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="column"))
    found = found.reindex(columns=["explained", "agreement", *range(len(names))])
    found = found.set_axis(["explained", "agreement", *names], axis=1)
    return found.sort_values("explained", ascending=False, kind="stable")


def _of_labels(values: pd.Series, regimes: pd.Series) -> dict[object, object]:
    """Goodman and Kruskal's tau is for labels what a share of variance is for numbers."""
    counts = pd.crosstab(regimes, values.astype(str))
    overall = np.sum((counts.sum() / len(values)) ** 2)
    within = np.sum((counts**2).sum(axis=1) / counts.sum(axis=1)) / len(values)
    return {
        "explained": (within - overall) / (1 - overall) if overall < 1 else 0.0,
        "agreement": counts.max(axis=1).sum() / len(values),
        **counts.idxmax(axis=1),
    }
