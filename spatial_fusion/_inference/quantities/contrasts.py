"""Averages, changes, slopes and curves, as sums of the fit's predictions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.interpolate import CubicSpline
from scipy.special import softmax

from ..._data.new_data import Rows
from ..._model.predictor import add, applied
from ..._support.checks import check_choice, check_positive
from ..._support.messages import first_few, warn
from ..._support.typing import Array
from ...exceptions import ExtrapolationWarning
from .forecasts import ahead
from .groups import Groups
from .joint import Joint, Sums, Term
from .scenarios import POINT, Contrast, Scenarios
from .tables import mean_interval

_POINTS = 41  # of a curve: half at its quantiles, and half evenly spaced
_AT_ONCE = 20_000  # rows


def interval_table(found: Sums, index: pd.Index, level: float) -> pd.DataFrame:
    error = np.sqrt(found.variance.clip(0))
    margin = stats.norm.ppf((1 + level) / 2) * error
    columns = found.estimate, error, found.estimate - margin, found.estimate + margin
    return pd.DataFrame(
        np.transpose(columns), index, ["estimate", "std_err", "lower", "upper"]
    )


def predictable(joint: Joint, rows: Rows) -> Array:
    """Return which rows have all that a prediction needs."""
    return ahead(joint.design, joint.shown, rows)[0].complete & np.isfinite(rows.exposure)


def warn_of_gaps(index: pd.Index, lost: Array) -> None:
    if lost.any():
        warn(
            f"Rows {first_few(index[lost])} have no prediction, since a value is missing "
            "or impossible, and are left out of every mean and total.",
            ExtrapolationWarning,
        )


def summed(
    joint: Joint, terms: list[Term], groups: Groups, *, total: bool = False, **how: bool
) -> Sums:
    """Sum over the rows that have a prediction in all terms. An empty group has NaN."""
    matrix = groups.only(np.all([predictable(joint, t.rows) for t in terms], 0)).matrix(
        total=total
    )
    some, found = (
        np.flatnonzero(np.diff(matrix.indptr)),
        np.full((2, len(groups.index)), np.nan),
    )
    if len(some):
        found[:, some] = joint.sums(terms, matrix[some], **how)
    return Sums(*found)


def difference(joint: Joint, contrast: Contrast) -> list[Term]:
    """Return the terms of a change in all rows at once, for one unit of the column."""
    after, before = map(joint.among_neighbours, contrast[:2])
    return [Term(after, 1 / contrast.gap, True), Term(before, -1 / contrast.gap, True)]


def average(
    joint: Joint, rows: Rows, groups: Groups, total: bool, level: float
) -> pd.DataFrame:
    """The interval is found on the link's scale, to keep to the outcome's range."""
    groups = groups.only(predictable(joint, rows))
    sizes = groups.matrix(total=total) @ np.nan_to_num(rows.exposure)
    by_size = groups._replace(weights=groups.weights * (rows.exposure + 1e-100))
    found = joint.pooled(rows, by_size.matrix())
    error = found.rate_gradient * found.deviation
    columns = sizes * np.array([found.rate, error, *mean_interval(found, level)])
    return pd.DataFrame(columns.T, groups.index, ["estimate", "std_err", "lower", "upper"])


def change(
    joint: Joint, rows: Rows, groups: Groups, total: bool, level: float
) -> pd.DataFrame:
    """``rows`` are among their neighbours already, and say which rows they stand for."""
    assert rows.own is not None
    old = Rows.of(joint.design, rows.own)
    before = replace(
        rows.with_columns(old.columns),
        exposure=old.exposure,
        offset=old.offset,
        groups=old.groups,
    )
    terms = [Term(rows, 1.0, True), Term(before, -1.0, True)]
    alike = np.array_equal(rows.groups, old.groups)  # type: ignore[arg-type]
    found = summed(joint, terms, groups, total=total, differences=alike)
    return interval_table(found, groups.index, level)


def slopes(
    joint: Joint, scenarios: Scenarios, groups: Groups, per: Any, level: float
) -> dict[str, pd.DataFrame]:
    """Tabulate each contrast by group."""
    joint.require_posterior()
    steps = _steps(scenarios, per)
    return {
        name: of_contrast(
            joint, own._replace(gap=own.gap / steps.get(name, 1.0)), groups, level
        )
        for name, own in scenarios.contrasts()
    }


def of_contrast(
    joint: Joint, contrast: Contrast, groups: Groups, level: float
) -> pd.DataFrame:
    terms = difference(joint, contrast)
    found = summed(joint, terms, groups, differences=True)
    table = interval_table(found, groups.index, level)
    if joint.design.family_record.ratio:
        on_link = summed(joint, terms, groups, on_link=True, differences=True)
        logs = interval_table(on_link, groups.index, level).drop(columns="std_err")
        table[["ratio", "ratio_lower", "ratio_upper"]] = np.exp(
            logs.clip(upper=700)
        ).to_numpy()
    return table


def _steps(scenarios: Scenarios, per: Any) -> dict[str, float]:
    """Return the step for each column that has one: for a part, in percentage points."""
    if per is None:
        return {}
    if isinstance(per, Mapping | pd.Series):
        for name, step in per.items():
            check_choice("Each key of per", name, scenarios.numbers)
            check_positive(f"per[{name!r}]", step)
        steps = dict(per)
    else:
        check_choice("per", per, ("sd", "iqr"))
        seen = {name: scenarios.values(name) for name in scenarios.numbers}
        steps = {
            name: values.std() if per == "sd" else stats.iqr(values)
            for name, values in seen.items()
            if values.nunique() > 2
        }
        if flat := [name for name, step in steps.items() if not step]:
            raise ValueError(
                f"The middle half of {first_few(flat)} has one value, so its interquartile "
                'range is zero. Pass per="sd", or a dict of steps.'
            )
    return {n: step / (POINT if n in scenarios.parts else 1) for n, step in steps.items()}


def curve(
    joint: Joint, scenarios: Scenarios, name: str, values: Array | None, most: int
) -> tuple[Array, Sums]:
    """Return values of a column, and the mean linear predictor as all rows are set to each.

    The curve averages zero over the values fitted, as in mgcv. At ``most`` so many
    predictions are made: beyond that rows are thinned, and values are interpolated.
    """
    if name not in scenarios.settable:
        raise ValueError(
            f"term must be a numeric column or a part; got {name!r}. Choose from: "
            f"{first_few(scenarios.settable, 20)}. For labels, see slopes()."
        )
    design, seen = joint.design, scenarios.values(name).to_numpy()
    if name in scenarios.parts:
        seen = seen.clip(scenarios.parts[name].stand_ins.min(), 1 - 1e-9)
        if values is not None and not ((values > 0) & (values < 1)).all():
            raise ValueError(f"values of the part {name!r} are shares, between 0 and 1.")
    grid = _grid(seen)
    values = grid if values is None else values
    extra = np.setdiff1d(values, grid)
    if len(extra) > _POINTS and len(extra) * len(seen) > most:
        extra = extra[(extra < grid[0]) | (extra > grid[-1])]
    nodes, fitted = np.union1d(grid, extra), np.flatnonzero(design.used)
    if (count := max(most // len(nodes), 1)) < len(fitted):
        fitted = np.sort(np.random.default_rng(0).choice(fitted, count, replace=False))
    means = _means_at(joint, scenarios, name, nodes, fitted)
    centre = np.zeros(len(nodes))
    centre[np.isin(nodes, grid)] = _interpolation(grid, seen).mean(axis=0)
    mix = sparse.csr_array(_interpolation(nodes, values) - centre)
    found = joint.moments([applied(mix, each) for each in means], differences=True)
    return values, found


def _means_at(
    joint: Joint, scenarios: Scenarios, name: str, values: Array, fitted: Array
) -> Any:
    """Return each fit's loadings for the mean of the ``fitted`` rows at each value."""
    design, found = joint.design, [{} for _ in joint.fits]  # type: ignore[var-annotated]
    size = 1 if joint.feedback else max(_AT_ONCE // len(fitted), 1)
    for first in range(0, len(values), size):
        some = np.arange(first, min(first + size, len(values)))
        versions = [joint.among_neighbours(_set(scenarios, name, v)) for v in values[some]]
        if not all(each.complete[fitted].all() for each in versions):
            raise ValueError(
                f"The formula is undefined at some of these values of {name!r}."
            )
        rows, codes = versions[0], np.where(np.isin(np.arange(design.n), fitted), first, -1)
        if not joint.feedback:
            columns = np.vstack([each.columns[fitted] for each in versions])
            rows = rows.take(np.tile(fitted, len(some))).with_columns(columns)
            rows = replace(
                rows, offset=np.concatenate([v.offsets[fitted] for v in versions])
            )
            codes = np.repeat(some, len(fitted))
        matrix = Groups.of(codes, len(values)).matrix()
        for total, more in zip(found, joint.of_curve(rows, matrix), strict=True):
            add(total, more)
    return found


def _set(scenarios: Scenarios, name: str, value: float) -> Rows:
    """The other parts keep the proportions of the typical row."""
    if (whole := scenarios.parts.get(name)) is None:
        return scenarios.with_column(name, value)
    own = np.array(whole.terms) == name
    others = softmax(np.where(own, -np.inf, whole.centre))
    return scenarios.with_shares(whole, (1 - value) * others + value * own)


def _interpolation(nodes: Array, values: Array) -> Array:
    return CubicSpline(nodes, np.eye(len(nodes)))(values)


def _grid(seen: Array) -> Array:
    distinct = np.unique(seen)
    if len(distinct) <= _POINTS:
        return distinct
    fine = np.linspace(0, 1, 10 * _POINTS)
    values = np.quantile(distinct, fine)
    along = (fine + (values - values[0]) / np.ptp(values)) / 2
    return np.interp(np.linspace(0, 1, _POINTS), along, values)
