"""New places: their columns, and their links to the units of a fit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from ..._support.messages import Notes, counted, first_few
from ..._support.typing import Array
from ...exceptions import ExtrapolationWarning
from ..design import Design
from ..formula.unchanged import as_fitted, check_unchanged
from ..groups import labels_of, values_of
from ..new_data import Areas, Rows, check_levels, fill_columns, with_sampled
from ..read.align import REORDERED, is_positional, is_reordered, only_counts
from ..read.columns import lacking, read_column
from ..read.exposure import with_offset
from ..read.labels import as_ids, find, merged
from ..read.tables import Tables
from ..source import Source, read_table
from .coordinates import points_from, points_of
from .geometry import absent, points_within, repaired, unit_shapes
from .overlay import Links, Overlay
from .spillover import matched_rows

_FAR = 5  # times the usual distance between neighbours


def place_shapes(design: Design, source: Source | None) -> gpd.GeoSeries | None:
    """The shape of each of the fit's units, if it kept them."""
    if source is None or source.geometry is None:
        return None
    shapes = source.geometry
    if design.owner is not None:
        shapes = unit_shapes(shapes, design.owner, len(design.ids))
    return shapes.set_axis(design.ids)


def read_places(design: Design, source: Source, data: Any) -> tuple[pd.Index, Rows]:
    table, shapes = read_table(data)
    ids, n, notes = as_ids(table.index), len(table), Notes()
    reader = source.reader
    check_unchanged(design, reader, source.learnt_from, source.computed)
    reader.review(reader.predictors, table, complete=False)
    x, composition = (
        as_fitted(design, reader.covariates(table)[0]),
        reader.composition(table),
    )
    varying, fixed = np.ones((n, design.p)), np.ones((n, design.q))
    wholes = {}
    if n and (x is not None or composition is not None):
        tables = Tables.gather(x, composition, design.codes, unique=False)
        wholes = fill_columns(
            design, tables, x, composition, np.arange(n), ids, varying, fixed
        )

    def column(option: str) -> pd.Series:
        if option not in source.options:
            raise ValueError(
                f"To predict at new places, fit with {option} as a column's name."
            )
        if source.options[option] not in table:
            raise lacking(
                source.options[option],
                table.columns,
                f"Predictions need the {option} column",
            )
        return reader.option(option, table)

    def numbers(option: str, written: pd.Series | None, fitted: Array) -> Array:
        values = read_column(column(option) if written is None else written, option, ids)
        return design.codes.read(
            np.asarray(values), option, ids, zero_is_real=True, fitted=fitted
        )

    period = None
    if design.encoding.time:
        period, fixed[:, design.dummies_at] = _periods(design, column("time"), ids)
    elif design.period is not None:
        period = np.full(n, design.period[design.used][0])
    exposure, offset, terms = np.ones(n), None, reader.terms
    if terms.offsets or "offset" in source.options or design.offset is not None:
        offset = numbers("offset", reader.offset(table), design.offsets)
    sized = "exposure" in source.options or (design.sizes[design.used] != 1).any()
    if terms.trials or (sized and (offset is None or design.offset is not None)):
        exposure = numbers("exposure", reader.trials(table), design.sizes)
        if (exposure < 0).any():
            raise ValueError(
                f"exposure is negative at ids {first_few(ids[exposure < 0])}. Pass people "
                "or trials."
            )
    exposure, offset = with_offset(design.family_record, exposure, offset)
    weights = np.zeros(n)
    if source.options.get("sample_weight") in table:
        weights = (
            np.asarray(read_column(column("sample_weight"), "sample_weight", ids))
            / source.weights[design.used].mean()
        )
    columns = np.hstack([varying, fixed])
    groups = _groups(design, reader.groups(table), table, columns)
    coords = None
    if source.coords and set(source.coords) <= set(table):
        coords = points_from(table, source.coords, source.codes, Notes())
        shapes = coords if shapes is None and source.shapes_are_coords else shapes
    named = _named(design, source, table, shapes, columns)
    links = _links(design, source, named, ids, shapes, coords, notes)
    varying[np.diff(links.links.indptr) == 0] = np.nan
    notes.announce()
    rows = Rows(varying, fixed, weights, exposure, **links._asdict())
    rows = replace(rows, groups=groups, period=period, offset=offset)
    if source.knows_rows:
        rows = replace(rows, own=matched_rows(design, table.index, rows))
    return table.index.copy(), with_sampled(design, rows, wholes)


