"""The fit's own rows, with one of the data's columns changed.

A change goes through the formula, so every term that reads the column moves with it.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._data.design import Design
from ..._data.formula.unchanged import as_fitted, check_unchanged
from ..._data.new_data import Rows, read_new_data
from ..._data.parts.record import Composition
from ..._data.read.columns import read_column
from ..._data.source import Source
from ..._support.typing import Array
from .slopes import slope_rows

POINT = 0.01  # of a share
_CLOSE = 1e-5  # in deviations, between the two predictions that give a slope
_JUMP = 1e-2  # of a column's deviation: far more than a smooth term moves in that step


class Contrast(NamedTuple):
    """Two versions of the rows, and how many of the column's units lie between them."""

    after: Rows
    before: Rows
    gap: float = 1.0


class Scenarios:
    """Its rows hold their own values where a spillover would hold the neighbours' mean."""

    def __init__(self, design: Design, source: Source | None) -> None:
        self.design, self._source = design, source
        at, *columns = read_new_data(design, None, None, None)
        self.rows = Rows.of(design, at, *columns)
        encoding = design.encoding
        self._names = encoding.varying_names + encoding.fixed_names
        self._covariates = {c.name: c for c in encoding.of_x.covariates}
        self.parts = {name: c for c in encoding.compositions for name in c.terms}

    @cached_property
    def _behind(self) -> dict[str, list[str]]:
        """The data's columns behind each column of x."""
        found = {name: [name] for name in self._covariates}
        if self._source is not None and not self._source.reader.is_plain:
            written = self._source.reader.data_columns().values()
            pairs = zip(self.design.encoding.x_names, written, strict=True)
            found |= {name: columns for name, columns in pairs if name in found}
        return found

    @cached_property
    def _computed_from(self) -> set[str]:
        """The data's columns that some computed term reads."""
        return {n for term, own in self._behind.items() if own != [term] for n in own}

    def behind(self, term: str) -> list[str]:
        """Return the parts, or the data's columns, that a term of the model reads."""
        whole = self.design.encoding.term_compositions.get(term)
        return list(whole.terms) if whole else self._behind.get(term, [])

    def terms_of(self, name: str) -> list[str]:
        """Return the terms that read this column."""
        return [term for term, own in self._behind.items() if name in (term, *own)]

    @cached_property
    def powers(self) -> dict[str, str]:
        """The terms, such as ``x`` and its square, that make up one column's curve."""
        found = dict[str, str]()
        for name in self._computed_from:
            terms = [term for term in self.terms_of(name) if self._behind[term] == [name]]
            if terms[1:] and any(self._column(term).nunique() > 2 for term in terms):
                found |= dict.fromkeys(terms, name)
        return found

    @cached_property
    def columns(self) -> dict[str, pd.Series]:
        """The data's columns in the formula, apart from parts. Labels are categorical."""
        names = dict.fromkeys(name for own in self._behind.values() for name in own)
        left = {*self.parts, *(part for c in self.parts.values() for part in c.parts)}
        if self._source is not None:  # the periods' intercepts or the places hold these
            left |= {self._source.options.get(key, "") for key in ("unit", "time")}
            left |= set(self._source.absorbed)
        return {name: self._column(name) for name in names if name not in left}

    def _column(self, name: str) -> pd.Series:
        if name in self._computed_from:
            assert self._source is not None
            reader = self._source.reader
            column = reader.fitted(name).reset_index(drop=True)
            is_number = column.dtype.kind in "iuf" and not reader.reads_as_labels(name)
            if is_number:
                return column.astype(float)
            return column.astype("category").cat.remove_unused_categories()
        own, covariate = self.rows.columns[:, self._at(name)], self._covariates[name]
        if covariate.levels is None:
            return pd.Series(own[:, 0])
        codes = np.nan_to_num(own @ np.arange(1, own.shape[1] + 1), nan=-1).astype(int)
        levels = pd.Index(covariate.levels, tupleize_cols=False)
        return pd.Series(pd.Categorical.from_codes(codes, levels))

    def _at(self, name: str) -> list[int]:
        return [self._names.index(each) for each in self._covariates[name].names]

    def shares(self, whole: Composition) -> Array:
        """Return the rows' shares, with their zeros."""
        own = self.rows.varying[:, self.design.encoding.span_of(whole)]
        return whole.decode(own, whole.totals)

    def values(self, name: str) -> pd.Series:
        """Return a column, a part's share, or a computed term, in the rows fitted."""
        if whole := self.parts.get(name):
            found = pd.Series(self.shares(whole)[:, whole.terms.index(name)])
        else:
            found = self.columns[name] if name in self.columns else self._column(name)
        return found[self.design.used]

    @cached_property
    def numbers(self) -> list[str]:
        """The parts and the numeric columns."""
        return [*self.parts, *(n for n, c in self.columns.items() if c.dtype.kind == "f")]

    @property
    def settable(self) -> list[str]:
        """Those, and the computed terms, which can be moved alone."""
        own = (n for n, c in self._covariates.items() if c.levels is None and not c.spills)
        return list(dict.fromkeys([*self.numbers, *own]))

    @property
    def standing_alone(self) -> list[str]:
        """The columns that have a term to themselves, and the other terms, such as ratios.

        To move a price while its deflator stands still would leave the data far behind.
        """
        own = [name for name in self.columns if [name] in self._behind.values()]
        read = {*own, *self.parts}
        rest = (t for t in self.settable if t in self._behind and t not in self.columns)
        return [*own, *(term for term in rest if not read & {*self._behind[term]})]

    def _through_formula(self, changes: Mapping[str, Any]) -> Array:
        assert self._source is not None
        table = self._source.learnt_from
        table = table.assign(
            **{n: pd.Series(v).set_axis(table.index) for n, v in changes.items()}
        )
        x, found = (
            as_fitted(self.design, self._source.reader.covariates(table)[0]),
            self.rows.columns,
        )
        assert x is not None
        for name, covariate in self._covariates.items():
            if set(self._behind[name]) & set(changes):
                column = read_column(x[name], "x", table.index, labels_allowed=True)
                found[:, self._at(name)] = covariate.encode(column)
        return found

    @cached_property
    def _checked(self) -> bool:
        """Refuse a formula whose functions no longer give what was fitted."""
        assert (source := self._source) is not None
        check_unchanged(self.design, source.reader, source.learnt_from, source.computed)
        return True

    def with_column(self, name: str, values: Any) -> Rows:
        """Set a column to one value, or to one for each row."""
        if np.ndim(values) == 0:
            known = self.columns.get(name)
            values = pd.Series(
                [values] * self.design.n, dtype=float if known is None else known.dtype
            )
        if name in self._computed_from and self._checked:
            columns = self._through_formula({name: values})
        else:
            columns, covariate = self.rows.columns, self._covariates[name]
            given = (
                np.asarray(values) if covariate.levels is None else pd.Categorical(values)
            )
            columns[:, self._at(name)] = covariate.encode(given)
        return self._resized(self.rows.with_columns(columns), name, values)

    def _resized(self, rows: Rows, name: str, values: Any) -> Rows:
        """Move the exposure or the offset too, where it is read from this column."""
        if (source := self._source) is None or name not in self.columns:
            return rows
        if source.options.get("exposure") == name:
            return replace(rows, exposure=np.asarray(values, float))
        moved, table = np.zeros(self.design.n), source.learnt_from
        for text in [*source.reader.terms.offsets, source.options.get("offset")]:
            if text is not None and source.reader.terms.column(text) == name:
                moved += np.asarray(values - self.columns[name])
            elif text in source.reader.predictors and name in source.reader.reads([text]):
                changed = table.assign(**{name: np.asarray(values)})
                after, before = (
                    source.reader.values(text, each) for each in (changed, None)
                )
                moved += after.to_numpy(float) - before.to_numpy(float)
        if rows.offset is None:
            return replace(rows, exposure=rows.exposure * np.exp(moved))
        return replace(rows, offset=rows.offset + moved)

    def with_shares(self, whole: Composition, shares: Array) -> Rows:
        """Set a composition. A part that another term reads keeps its row's total."""
        columns, changes = self.rows.columns, {}
        for k, part in enumerate(whole.parts):
            if part in self._computed_from or part in self._covariates:
                old, raw = self.shares(whole)[:, k], self._column(part).to_numpy(float)
                totals = np.divide(raw, old, np.full(len(raw), np.nan), where=old > 0)
                changes[part] = shares[..., k] * np.where(
                    old > 0, totals, np.nanmedian(totals)
                )
        if self._computed_from & set(changes) and self._checked:
            columns = self._through_formula(changes)
        for part in changes.keys() & self._covariates.keys():
            columns[:, self._at(part)] = changes[part][:, None]
        span = self.design.encoding.span_of(whole)
        columns[:, span] = whole.encode(np.atleast_2d(shares), whole.totals)
        return self.rows.with_columns(columns)

    def contrasts(self) -> Iterator[tuple[str, Contrast]]:
        """Yield one for each part, each numeric column and each label but the first."""
        for name, whole in self.parts.items():
            yield name, self.gaining(whole, name)
        for name, column in self.columns.items():
            if column.dtype.kind == "f":
                yield name, self._rising(name)
            else:
                yield from self._labelled(name)

    def _labelled(self, name: str) -> Iterator[tuple[str, Contrast]]:
        first, *others = self.values(name).cat.remove_unused_categories().cat.categories
        before = self.with_column(name, first)
        for level in others:
            yield f"{name}_{level}", Contrast(self.with_column(name, level), before)

    def gaining(self, whole: Composition, name: str) -> Contrast:
        """Give a part or a family one more point or, where it has no room, one less."""
        start = self.shares(whole)[:, whole.sets[name]].sum(axis=1, keepdims=True)
        start = start - POINT * (start + POINT >= 1)
        after, before = (self.with_part(whole, name, s) for s in (start + POINT, start))
        return Contrast(after, before)

    def with_part(self, whole: Composition, name: str, share: Array | float) -> Rows:
        """Set a part's or a family's share. The other parts give way in proportion."""
        shares, own = self.shares(whole), whole.sets[name]

        def mix(members: Array) -> Array:
            found = shares * members
            found += (found.sum(axis=1, keepdims=True) == 0) * members * whole.stand_ins
            return found / found.sum(axis=1, keepdims=True)

        return self.with_shares(whole, (1 - share) * mix(~own) + share * mix(own))

    def _rising(self, name: str) -> Contrast:
        """Return two close versions or, where a slope is no derivative, a whole step."""
        column, seen = self.columns[name].to_numpy(), self.values(name)
        low, high, step = np.nanmin(column), np.nanmax(column), _CLOSE * seen.std()
        if seen.nunique() == 2:
            low, high = seen.min(), seen.max()
            return Contrast(
                self.with_column(name, high), self.with_column(name, low), high - low
            )
        if name in self._computed_from:  # a transform may end where the fitted values do
            step = np.clip(
                100 * _CLOSE * np.nanmin(np.abs(column[column != 0])), step / 1e3, step
            )
            column = column.clip(low + 2 * step, high - 2 * step)
        after, before = (self.with_column(name, column + k * step) for k in (1, -1))
        if name not in self._computed_from or not self._jumps(
            name, after.columns - before.columns
        ):
            return Contrast(after, before, 2 * step)
        step = min(1.0 if (seen % 1 == 0).all() else seen.std(), high - low)
        up = np.minimum(self.columns[name].to_numpy() + step, high)
        return Contrast(self.with_column(name, up), self.with_column(name, up - step), step)

    def _jumps(self, name: str, moves: Array) -> bool:
        """Whether some term reads this column through a threshold or a rounding."""
        other = self.with_column(name, np.roll(self.columns[name].to_numpy(), 1))
        reads = (np.abs(other.columns - self.rows.columns) > 0).any(axis=0)
        spread = np.nanstd(self.rows.columns, axis=0)
        gently = ((np.abs(moves) > 0) & (np.abs(moves) < _JUMP * spread)).any(axis=0)
        return bool((reads & ~gently).any())

    def of_term(self, name: str) -> Contrast:
        """Return that of one of the model's own terms: for a part, of its log share.

        A term that is one of the data's columns moves all that read it, and any other moves
        alone, with its spillover.
        """
        if name in self.columns and name in self._computed_from:
            return self._rising(name)
        for column, covariate in self._covariates.items():
            if (
                covariate.levels
                and name in covariate.names
                and column in self._computed_from
            ):
                return dict(self._labelled(column))[name]
        design, rows = self.design, slope_rows(self.design)
        move = np.zeros(len(self._names))
        if name in rows.index:
            move += rows.loc[name].to_numpy() * design.scaling[1]
        if (record := design.neighbours) is not None and name in record.loadings:
            move[design.p + record.at] = record.loadings[name]
        step = _CLOSE / np.abs(move / design.scaling[1]).max()
        after, before = (
            self.rows.with_columns(self.rows.columns + k * step * move) for k in (1, -1)
        )
        return Contrast(after, before, 2 * step)
