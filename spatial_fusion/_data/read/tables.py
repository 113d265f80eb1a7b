"""Reading the tables of one call into aligned columns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._support.messages import first_few
from ..._support.typing import Array
from ..encoding import Column, composition_argument
from .align import shared_index
from .codes import Codes
from .columns import as_frame, read_column, read_numbers
from .labels import merged
from .shares import close


@dataclass(frozen=True)
class Tables:
    """The arguments as frames of one length, keyed by how an error names them."""

    frames: dict[str, pd.DataFrame]
    composition_keys: tuple[str | None, ...]
    index: pd.Index | None
    codes: Codes

    @classmethod
    def gather(
        cls,
        x: Any,
        composition: Any,
        codes: Codes,
        *,
        unique: bool = True,
        groups: Any = None,
        **single_columns: Any,
    ) -> "Tables":
        given = {name: value for name, value in single_columns.items() if value is not None}
        stems = {"y": "dep_var", "x": "var"}
        given |= {k: v for k, v in (("x", x), ("groups", groups)) if v is not None}
        if isinstance(composition, Mapping):
            wholes: dict[str | None, Any] = {str(k): v for k, v in composition.items()}
        else:
            wholes = {} if composition is None else {None: composition}
        for key, parts in wholes.items():
            given[composition_argument(key)] = parts
            stems[composition_argument(key)] = key or "part"
        frames = {
            name: as_frame(value, name, stems.get(name, name))
            for name, value in given.items()
        }
        for name in single_columns.keys() & frames.keys():
            if frames[name].shape[1] != 1:
                raise ValueError(
                    f"{name} must be one column; got {frames[name].shape[1]}: "
                    f"{first_few(frames[name].columns)}. Choose one."
                )
        if "unit" in frames:
            frames["unit"] = merged(frames["unit"].iloc[:, 0]).to_frame()
        return cls(frames, tuple(wholes), shared_index(given, frames, unique=unique), codes)

    def __len__(self) -> int:
        return len(next(iter(self.frames.values())))

    def names(self, argument: str) -> tuple[str, ...]:
        return tuple(self.frames[argument].columns) if argument in self.frames else ()

    def single(self, argument: str, ids: pd.Index, *, zero_is_real: bool = True) -> Array:
        """As in ``covariates``, a value is NaN if missing, and -inf if the log of zero."""
        values = read_numbers(self.frames[argument], argument, ids)[:, 0]
        where = f"{argument} column {self.names(argument)[0]!r}"
        values = self.codes.read(values, where, ids, zero_is_real=zero_is_real)
        return np.where(values == np.inf, np.nan, values)

    def covariates(
        self, ids: pd.Index, fitted: Mapping[str, Array] | None = None
    ) -> dict[str, Column]:
        """For new rows, ``fitted`` holds the fit's own values of the numeric columns."""
        columns: dict[str, Column] = {}
        for name in self.names("x"):
            column = read_column(self.frames["x"][name], "x", ids, labels_allowed=True)
            if isinstance(column, np.ndarray):
                known = None if fitted is None else fitted.get(name, np.empty(0))
                column = self.codes.read(column, f"x column {name!r}", ids, fitted=known)
                lost = column == np.inf if fitted is None else np.isinf(column)
                column = np.where(lost, np.nan, column)
            columns[name] = column
        return columns

    def shares(
        self, ids: pd.Index, *, empty_is_missing: bool
    ) -> tuple[dict[str | None, Array], dict[str, Array]]:
        """Each composition closed, and where each of its columns is missing."""
        closed, gaps = {}, {}
        for key in self.composition_keys:
            argument = composition_argument(key)
            parts = self.names(argument)
            values = read_numbers(self.frames[argument], argument, ids)
            if empty_is_missing:
                values[(values == 0).all(axis=1)] = np.nan
            for part, column in zip(parts, values.T, strict=True):
                where = f"{argument} column {part!r}"
                column[:] = self.codes.read(column, where, ids, zero_is_real=True)
                gaps[where] = ~np.isfinite(column)
            closed[key] = close(values, parts, ids, argument)
        return closed, gaps
