"""What a spatial fit answers: averages, changes, slopes, curves and draws.

Each is a sum of the fit's own predictions, so none can disagree with them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._data.design import Design
from .._data.geography.spillover import matched_rows
from .._data.new_data import Rows
from .._data.read.columns import lacking
from .._data.source import Source, read_table
from .._support.checks import check_count, check_flag, check_level, check_positive
from .._support.memory import require_memory
from .._support.messages import first_few
from .._support.typing import Array
from .quantities import contrasts, effects, tables
from .quantities.coefficients import Coefficients
from .quantities.draws import draws
from .quantities.groups import Groups, Table, grouped
from .quantities.impacts import impacts, own_terms
from .quantities.joint import Joint
from .quantities.scenarios import Contrast, Scenarios

_PREDICTIONS = 250_000  # for one curve


class Answers(ABC):
    """The methods of ``SpatialFusion`` that sum its predictions."""

    _design: Design
    _fit: Coefficients
    _source: Source | None

    @property
    @abstractmethod
    def _joint(self) -> Joint: ...

    @abstractmethod
    def _new_rows(self, new: Any) -> tuple[pd.Index, Rows]: ...

    @cached_property
    def _scenarios(self) -> Scenarios:
        return Scenarios(self._design, self._source)

    def _table(self, new: Any) -> Table:
        design, source = self._design, self._source
        index, rows = (
            (design.index, self._joint.rows) if new is None else self._new_rows(new)
        )
        given = read_table(new)[0] if isinstance(new, pd.DataFrame) else pd.DataFrame()

        def column(name: str, argument: str) -> pd.Series:
            if name in given and given.index.equals(index):
                return given[name]
            own = rows.own if rows.own is not None else matched_rows(design, index, rows)
            known = {**self._scenarios.columns, **(source.table if source else {})}
            if source and (unit := source.options.get("unit")):
                known.setdefault(unit, pd.Series(design.ids[design.units]))
            if design.encoding.time:
                known.setdefault(design.encoding.time, pd.Series(design.period_labels()))
            if name in known and (own >= 0).all():
                return known[name].iloc[own].rename(name)
            error = lacking(
                name,
                [*given, *known] if (own >= 0).all() else given.columns,
                f"{argument} names",
            )
            raise type(error)(
                f"{error} After arrays, or once a fit has been stored, it knows only the "
                "model's own columns. Pass others as a Series."
            )

        return Table(rows, index, column)

    def _groups(self, table: Table, by: Any, weights: Any) -> Groups:
        """A mean or total over the fit's own table is over the rows that were fitted."""
        design, joint = self._design, self._joint
        groups = grouped(design, table, by, weights, joint.shown.membership)
        by_place = isinstance(by, str) and by in ("row", "unit")
        if table.rows is joint.rows:
            return groups if by_place else groups.only(design.used)
        lost = ~contrasts.predictable(joint, table.rows)
        if table.rows.own is not None:  # the fit has said so of its own incomplete rows
            lost &= (table.rows.own < 0) | joint.rows.complete[table.rows.own]
        contrasts.warn_of_gaps(table.index, lost & (groups.codes >= 0) & (not by_place))
        return groups

    def average(
        self,
        new: Any = None,
        *,
        by: Any = None,
        weights: Any = None,
        total: bool = False,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Estimate the mean or the total of some rows' expected outcomes.

        With ``by="row"`` that is each small area's own value. For counts, and with
        ``outcome_se``, a fitted row's own outcome counts toward it.

        Parameters
        ----------
        new : DataFrame or GeoDataFrame, optional
            A table like the data, which may hold new places or later periods. After a fit
            with arrays it holds the columns of ``x``, the parts, or both. By default, the
            rows fitted.
        by : {"row", "unit", "regime"}, str or Series, optional
            Give a figure for each of these, or for each value of this column. By default
            there is one for all rows.
        weights : str or Series, optional
            Each row's weight, such as its population.
        total : bool, default False
            Sum the weighted outcomes, instead of averaging them.
        level : float, default 0.95
            The interval's coverage.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_err``, ``lower`` and ``upper``, in the outcome's own units.

        Examples
        --------
        >>> import spatial_fusion as sf
        >>> counties = sf.datasets.load_midwest()
        >>> m = sf.fit("poverty ~ metro", counties, pattern="constant")
        >>> m.average(by="state").shape
        (5, 4)
        """
        check_flag("total", total)
        check_level(level)
        groups = self._groups(table := self._table(new), by, weights)
        return contrasts.average(self._joint, table.rows, groups, total, level)

    def change(
        self,
        new: Any,
        *,
        by: Any = None,
        weights: Any = None,
        total: bool = False,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Estimate how the expected outcomes would change, were the data as in ``new``.

        The change goes through every term, curve and spillover, and any spatial lag. It is
        an association, and no proof of what a policy would cause.

        Parameters
        ----------
        new : DataFrame or GeoDataFrame
            Some or all of the fit's rows, with other values in their columns.
        by, weights, total, level : optional
            As in :meth:`average`.

        Returns
        -------
        DataFrame
            As in :meth:`average`: that of ``new``, less that of the same rows as fitted.
        """
        check_flag("total", total)
        check_level(level)
        if new is None:
            raise TypeError("change needs new: the data, with some values changed.")
        table = self._table(new)
        if (own := table.rows.own) is None:
            own = matched_rows(self._design, table.index, table.rows)
        if (own < 0).any():
            raise ValueError(
                f"Rows {first_few(table.index[own < 0])} are none of the fit's own, so "
                "there is nothing to set them against. Keep the data's index, units and "
                "periods. For new places or periods, subtract two tables' draws()."
            )
        table = table._replace(rows=replace(table.rows, own=own))
        groups = self._groups(table, by, weights)
        return contrasts.change(self._joint, table.rows, groups, total, level)

    def slopes(
        self, *, by: Any = None, weights: Any = None, per: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Estimate the mean change in the outcome for one unit of each column.

        A column moves in all rows at once, and through every term that reads it. A label is
        set against its first level, and a column with two values against the lower. A part
        gains one percentage point, and the others give way in proportion.

        Parameters
        ----------
        by, weights, level : optional
            As in :meth:`average`.
        per : {"sd", "iqr"} or dict, optional
            Multiply each slope by this step of its column. A part's step is a share.

        Returns
        -------
        DataFrame
            As in :meth:`average`, with a row for each of the data's columns in the formula,
            and with ``by`` for each group too. Under a log or logit link, ``ratio`` is the
            rate or odds ratio, with ``ratio_lower`` and ``ratio_upper``.
        """
        check_level(level)
        groups = self._groups(self._table(None), by, weights)
        found = contrasts.slopes(self._joint, self._scenarios, groups, per, level)
        if not found:
            raise ValueError("The model has no column, and so no slope. See average().")
        table = pd.concat(found, names=["term"])
        return table.droplevel(1) if by is None else table

    def draws(
        self, new: Any = None, n: int = 1000, *, outcome: bool = False, seed: int = 0
    ) -> pd.DataFrame:
        """Draw rows' expected outcomes from their joint posterior.

        Any function of a column of draws, such as a rank or a ratio of totals, is a draw of
        that function. One seed gives the same draws of the model for any table, so the
        difference between two tables' draws is a draw of their difference.

        Parameters
        ----------
        new : DataFrame or GeoDataFrame, optional
            As in :meth:`average`. By default, every input row.
        n : int, default 1000
            The number of draws.
        outcome : bool, default False
            Draw new outcomes, with their noise.
        seed : int, default 0
            For the draws.

        Returns
        -------
        DataFrame
            Rows by draws.
        """
        check_count("n", n, least=1)
        check_count("seed", seed, least=0)
        check_flag("outcome", outcome)
        rows, index, _ = self._table(new)
        require_memory(
            8.0 * n * len(index),
            None,
            f"{n:,} draws of {len(index):,} rows",
            "Ask for fewer.",
        )
        found = draws(self._joint, rows, index, n, outcome, seed)
        return pd.DataFrame(found, index.copy(), pd.RangeIndex(n, name="draw"), copy=False)

    def effect(self, term: str, values: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the mean prediction, as one column is set to each value in all rows.

        Parameters
        ----------
        term : str
            A numeric column, with which every term that reads it moves, or a part. As a
            part's share rises, the others give way in the proportions of the typical place.
        values : array_like, optional
            Where to take it. By default, across the values fitted.
        level : float, default 0.95
            The coverage of each point's interval.

        Returns
        -------
        DataFrame
            ``value``, ``effect``, ``lower`` and ``upper``. The effect is on the link's
            scale, and averages zero over the rows fitted. For counts, ``rate``,
            ``rate_lower`` and ``rate_upper`` give it as the rate of a typical row. Beyond
            6,000 rows, or 1,500 on another ``scale``, the mean is over a sample.
        """
        check_level(level)
        if values is not None:
            values = np.array(values, dtype=float).ravel()
            if not (len(values) and np.isfinite(values).all()):
                raise ValueError("values must be finite numbers. Leave out any missing.")
        return self._effect(str(term), values, level, _PREDICTIONS)

    def _effect(
        self, term: str, values: Array | None, level: float, most: int
    ) -> pd.DataFrame:
        most //= 1 if self._design.scale is None else 4  # each then needs its variance too
        values, found = contrasts.curve(self._joint, self._scenarios, term, values, most)
        table = contrasts.interval_table(found, pd.RangeIndex(len(values)), level)
        table = table.drop(columns="std_err").rename(columns={"estimate": "effect"})
        table.insert(0, "value", values)
        if (family := self._design.family_record).ratio:
            typical = self._joint.fitted.mean[self._design.used].mean()
            names = {"rate": "effect", "rate_lower": "lower", "rate_upper": "upper"}
            for name, column in names.items():
                table[name] = family.inverse(typical + table[column].to_numpy())
        return table

    def substitution_effect(
        self,
        from_part: str,
        to_part: str,
        amount: float = 0.01,
        *,
        by: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Estimate the change in y when a share moves from one part to another.

        The effect is an association, and includes the curves.

        Parameters
        ----------
        from_part, to_part, amount, level
            As in :meth:`FusionRegimes.substitution_effect`.
        by : {"row", "unit", "regime"}, str or Series, optional
            Start each row from its own shares, and average over these as :meth:`average`
            does. A row that has less than ``amount`` to give is left out. By default each
            regime starts from its closed geometric mean.

        Returns
        -------
        DataFrame
            ``effect``, ``std_err``, ``lower``, ``upper``, and the starting shares. For
            counts the effect and its bounds are a rate or odds ratio. With a lag or
            spillovers, the effect is before any spreading, and the columns of ``impacts``
            follow, for that shift.
        """
        design, joint, parts = self._design, self._joint, (from_part, to_part)
        labels = joint.shown.labels
        if by is None:
            table = effects.substitution(design, labels, self._fit, parts, amount, level)
        if by is not None or joint.shown.predictor is not None:
            check_positive("amount", amount)
            check_level(level)
            whole, span, giver, taker = effects.find_parts(design, *map(str, parts))
            if by is None:
                groups = Groups(table.index, labels[design.units], 1.0 * design.used)
                means = groups.matrix() @ np.nan_to_num(design.varying[:, span])
                shares = whole.decode(means)[groups.codes]
            else:
                shares = self._scenarios.shares(whole)
                groups = self._groups(self._table(None), by, None)
            able, moved = shares[:, giver] >= amount, shares.copy()
            moved[able, giver] -= amount
            moved[able, taker] += amount
            after, before = (self._scenarios.with_shares(whole, s) for s in (moved, shares))
            groups = groups.only(able)
            found = self._shifted(Contrast(after, before), groups, level)
            starts = groups.matrix() @ np.nan_to_num(shares[:, [giver, taker]])
            starts[found["effect"].isna()] = np.nan
            for k, name in enumerate(("from_share", "to_share")):
                found.insert(4 + k, name, starts[:, k])
            if by is None:  # where least squares leaves it open, only a prior has filled in
                found.loc[table["effect"].isna(), "effect":"upper"] = np.nan
            table = found
        return tables.as_ratios(table) if design.family_record.ratio else table

    def _shifted(self, contrast: Contrast, groups: Groups, level: float) -> pd.DataFrame:
        joint = self._joint
        terms = own_terms(joint, contrast)
        found = contrasts.summed(joint, terms, groups, on_link=True, differences=True)
        table = contrasts.interval_table(found, groups.index, level)
        more = {} if self._design.neighbours is None else impacts(joint, contrast, groups)
        return table.rename(columns={"estimate": "effect"}).assign(**more)