def _periods(design: Design, time: pd.Series, ids: pd.Index) -> tuple[Array | None, Array]:
    """Each row's step and its dummies, which are NaN in a period that was not fitted."""
    periods, timeline = design.encoding.covariates[-1], design.timeline
    time = merged(time)
    steps = None if timeline is None else timeline.steps_of(time)
    if timeline is not None:  # a fitted period may be spelt in another way
        at = pd.Index(timeline.steps).get_indexer(steps)
        time = time.astype(object).mask(at >= 0, timeline.labels.to_numpy(object)[at])
    labels = pd.Categorical(time)
    ahead = (
        np.isfinite(steps)
        if steps is not None and timeline and timeline.in_order
        else False
    )
    check_levels(
        [periods], {periods.name: pd.Categorical(time.mask(ahead | time.isna()))}, ids
    )
    dummies = periods.encode(labels)
    if design.lag_at is not None and (later := np.isnan(dummies[:, 0]) & ahead).any():
        raise ValueError(
            "With spatial_lag there is no forecast, since the neighbours' outcomes in "
            f"{first_few(time[later].unique())} are not known. Fit without it to forecast."
        )
    return steps, dummies


def _groups(
    design: Design, named: pd.DataFrame | None, table: pd.DataFrame, columns: Array
) -> Array | None:
    codes, table = [], table if named is None else table.assign(**named)
    for each in design.groupings:
        if each.at is not None:
            codes.append(each.codes(values_of(columns[:, each.at])))
        elif each.name in table:
            codes.append(each.codes(labels_of(table[each.name])))
        else:
            raise lacking(each.name, table.columns, "Predictions need the groups column")
    return np.column_stack(codes) if codes else None


def _named(
    design: Design,
    source: Source,
    table: pd.DataFrame,
    shapes: gpd.GeoSeries | None,
    columns: Array,
) -> Array:
    """The fit's unit that each row names, or -1."""
    if source.options.get("unit") in table:
        return find(design.ids, table[source.options["unit"]])
    if shapes is not None and source.shapes is not None:
        return _of_same_shape(design, source, shapes)
    ids, units = as_ids(table.index), as_ids(design.places)
    named = find(units, ids)
    # Numbers that may only count the rows are believed if the rows are the fit's own.
    doubtful = is_positional(ids) or is_positional(units) or design.owner is not None
    whole = design.owner is None and len(ids) == len(units) and (named >= 0).all()
    if only_counts(table.index) and doubtful:
        spills = [c.name for c in design.encoding.covariates if c.spills]
        own = ~np.isin(design.encoding.varying_names + design.encoding.fixed_names, spills)
        fitted = np.hstack([design.varying, design.fixed])
        for each in design.encoding.compositions:
            if each.sampling is not None:  # the new rows still hold their shares as given
                fitted[:, design.encoding.span_of(each)] = each.encode(each.sampling.shares)
        new, fitted = columns[:, own], fitted[named % design.n][:, own]
        if whole and is_reordered(pd.DataFrame(new), pd.DataFrame(fitted)):
            raise ValueError(REORDERED)
        same = whole | np.isclose(new, fitted, equal_nan=True).all(axis=1)
        named[~same | (design.owner is not None)] = -1
    return named


def _of_same_shape(design: Design, source: Source, shapes: gpd.GeoSeries) -> Array:
    """Find the unit of each row that has a fitted row's very shape, or -1."""
    assert source.geometry is not None
    if not source.knows_rows or shapes.crs != source.geometry.crs:
        return np.full(len(shapes), -1)
    old, new = pd.Index(source.shapes), shapely.to_wkb(shapes.to_numpy())
    if shapes.index.equals(design.index) and (old == new).all():
        return design.units
    single = ~old.duplicated(keep=False) & old.notna()
    return np.append(design.units[single], -1)[old[single].get_indexer(new)]


