"""Reading new covariate values for units that a model already knows."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._support.messages import first_few
from .._support.typing import Array
from .design import Design
from .encoding import Column, Covariate
from .parts.sampled import new_coordinates
from .read.align import REORDERED, is_positional, is_reordered, locate, match
from .read.columns import has_index
from .read.labels import as_ids, find
from .read.shares import Parts
from .read.tables import Tables

NEW_PLACE = (
    "To predict at a place that the fit lacks, put it in w and in the data, with y "
    'missing, and fit again with missing="drop".'
)
_SAME_UNIT = 0.99  # of a row's links, for it to stand for a unit


@dataclass(frozen=True)
class Areas:
    """Points spread over each row's shape, and placed as ``Rows`` are."""

    shares: sparse.csr_array  # row by point
    links: sparse.csr_array
    apart: Array
    hops: Array
    points: Array | None

    def __getitem__(self, rows: Array) -> "Areas":
        at = (shares := self.shares[rows]).indices
        shares = sparse.csr_array((shares.data, np.arange(len(at)), shares.indptr))
        points = None if self.points is None else self.points[at]
        return Areas(shares, self.links[at], self.apart[at], self.hops[at], points)


@dataclass(frozen=True)
class Rows:
    """Rows to predict, in the user's units.

    ``links`` gives each row's weights on the fitted units. A row that is ``apart`` is a new
    neighbour of those units and not one of them; ``hops`` is how far beyond that it lies.
    """

    varying: Array
    fixed: Array
    weights: Array
    exposure: Array  # 1 where the family has none
    links: sparse.csr_array
    apart: Array
    hops: Array
    points: Array | None = None  # as in ``Design``
    own: Array | None = None  # the design's rows for which these stand, or -1
    groups: Array | None = None  # as in ``Design``, with -1 for a new group
    period: Array | None = None  # as in ``Design``
    offset: Array | None = None  # likewise
    areas: Areas | None = None  # where a row is the mean over a polygon among points

    @classmethod
    def of(cls, design: Design, rows: Array, *columns: Array) -> "Rows":
        """Some of the design's own rows, perhaps with other varying and global columns."""
        varying, fixed = columns or (design.varying[rows], design.fixed[rows])
        units, n = design.units[rows], len(rows)
        links = sparse.csr_array(
            (np.ones(n), units, np.arange(n + 1)), (n, len(design.ids))
        )
        sizes = design.weights[rows], design.sizes[rows]
        place = links, np.zeros(n, bool), np.zeros(n)
        optional = design.groups, design.period, design.offset
        groups, period, offset = (None if each is None else each[rows] for each in optional)
        return cls(varying, fixed, *sizes, *place, None, rows, groups, period, offset)

    @classmethod
    def at_units(cls, n: int, varying: Array, fixed: Array) -> "Rows":
        """The same columns in each of n units."""
        varying, fixed = (
            np.broadcast_to(each, (n, len(each))) for each in (varying, fixed)
        )
        links, ones = sparse.eye_array(n, format="csr"), np.ones(n)
        return cls(varying, fixed, ones, ones, links, np.zeros(n, bool), np.zeros(n))

    def take(self, rows: Array) -> "Rows":
        own = {each.name: getattr(self, each.name) for each in fields(self)}
        return replace(self, **{k: v[rows] for k, v in own.items() if v is not None})

    def with_columns(self, columns: Array) -> "Rows":
        """Replace the varying and then the global columns."""
        varying, fixed = np.split(columns, [self.varying.shape[1]], axis=1)
        return replace(self, varying=varying, fixed=fixed)

    def spread_out(self) -> tuple["Rows", sparse.csr_array]:
        """Return a row for each point of ``areas``, and each row's shares of them."""
        assert self.areas is not None
        shares, *place = vars(self.areas).values()
        owners = np.repeat(np.arange(shares.shape[0]), np.diff(shares.indptr))
        names = ("links", "apart", "hops", "points")
        rows = replace(self, areas=None).take(owners)
        return replace(rows, **dict(zip(names, place, strict=True))), shares

    def were_fitted(self, design: Design) -> Array:
        """Return which of these stand for a row whose outcome was fitted."""
        if self.own is None:
            return np.zeros(len(self.apart), bool)
        return (self.own >= 0) & design.used[self.own]

    def are_as_fitted(self, design: Design) -> bool:
        """Whether these are all the design's own rows, unchanged."""
        if self.own is None or (self.own < 0).any():
            return False
        old = Rows.of(design, self.own)
        pairs = (self.columns, old.columns), (self.offsets, old.offsets)
        same = all(np.array_equal(*each, equal_nan=True) for each in pairs)
        return same and all(
            np.array_equal(getattr(self, name), getattr(old, name))
            for name in ("weights", "groups")
        )

    @property
    def columns(self) -> Array:
        return np.hstack([self.varying, self.fixed])

    @cached_property
    def complete(self) -> Array:
        return np.isfinite(self.columns).all(axis=1) & np.isfinite(self.offsets)

    @cached_property
    def kriged(self) -> dict[Any, Any]:
        """For ``Knots`` to remember in, where any row has a point."""
        return {}

    @property
    def offsets(self) -> Array:
        return np.zeros(len(self.apart)) if self.offset is None else self.offset

    @property
    def free(self) -> Array:
        """Which rows have a point of their own. The others go by their units'."""
        return self.apart & (self.points is not None and np.isfinite(self.points[:, 0]))

    @property
    def kept(self) -> Array:
        """How like its nearest units a place is, where only the graph can say.

        Beyond the data it is less and less like them, over an eighth of the map's width.
        """
        return np.exp(-self.hops / max(np.sqrt(self.links.shape[1]) / 8, 2))

    def carry(self, by_unit: Array) -> Array:
        """The units' values at these rows, giving way to their mean beyond the data."""
        if not self.apart.any():
            return self.links @ by_unit
        kept = self.kept[:, None]
        return kept * (self.links @ by_unit) + (1 - kept) * by_unit.mean(axis=0)


