"""Reading the tables of one call into aligned columns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._support.checks import check_positive
from ..._support.messages import first_few
from ..._support.typing import Array
from ..encoding import Column
from ..parts.record import composition_argument
from .align import shared_index
from .codes import Codes
from .columns import as_frame, read_column, read_numbers
from .labels import merged
from .shares import Parts, Shares, close


@dataclass(frozen=True)
class Tables:
    """The arguments as frames of one length, keyed by how an error names them."""

    frames: dict[str, pd.DataFrame]
    wholes: dict[str | None, Shares]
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
        wholes = wholes_of(composition)
        for key, whole in wholes.items():
            given[composition_argument(key)] = whole.parts
            stems[composition_argument(key)] = key or "part"
            if np.ndim(whole.sample):
                given[_sample_of(key)] = single_columns[_sample_of(key)] = whole.sample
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
        return cls(frames, wholes, shared_index(given, frames, unique=unique), codes)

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
    ) -> tuple[dict[str | None, Parts], dict[str, Array]]:
        """Each composition closed, and where each of its columns is missing."""
        closed, gaps = {}, {}
        for key, whole in self.wholes.items():
            argument = composition_argument(key)
            parts = self.names(argument)
            values = read_numbers(self.frames[argument], argument, ids)
            if empty_is_missing:
                values[(values == 0).all(axis=1)] = np.nan
            for part, column in zip(parts, values.T, strict=True):
                where = f"{argument} column {part!r}"
                column[:] = self.codes.read(column, where, ids, zero_is_real=True)
                gaps[where] = ~np.isfinite(column)
            closed[key] = Parts(
                parts,
                close(values, parts, ids, argument),
                values.sum(axis=1),
                bool(np.all(values[np.isfinite(values)] % 1 == 0)),
                sample := self._sample(key, ids),
                whole.ordered,
                whole.families,
            )
            gaps |= {} if sample is None else {_sample_of(key): np.isnan(sample)}
        return closed, gaps

    def _sample(self, key: str | None, ids: pd.Index) -> Array | None:
        if (given := self.wholes[key].sample) is None:
            return None
        if (argument := _sample_of(key)) not in self.frames:
            check_positive("sample", given)
            return np.full(len(ids), float(given))
        if ((sizes := self.single(argument, ids)) < 1).any():
            raise ValueError(
                f"{argument} is below 1 at ids {first_few(ids[sizes < 1])}. Give the "
                "number of people or households that were asked, or NaN if unknown."
            )
        return sizes


def wholes_of(composition: Any) -> dict[str | None, Shares]:
    """Return each composition that an argument holds, by its key."""
    given: dict[str | None, Any] = {} if composition is None else {None: composition}
    if isinstance(composition, Mapping):
        given = {str(key): each for key, each in composition.items()}
    return {k: v if isinstance(v, Shares) else Shares(v) for k, v in given.items()}


def _sample_of(key: str | None) -> str:
    return f"The sample of {composition_argument(key)}"
