"""A formula learnt on the fitted rows, which then reads any rows in one way."""

from __future__ import annotations

import ast
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..._support.messages import first_few
from ..._support.running import own_filters
from ..._support.typing import Array
from ..groups import labels_of
from ..read.align import row_names
from ..read.codes import Codes
from ..read.columns import lacking, read_column
from ..read.shares import Shares
from ..specification import Spilled
from ..terms import read_curvature
from ..time.periods import Timeline
from .binding import Binder
from .cleaning import blanked, tidy, without_unused
from .expression import Expression, inputs_of, same_values
from .interactions import Interactions
from .outside import Panel, by_id, lag_timeline, same_rows
from .parsing import Terms, factors_of
from .scope import without_unread


class Reader:
    """``options`` holds the columns that options named. ``timeline`` is for lags."""

    def __init__(
        self,
        terms: Terms,
        scope: Mapping[str, Any],
        table: pd.DataFrame,
        options: Mapping[str, str],
        codes: Codes,
        timeline: Timeline | None = None,
        max_memory: float | None = None,
    ) -> None:
        self._codes, self.timeline = codes, timeline
        self.terms, self._options, self._max_memory = terms, options, max_memory
        self._binder, self._given = Binder(terms, scope, table.index), table
        self.variables = self._binder.variables
        self._fitted: dict[str, pd.Series] = {}
        self._trees: dict[str, ast.expr] = {}
        self._learnt: dict[tuple[str, tuple[str, ...]], Expression] = {}
        self._named: tuple[pd.DataFrame, pd.Index] | None = None
        self._factors = factors_of(terms.terms)
        self.is_plain = all(map(terms.plain, terms.terms))  # no term is computed

    def _tree(self, text: str) -> ast.expr:
        if text not in self._trees:
            self._trees[text] = self._binder.bind(text)
        return self._trees[text]

    def reads(self, texts: Iterable[str], *uses: str) -> list[str]:
        """The columns behind these expressions, or only those put to certain uses."""
        found = (e for t in texts for e in inputs_of(self._tree(t), self._binder).values())
        return list(dict.fromkeys(e.column for e in found if not uses or e.use in uses))

    @property
    def predictors(self) -> list[str]:
        """The computed expressions that a prediction needs."""
        terms = self.terms
        others = [p for parts in terms.compositions.values() for p in parts]
        others += [each.sample for each in terms.described if isinstance(each.sample, str)]
        others += [*terms.offsets, *filter(None, [terms.trials])]
        return self._factors * (not self.is_plain) + [
            t for t in others if not terms.column(t)
        ]

    def kept_table(self) -> pd.DataFrame:
        """The fitted rows' columns from which the predictors can be learnt again."""
        names, lags = self.reads(self.predictors), self._binder.lags
        for name in names:  # which grows
            if name in lags:
                names += [*self.reads([lags[name].text]), *self._keys()]
        names = [n for n in dict.fromkeys(names) if n in self._given]
        columns = {name: without_unused(self.fitted(name)) for name in names}
        return pd.DataFrame(columns, self._given.index.copy() if self.predictors else None)

    def kept_variables(self, needed: Iterable[str]) -> dict[str, Any]:
        """What predictions read of the caller's variables, and the outcome's functions."""
        found = {t: v for t, v in self.variables.items() if t in needed or callable(v)}
        for text, value in found.items():
            if isinstance(value, pd.Series) and text not in self._binder.constants:
                found[text] = without_unused(self.fitted(text))  # the data's rows alone
        for text in (t for t in found if isinstance(found[t], pd.DataFrame)):
            same = partial(self._reads_the_same, found, text)
            found[text] = without_unread(found[text], same, range(found[text].shape[1]))
        return found

    def _reads_the_same(self, variables: dict[str, Any], text: str, value: Any) -> bool:
        other = Reader(
            self.terms, variables | {text: value}, self._given, self._options, self._codes
        )
        try:
            with own_filters():
                warnings.simplefilter("ignore")  # the real table has raised its own
                ours, theirs = (
                    np.column_stack([each.derived(), *each.computed().values()])
                    for each in (self, other)
                )
        except Exception:  # the caller's own code, on a table that it did not expect
            return False
        return same_values(theirs, ours)

    def option(self, name: str, data: pd.DataFrame | None = None) -> pd.Series:
        """The column that an option named. Ids and periods may be any number."""
        column = (self._given if data is None else data)[self._options[name]]
        return (
            column if name in ("unit", "time", "regions") else blanked(column, self._codes)
        )

    def _ids(self, data: pd.DataFrame) -> pd.Index:
        if self._named is None or self._named[0] is not data:
            keys = (data.get(self._options.get(key)) for key in ("unit", "time"))
            self._named = data, row_names(data.index, *keys)
        return self._named[1]

    def _keys(self) -> list[str]:
        if not {"unit", "time"} <= self._options.keys():
            raise ValueError(
                "lag(x) is the same place's earlier value, and needs unit= and time= as "
                "columns' names. For the neighbours' mean, write spillover(x)."
            )
        return [self._options["unit"], self._options["time"]]

    @cached_property
    def _panel(self) -> Panel:
        unit, time = map(self.fitted, self._keys())
        self.timeline = self.timeline or lag_timeline(time)
        return Panel(unit, time, self.timeline)

    def fitted(self, name: str) -> pd.Series:
        """Return a column that the formula reads, in the fitted rows."""
        if name not in self._fitted:
            self._fitted[name] = self._column(name, self._given)
        return self._fitted[name]

    def _column(self, name: str, data: pd.DataFrame) -> pd.Series:
        """Tidy, under the data's index."""
        if name in data:
            keys = (self._options.get(key) for key in ("unit", "time"))
            return tidy(data[name] if name in keys else blanked(data[name], self._codes))
        if name in self._binder.lags:
            text, periods = self._binder.lags[name]
            unit, time = (self._column(key, data) for key in self._keys())
            rows, values = self._panel.earlier(unit, time, periods), self.values(text)
            if data is not self._given and self._has(self.reads([text]), data):
                # A row of the new table comes before the fitted one for the same period.
                own = self._panel.of(unit, time).earlier(unit, time, periods)
                rows = np.where(own >= 0, len(values) + own, rows)
                values = pd.concat([values, self.values(text, data)], ignore_index=True)
        elif name not in self._binder.borrowed:
            raise lacking(name, data.columns, "The formula needs")
        elif data is self._given:
            return blanked(
                by_id(name, self._binder.borrowed[name], data.index), self._codes
            )
        else:
            rows, values = same_rows(self.kept_table(), data), self.fitted(name)
            if (rows < 0).any():
                raise ValueError(
                    f"The formula reads the variable {name}, which has no value for rows "
                    f"{first_few(data.index[rows < 0])}. Give them a column {name!r}."
                )
        found = values.array.take(rows, allow_fill=True)
        return tidy(pd.Series(found, data.index, name=name))

    def _has(self, names: Iterable[str], data: pd.DataFrame) -> bool:
        return all(name in data or name in self._binder.lags for name in names)

    def reads_as_labels(self, name: str) -> bool:
        """Whether a term takes this column's values for codes, as ``C(name)`` does."""
        return name in self.reads([f for f in self._factors if f.startswith("C(")], "code")

    def data_columns(self) -> dict[str, list[str]]:
        """Find the data's columns behind each column of x. A lagged outcome is one."""
        outcome, lags = list[str](), self._binder.lags
        with suppress(ValueError):  # the caller's variables in an outcome are not kept
            outcome = self.reads([self.terms.outcome])

        def behind(name: str) -> list[str]:
            if name not in lags or {*outcome} & {*(inner := self.reads([lags[name].text]))}:
                return [name]
            return [n for k in inner for n in behind(k)]

        found = dict[str, list[str]]()
        for term in self.terms.fitted:
            plain = self.terms.plain(term)
            read = [plain] if plain else self.reads(factors_of([term]))
            columns = list(dict.fromkeys(n for name in read for n in behind(name)))
            found |= dict.fromkeys(self.names(term), columns)
        return found

    def _complete(
        self, names: Iterable[str], data: pd.DataFrame
    ) -> tuple[pd.DataFrame, pd.Index, Array]:
        """The rows that have all these columns, their ids and their positions."""
        columns = {
            name: self.fitted(name) if data is self._given else self._column(name, data)
            for name in names
        }
        table = pd.DataFrame(
            {name: each.reset_index(drop=True) for name, each in columns.items()},
            range(len(data)),
        ).dropna()
        rows = table.index.to_numpy()
        return table.reset_index(drop=True), self._ids(data)[rows], rows

    def _evaluate(
        self, texts: list[str], data: pd.DataFrame
    ) -> tuple[dict[str, Any], Array]:
        """The expressions' values, in the rows where all of them can be computed."""
        names = self.reads(texts)
        table, ids, rows = self._complete(names, data)
        if not len(rows) and data is self._given:
            raise ValueError(
                f"No row has a value in each of {first_few(names)}. Look for a column that "
                "is all missing."
            )
        values = {}
        for text in texts * bool(len(rows)):
            if (key := (text, tuple(names))) not in self._learnt:
                self._learn(key, table, ids, data)
            expression = self._learnt[key]
            values[text] = (
                expression.fitted if data is self._given else expression(table, ids)
            )
        return values, rows

    def _learn(
        self,
        key: tuple[str, tuple[str, ...]],
        table: pd.DataFrame,
        ids: pd.Index,
        data: pd.DataFrame,
    ) -> None:
        (text, names), binder = key, self._binder
        # Format 2 kept no columns of shares, so the new rows have to stand in for them.
        kept = all(n in self._given or n in binder.borrowed | binder.lags for n in names)
        if kept and data is not self._given:
            table, ids, _ = self._complete(names, self._given)
        name = self.terms.readable(text)
        expression = Expression(name, binder.bind(text), binder, table, ids)
        if expression.learns and not kept:
            raise ValueError(
                f"This fit was stored without what {name} learnt from its rows. Fit again."
            )
        self._learnt[key] = expression

    def values(self, text: str, data: pd.DataFrame | None = None) -> pd.Series:
        """One expression, by default in the fitted rows; missing where an input is."""
        data, name = self._given if data is None else data, self.terms.readable(text)
        if (column := self.terms.column(text)) is not None:
            return self._column(column, data).rename(name)
        values, rows = self._evaluate([text], data)
        found = values.get(text, np.empty(0))
        found = getattr(found, "__wrapped__", found)
        if text == self.terms.trials and not np.ndim(found):  # as many in every row
            found = np.full(len(rows), found)
        if np.shape(found) not in ((len(rows),), (len(rows), 1)):
            raise ValueError(f"{name} must give one value for each row.")
        column = pd.Series(np.ravel(found), rows).reindex(range(len(data)))
        return column.set_axis(data.index).rename(name)

    def composition(self, data: pd.DataFrame | None = None) -> Any:
        tables: dict[str | None, Shares] = {}
        for key, each in zip(self.terms.compositions, self.terms.described, strict=True):
            parts = pd.concat([self.values(part, data) for part in each.parts], axis=1)
            is_named = isinstance(each.sample, str)
            sample = self.values(each.sample, data) if is_named else each.sample
            tables[key] = replace(each, parts=parts, sample=sample)
        return tables.get(None, tables or None)

    def trials(self, data: pd.DataFrame | None = None) -> pd.Series | None:
        """From ``cbind``."""
        return None if self.terms.trials is None else self.values(self.terms.trials, data)

    def offset(self, data: pd.DataFrame | None = None) -> pd.Series | None:
        """The sum of the formula's offsets."""
        found = [self.values(text, data).astype(float) for text in self.terms.offsets]
        return sum(found[1:], found[0]) if found else None

    def constant(self, text: str) -> float | None:
        """An expression's value, if it is one number for all rows."""
        if self.terms.column(text) is not None:
            return None
        found = self._evaluate([text := f"I({text})"], self._given)[0][text]
        return float(found) if np.ndim(found) == 0 else None

    def is_number(self, text: str) -> bool:
        column = self.terms.column(text)
        return not text.startswith("C(") and (
            column is None or self.fitted(column).dtype.kind in "iuf"
        )

    @cached_property
    def _interactions(self) -> Interactions:
        values, rows = self._evaluate(self._factors, self._given)
        return Interactions(self.terms, values, len(rows), self._max_memory)

    def derived(self, data: pd.DataFrame | None = None) -> pd.DataFrame:
        """The columns of transforms and interactions, under formulaic's names."""
        data = self._given if data is None else data
        if self.is_plain:
            return pd.DataFrame(index=data.index)
        interactions, (values, rows) = (
            self._interactions,
            self._evaluate(self._factors, data),
        )
        matrix = interactions(values, len(rows)).set_axis(rows).reindex(range(len(data)))
        terms = (term for term in self.terms.terms if not self.terms.plain(term))
        return matrix[[n for t in terms for n in interactions.names(t)]].set_axis(
            data.index
        )

    def groups(self, data: pd.DataFrame | None = None) -> pd.DataFrame | None:
        data, found = self._given if data is None else data, {}
        for names in self.terms.groups:
            labels = zip(*(labels_of(self._column(n, data)) for n in names), strict=True)
            found[":".join(names)] = [
                None if None in each else each if len(each) > 1 else each[0]
                for each in labels
            ]
        return pd.DataFrame(found, data.index, dtype="category") if found else None

    def random_slopes(self) -> dict[str, tuple[str, ...]]:
        """Return each grouping's columns of x that have a slope for each group."""
        found, fitted = {}, self.terms.fitted
        for name, own in self.terms.random_slopes.items():
            if others := [self.terms.readable(str(t)) for t in own if t not in fitted]:
                raise ValueError(
                    f"Only columns and their transforms can have random slopes, and not "
                    f"{first_few(others)}. For a composition by district, pass regions=."
                )
            found[name] = tuple(n for t in fitted if t in own for n in self.names(t))
        return found

    def names(self, term: Any) -> list[str]:
        """A term's columns in x."""
        if (name := self.terms.plain(term)) is not None:
            return [name]
        return list(map(self.terms.readable, self._interactions.names(term)))

    def term_columns(self, term: Any) -> pd.DataFrame:
        if (name := self.terms.plain(term)) is not None:
            return self.fitted(name).to_frame()
        return self.derived()[self._interactions.names(term)]

    def covariates(
        self, data: pd.DataFrame | None = None
    ) -> tuple[pd.DataFrame | None, list[str]]:
        """The columns of x, and the names of those that vary."""
        data, terms = self._given if data is None else data, self.terms
        derived, columns, varying = self.derived(data), {}, list[str]()
        marked = terms.inside["vary"]
        for term in terms.fitted:
            if (name := terms.plain(term)) is not None:
                values = self._column(name, data)
                own = {name: values.astype("category") if str(term)[:2] == "C(" else values}
                read = read_column(own[name], "x", self._ids(data), labels_allowed=True)
                labelled = isinstance(read, pd.Categorical)
            else:
                names = self._interactions.names(term)
                own = {terms.readable(name): derived[name] for name in names}
                labelled = self._interactions.is_labelled(term)
            columns.update(own)
            free = not (
                marked or terms.compositions or labelled or term in terms.inside["s"]
            )
            if term in terms.spilled and (labelled or len(own) > 1):
                raise ValueError(
                    f"spillover({terms.spilled[term]}) needs one number for each row. "
                    "For a category, compare it, as in spillover(I(kind == 'town'))."
                )
            varying += list(own) * ((free and term not in terms.spilled) or term in marked)
        x = pd.DataFrame({name: each.array for name, each in columns.items()}, data.index)
        return x if columns else None, varying

    def spillovers(self, given: Any) -> Any:
        """The option ``slx_lags``, or what the formula asks for in its place."""
        terms = self.terms
        if not (terms.spilled or terms.spilled_compositions):
            return given
        if given:
            raise TypeError("The formula has spillover(...), so leave slx_lags out.")
        columns = {self.names(term)[0]: inner for term, inner in terms.spilled.items()}
        return Spilled(columns, terms.spilled_compositions)

    @property
    def lags_outcome(self) -> bool:
        return any(lag.text == self.terms.outcome for lag in self._binder.lags.values())

    def curvature(self, given: Any) -> Any:
        """The option, with what ``s`` adds to it and ``linear`` takes away."""
        terms, inside = self.terms, self.terms.inside
        if not (inside["s"] or inside["linear"]):
            return given
        names = {term: self.names(term) for term in terms.fitted}
        names |= {key: [key or "composition"] for key in terms.compositions}
        asked, barred = (
            [n for t in inside[k] for n in names.get(t, ())] for k in ("s", "linear")
        )
        if isinstance(given := read_curvature(given), bool):
            given = [name for each in names.values() for name in each] * given
        return [name for name in (*given, *asked) if name not in barred]

    def review(self, texts: list[str], data: pd.DataFrame, *, complete: bool) -> None:
        """Check the columns that these expressions would hide from the input layer."""
        plain = {str(term) for term in self.terms.terms if self.terms.plain(term)}
        ids, computed = self._ids(data), [text for text in texts if text not in plain]
        quantities = self.reads(computed, "factor", "quantity", "argument")
        for name in self.reads(texts):
            column = self.fitted(name) if data is self._given else self._column(name, data)
            if complete and column.hasnans:
                raise ValueError(
                    f"Missing or infinite values (NaN, inf) in column {name!r} at ids "
                    f'{first_few(ids[column.isna().to_numpy()])}. Pass missing="drop" to '
                    "leave these rows out of the fit and keep them on the map."
                )
            if name in quantities and column.dtype.kind in "iufO":  # a label may be 999
                known = None
                if data is not self._given:
                    kept = name in self._given or name not in data
                    known = _numbers(self.fitted(name)) if kept else np.empty(0)
                values, where = _numbers(column), f"Column {name!r}"
                self._codes.read(values, where, ids, zero_is_real=True, fitted=known)

    def computed(self) -> dict[str, Array]:
        """The fitted rows' shares and exposures, where the formula computes them."""
        texts = (text for text in self.predictors if text not in self._factors)
        return {text: self.values(text).to_numpy(float, copy=True) for text in texts}

    def dependent(self) -> list[str]:
        """The predictors that are known only for the rows fitted."""
        learnt = (e for (text, _), e in self._learnt.items() if text in self.predictors)
        return [each.name for each in learnt if each.depends_on_others]

    def undefined(self) -> Iterator[tuple[str, pd.Index]]:
        """The expressions that have no value in some complete rows, with their ids."""
        for (_, names), expression in self._learnt.items():
            if (lost := expression.undefined).any():
                yield expression.name, self._complete(names, self._given)[1][lost]

    def changed_by(self, order: Array) -> list[str]:
        """The expressions that give rows other values when the table is in this order."""
        found, rank = [], np.argsort(order)
        for (text, names), expression in self._learnt.items():
            if expression.depends_on_others:
                table, ids, rows = self._complete(names, self._given)
                at, binder = np.argsort(rank[rows]), self._binder
                table = table.iloc[at].reset_index(drop=True)
                other = Expression(text, binder.bind(text), binder, table, ids[at])
                if not same_values(other.fitted, np.asarray(expression.fitted)[at]):
                    found.append(expression.name)
        return found


def _numbers(column: pd.Series) -> Array:
    numbers = pd.to_numeric(column.astype(object), errors="coerce")
    return numbers.to_numpy(float, na_value=np.nan)