def units_of(rows: Rows) -> Array:
    """The unit that each row stands for, or -1."""
    links, found = rows.links.tocoo(), np.full(len(rows.apart), -1)
    whole = (links.data > _SAME_UNIT) & ~rows.apart[links.row]
    found[links.row[whole]] = links.col[whole]
    return found


def read_new_data(
    design: Design, x: Any, composition: Any, at: Any
) -> tuple[Array, Array, Array]:
    """The positions of the fit's rows that are meant, and their varying and global columns.

    An argument that is None keeps the values that the model was fitted to. Where units have
    several rows, ``at`` means all of theirs. A spillover's column holds its row's value.
    """
    rows = np.arange(design.n) if at is None else _positions(design, at)
    varying, fixed = design.varying[rows], design.fixed[rows]
    if design.neighbours is not None:
        fixed[:, design.neighbours.at] = design.neighbours.own[rows]
    if x is None and composition is None:
        return rows, varying, fixed
    tables = Tables.gather(x, composition, design.codes, unique=design.owner is None)
    if design.owner is None:
        order = _row_order(tables, design.ids[rows], design.index[rows], at is not None)
    else:
        order = _same_rows(tables, design.index[rows])
    before = np.hstack([varying, fixed])
    ids = design.row_ids[rows]
    wholes = fill_columns(design, tables, x, composition, order, ids, varying, fixed)
    varying = with_sampled(design, Rows.of(design, rows, varying, fixed), wholes).varying
    if at is None and tables.index is not None and is_positional(tables.index):
        # Only the columns that were given can show it.
        now, changed = np.hstack([varying, fixed]), _given_columns(design, x, composition)
        if is_reordered(pd.DataFrame(now[:, changed]), pd.DataFrame(before[:, changed])):
            raise ValueError(REORDERED)
    return rows, varying, fixed


def split_table(design: Design, new: Any) -> tuple[Any, Any, Any]:
    """Split one table into ``x``, ``composition`` and ``at``, after a fit with arrays."""
    encoding = design.encoding
    if not isinstance(new, pd.DataFrame):
        return (new, None, None) if encoding.x_columns else (None, new, None)
    new = pd.DataFrame(new).rename(columns=str)
    new = new.rename(columns=dict(zip(encoding.x_names, encoding.x_columns, strict=True)))
    x = new if any(name in new for name in encoding.x_columns) else None
    parts = {c.key: new for c in encoding.compositions if any(p in new for p in c.parts)}
    if x is None and not parts:
        known = [
            *encoding.x_names,
            *(part for c in encoding.compositions for part in c.parts),
        ]
        raise ValueError(
            f"new has none of the fit's columns ({first_few(known, 12)}); got "
            f"{first_few(new.columns, 12)}."
        )
    x = None if x is None else x.filter(encoding.x_columns)
    parts = {c.key: new.filter(c.parts) for c in encoding.compositions if parts}
    some = design.owner is None and len(new) < design.n
    return x, parts.get(None, parts or None), new.index if some else None


def _given_columns(design: Design, x: Any, composition: Any) -> list[int]:
    encoding = design.encoding
    names = [n for c in encoding.of_x.covariates for n in c.names] * (x is not None)
    names += [n for c in encoding.compositions for n in c.names] * (composition is not None)
    return [
        k for k, n in enumerate(encoding.varying_names + encoding.fixed_names) if n in names
    ]


