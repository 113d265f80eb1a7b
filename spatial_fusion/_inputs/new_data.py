"""Reading new covariate values for units that a model already knows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._support.messages import Notes, first_few
from .._support.typing import Array
from .align import as_ids, is_positional, locate, match
from .columns import has_index
from .design import Design
from .encoding import Column
from .tables import Tables

NEW_PLACE = (
    "To predict at a place that the fit lacks, put it in w and in the data, with y "
    'missing, and fit again with missing="drop".'
)


def read_new_data(
    design: Design, x: Any, composition: Any, at: Any
) -> tuple[Array, Array, Array]:
    """The units' positions and their varying and global columns.

    An argument that is None keeps the values that the model was fitted to.
    """
    rows = np.arange(design.n) if at is None else _positions(design, at)
    varying, fixed = design.varying[rows], design.fixed[rows]
    if x is None and composition is None:
        return rows, varying, fixed
    encoding, ids, notes = design.encoding, design.ids[rows], Notes()
    tables = Tables.gather(x, composition)
    order = _row_order(tables, ids, design.index[rows], at is not None, notes)
    wanted = {} if x is None else {"x": (encoding.x_columns, x)}
    if composition is not None:
        keys = [c.key for c in encoding.compositions]
        if set(tables.composition_keys) != set(keys):
            form = "no composition" if not keys else "one table" if keys == [None] else keys
            raise ValueError(f"composition must have the form that the fit had: {form}.")
        for c in encoding.compositions:
            parts = composition if c.key is None else _keyed(composition, c.key)
            wanted[c.argument] = (c.parts, parts)
    frames = {
        name: _select(tables.frames[name].iloc[order], columns, name, has_index(given))
        for name, (columns, given) in wanted.items()
    }
    tables = replace(tables, frames=frames)

    if composition is not None:
        shares = tables.shares(ids, notes, empty_is_missing=True)[0]
        for c, span in zip(encoding.compositions, encoding.spans, strict=True):
            varying[:, span] = c.encode(shares[c.key])
    if x is not None:
        columns = dict(
            zip(encoding.x_names, tables.covariates(ids, notes).values(), strict=True)
        )
        _check_levels(design, columns, ids)
        by_regime, shared = encoding.encode_covariates(len(rows), columns)
        varying[:, encoding.first_covariate :] = by_regime
        fixed[:, int(not encoding.regime_constant) :] = shared
    notes.announce()
    return rows, varying, fixed


def _keyed(compositions: Any, key: str) -> Any:
    return next(value for name, value in compositions.items() if str(name) == key)


def _positions(design: Design, at: Any) -> Array:
    if isinstance(at, str) or not np.iterable(at):
        at = [at]
    if pd.api.types.is_bool_dtype(as_ids(at)):
        raise TypeError("at must list unit ids, not a mask. Use df.index[mask].")
    return locate(design.ids, at, "at", NEW_PLACE)


def _row_order(
    tables: Tables, ids: pd.Index, index: pd.Index, chosen: bool, notes: Notes
) -> Array:
    """For each unit, its row in the new tables."""
    given = pd.RangeIndex(len(tables)) if tables.index is None else as_ids(tables.index)
    if chosen and tables.index is not None:
        for labels in (ids, as_ids(index)):
            found = given.get_indexer(labels)
            if (found >= 0).all() and (len(given) == len(ids) or not is_positional(given)):
                return found
    if len(given) != len(ids) and (
        is_positional(given) or is_positional(ids) or len(given) < len(ids)
    ):
        raise ValueError(
            f"The lengths differ: the new data have {len(given):,} rows for {len(ids):,} "
            f"units. Say which unit each row belongs to with at=. {NEW_PLACE}"
        )
    if is_positional(given):
        return np.arange(len(ids))
    if not is_positional(ids) and (given.get_indexer(ids) < 0).any():
        locate(ids, given, "The index of the new data", NEW_PLACE)
    return match(
        ids, given, "at" if chosen else "the fit", "the new data", notes, subset=True
    )


def _select(
    frame: pd.DataFrame, names: tuple[str, ...], argument: str, named: bool
) -> pd.DataFrame:
    if set(names) <= set(frame.columns) and (names or not frame.shape[1]):
        return frame[list(names)]
    if not named and frame.shape[1] == len(names):
        return frame.set_axis(list(names), axis=1)
    raise ValueError(
        f"{argument} must have the columns that the fit had "
        f"({first_few(names, 12) or 'none'}); got {first_few(frame.columns, 12)}."
    )


def _check_levels(design: Design, columns: dict[str, Column], ids: pd.Index) -> None:
    for covariate in design.encoding.covariates:
        column = columns[covariate.name]
        unseen = np.isnan(covariate.encode(column)[:, 0]) & ~pd.isna(column)
        if unseen.any():
            raise ValueError(
                f"x column {covariate.name!r} holds "
                f"{first_few(dict.fromkeys(column[unseen]))} at ids "
                f"{first_few(ids[unseen])}, which the fit never saw. Use one of: "
                f"{first_few(covariate.levels or (), 12)}."
            )