def _links(
    design: Design,
    source: Source,
    named: Array,
    ids: pd.Index,
    shapes: gpd.GeoSeries | None,
    coords: gpd.GeoSeries | None,
    notes: Notes,
) -> Links:
    """A row that names one of the fit's units is in it. The others go by their shapes."""
    n = len(ids)
    known, rest = np.flatnonzero(named >= 0), np.flatnonzero(named < 0)
    links = sparse.csr_array(
        (np.ones(len(known)), (known, named[known])), (n, len(design.ids))
    )
    apart, hops = np.zeros(n, dtype=bool), np.zeros(n)
    if not len(rest):
        return Links(links, apart, hops)
    if (own := source.geometry) is None or shapes is None:
        raise ValueError(
            f"Rows {first_few(ids[rest])} are not units of the fit, and "
            f"{'the fit has' if own is None else 'they have'} no geometry to place them "
            "by. Use GeoDataFrames, or index both by the units' ids under a name."
        )
    if (own.crs is None) != (shapes.crs is None):
        raise ValueError(
            f"{'The data of the fit' if own.crs is None else 'The new data'} have no CRS "
            "and the others do, so they cannot be overlaid. Give both a CRS with "
            "set_crs, or neither."
        )
    if not source.overlays:
        source.overlays.append(Overlay(place_shapes(design, source)))
    shapes = (overlay := source.overlays[0]).in_plane(shapes)
    placed = rest[
        ~absent(shapes.iloc[rest])
        & np.isfinite(shapely.bounds(shapes.array[rest])).all(axis=1)
    ]
    if len(placed) < len(rest):
        lost = ids[np.setdiff1d(rest, placed)]
        notes.add(
            f"Rows {first_few(lost)} have no usable geometry, and so no prediction.",
            ExtrapolationWarning,
        )
    found = overlay.links(repaired(shapes.to_numpy()[placed]))
    entries = found.links.tocoo()
    links += sparse.csr_array(
        (entries.data, (placed[entries.row], entries.col)), links.shape
    )
    apart[placed], hops[placed] = found.apart, found.hops
    if (far := hops > _FAR).any():
        notes.add(
            f"{counted(int(far.sum()), 'place')} lie{'s' * int(far.sum() == 1)} far "
            f"outside the data ({first_few(ids[far])}), where predictions fall back "
            "toward the map's average. Check the CRS, and the order of the coordinates.",
            ExtrapolationWarning,
        )
    found = _with_points(
        design, source, Links(links, apart, hops), overlay, shapes, coords, placed
    )
    if overlay.are_polygons or coords is not None:
        return found
    return _with_areas(design, source, found, overlay, shapes, placed)


def _with_areas(
    design: Design,
    source: Source,
    whole: Links,
    overlay: Overlay,
    shapes: gpd.GeoSeries,
    placed: Array,
) -> Links:
    """Among points, a polygon wider than their spacing is the mean over its area."""
    n = len(whole.apart)
    owners, points = points_within(repaired(shapes.to_numpy()[placed]), overlay.spacing)
    if not len(owners):
        return whole
    inner, at = gpd.GeoSeries(points, crs=shapes.crs), np.arange(len(points))
    found = _with_points(design, source, overlay.links(points), overlay, inner, None, at)
    rest = np.setdiff1d(np.arange(n), owners := placed[owners])
    owners = np.append(rest, owners)
    order = np.argsort(owners, kind="stable")
    counts = np.bincount(owners)
    shares = sparse.csr_array(
        (1 / counts[owners[order]], (owners[order], np.arange(len(order))))
    )
    links = sparse.csr_array(sparse.vstack([whole.links[rest], found.links]))[order]
    others: Any = (
        None if a is None or b is None else np.concatenate([a[rest], b])[order]
        for a, b in zip(whole[1:4], found[1:4], strict=True)
    )
    apart = whole.apart | (counts > 1)
    return Links(
        shares @ links, apart, whole.hops, whole.points, Areas(shares, links, *others)
    )


def _with_points(
    design: Design,
    source: Source,
    found: Links,
    overlay: Overlay,
    shapes: gpd.GeoSeries,
    coords: gpd.GeoSeries | None,
    placed: Array,
) -> Links:
    """Add each row's point in the fit's own coordinates, if the fit has any."""
    if design.points is None:
        return found
    if coords is None and not source.shapes_are_coords:
        points = _carried_over(overlay.shapes, design.points, shapes)
    else:
        on_globe = design.points.shape[1] == 3
        points = points_of(shapes if coords is None else coords, on_globe=on_globe)
    # A shape that holds some units' centres stands for those units, and for no one point.
    points[placed[overlay.centres.query(shapes.to_numpy()[placed], "covers")[0]]] = np.nan
    return found._replace(points=points)


def _carried_over(own: gpd.GeoSeries, points: Array, shapes: gpd.GeoSeries) -> Array:
    """New shapes in the fit's own coordinates, or NaN if those do not follow its shapes."""
    old, new = (points_of(each, on_globe=False) for each in (own, shapes))
    known = np.isfinite(old[:, 0] + points[:, 0])
    old, new = (np.c_[each - old[known][0], np.ones(len(each))] for each in (old, new))
    affine = np.linalg.lstsq(old[known], points[known])[0]
    spacing = np.linalg.norm(points[known].std(axis=0)) / np.sqrt(known.sum())
    follows = np.abs(old @ affine - points)[known].mean() < spacing / 2
    return new @ affine * (1 if follows else np.nan)