def fill_columns(
    design: Design,
    tables: Tables,
    x: Any,
    composition: Any,
    order: Array,
    ids: pd.Index,
    varying: Array,
    fixed: Array,
) -> dict[str | None, Parts]:
    """Write the model's columns for ``x`` and ``composition``, where they are given.

    Return the parts that were read, for ``with_sampled``.
    """
    encoding = design.encoding
    wanted = {} if x is None else {"x": (encoding.x_columns, x)}
    if composition is not None:
        keys = [c.key for c in encoding.compositions]
        if set(tables.wholes) != set(keys):
            form = "no composition" if not keys else "one table" if keys == [None] else keys
            raise ValueError(f"composition must have the form that the fit had: {form}.")
        for c in encoding.compositions:
            wanted[c.argument] = (c.parts, tables.wholes[c.key].parts)
    frames = {
        name: _select(tables.frames[name].iloc[order], columns, name, has_index(given))
        for name, (columns, given) in wanted.items()
    }
    samples = {k: v.iloc[order] for k, v in tables.frames.items() if k not in frames}
    tables, shares = replace(tables, frames=frames | samples), {}

    if composition is not None:
        shares = tables.shares(ids, empty_is_missing=True)[0]
        for c, span in zip(encoding.compositions, encoding.spans, strict=True):
            parts = shares[c.key]
            if c.totals is not None and parts.are_closed and not parts.are_whole_numbers:
                raise ValueError(
                    f"{c.argument} was fitted as counts, whose totals say what a zero "
                    "means, and is now given as shares. Give counts."
                )
            varying[:, span] = c.encode(parts.shares, parts.sums)
    if x is not None:
        own = np.hstack([design.varying, design.fixed]).T
        fitted = dict(zip(encoding.varying_names + encoding.fixed_names, own, strict=True))
        names = dict(zip(encoding.x_columns, encoding.x_names, strict=True))
        fitted = {given: fitted[name] for given, name in names.items() if name in fitted}
        columns = {names[k]: v for k, v in tables.covariates(ids, fitted).items()}
        encoding = encoding.of_x
        check_levels(encoding.covariates, columns, ids)
        by_regime, shared = encoding.encode_covariates(len(ids), columns)
        varying[:, encoding.first_covariate :] = by_regime
        fixed[:, int(not encoding.regime_constant) :][:, : shared.shape[1]] = shared
    return shares


def with_sampled(design: Design, rows: Rows, wholes: dict[str | None, Parts]) -> Rows:
    """Replace the columns of sampled shares by estimates of the true ones."""
    varying, encoding = rows.varying.copy(), design.encoding
    own = np.full(len(varying), -1) if rows.own is None else rows.own
    for whole in (c for c in encoding.compositions if c.sampling and c.key in wholes):
        found = new_coordinates(design, whole, wholes[whole.key], own, rows.links)
        varying[:, encoding.span_of(whole)] = found
    return replace(rows, varying=varying)


def _same_rows(tables: Tables, index: pd.Index) -> Array:
    """With several rows to a unit, new values must stand for the fit's own rows."""
    given = tables.index
    if given is not None and given.is_unique and not is_positional(as_ids(given)):
        if ((found := given.get_indexer(index)) >= 0).all():
            return found
    elif len(tables) == len(index) and (
        given is None or given.equals(index) or is_positional(as_ids(given))
    ):
        return np.arange(len(index))
    raise ValueError(
        f"The new data must hold the fit's {len(index):,} rows, under the same index. To "
        "predict at other rows, add them to the data with y missing, and pass "
        'missing="drop".'
    )


def _positions(design: Design, at: Any) -> Array:
    if isinstance(at, str) or not np.iterable(at):
        at = [at]
    if pd.api.types.is_bool_dtype(as_ids(at)):
        raise TypeError("at must list unit ids, not a mask. Use df.index[mask].")
    units = locate(design.ids, at, "at", NEW_PLACE)
    return units if design.owner is None else np.flatnonzero(np.isin(design.owner, units))


def _row_order(tables: Tables, ids: pd.Index, index: pd.Index, chosen: bool) -> Array:
    """For each unit, its row in the new tables."""
    given = pd.RangeIndex(len(tables)) if tables.index is None else as_ids(tables.index)
    if chosen and tables.index is not None:
        for labels in (ids, as_ids(index)):
            found = find(given, labels)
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
    if not is_positional(ids) and (find(given, ids) < 0).any():
        locate(ids, given, "The index of the new data", NEW_PLACE)
    return match(ids, given, "at" if chosen else "the fit", "the new data", subset=True)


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


def check_levels(
    covariates: Sequence[Covariate], columns: dict[str, Column], ids: pd.Index
) -> None:
    for covariate in covariates:
        column = columns[covariate.name]
        unseen = np.isnan(covariate.encode(column)[:, 0]) & ~pd.isna(column)
        if unseen.any():
            raise ValueError(
                f"x column {covariate.name!r} holds "
                f"{first_few(dict.fromkeys(column[unseen]))} at ids "
                f"{first_few(ids[unseen])}, which the fit never saw. Use one of: "
                f"{first_few(covariate.levels or (), 12)}."
            )
