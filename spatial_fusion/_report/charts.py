"""Coefficients and curves with their intervals, and the evidence."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from .._support.typing import Array
from .findings import Findings
from .maps.layers import colours_of
from .maps.static import heading, label, panels

_BLUE, _ORANGE = "#0072B2", "#D55E00"
_PERIOD_TICKS = 6
_RUG = 150  # quantiles that show where the data lie


def _plain(value: float, _: Any) -> str:
    return (
        np.format_float_positional(value, 10, trim="-")
        if abs(value) < 1000
        else f"{value:,.0f}"
    )


def plot_intervals(
    found: Findings,
    table: pd.DataFrame,
    terms: list[str],
    about: str,
    ax: Any,
    figsize: Any,
    cmap: Any,
) -> Array:
    """``table`` is a regime table: each term's estimate, lower and upper by regime."""
    axes = panels(
        len(terms), ax, figsize, 4, (3.0 + 3.0 / len(terms), 1.5 + 0.3 * found.nr)
    )
    places, colours = np.arange(found.nr), colours_of(cmap, found.nr)
    for k, (axis, term) in enumerate(zip(axes, terms, strict=True)):
        axis.axvline(0, color="0.6", linewidth=0.8)
        axis.hlines(places, table[term, "lower"], table[term, "upper"], colors=colours)
        axis.scatter(table[term, "estimate"], places, c=colours, zorder=3)
        axis.set_yticks(
            places, [label(name) if k % 4 == 0 else "" for name in found.regime_names]
        )
        axis.set(ylim=(found.nr - 0.5, -0.5), title=label(term))
        axis.xaxis.set_major_formatter(FuncFormatter(_plain))
        axis.locator_params(axis="x", nbins=4)
    if ax is None:
        axes[0].figure.suptitle(
            heading(found.caption, 70) + f"\n{about}", fontsize="medium"
        )
    return axes


def plot_evidence(
    evidence: pd.DataFrame, shown: str, title: str, ax: Any, figsize: Any
) -> Axes:
    axis, places = panels(1, ax, figsize, size=(6.4, 3.0))[0], np.arange(len(evidence))
    axis.axvline(0, color="0.6", linewidth=0.8)
    axis.errorbar(
        evidence["difference"],
        places,
        xerr=2 * evidence["std_err"],
        fmt="o",
        color=_BLUE,
    )
    axis.set_yticks(
        places, [name + " (shown)" * (name == shown) for name in evidence.index]
    )
    axis.set(
        ylim=(len(places) - 0.5, -0.5),
        xlabel="Score less the best, with two standard errors (higher is better)",
    )
    axis.xaxis.set_major_formatter(FuncFormatter(_plain))
    axis.set_title(heading(title), fontsize="medium")
    return axis


def plot_curves(
    curves: dict[str, tuple[pd.DataFrame, Array]],
    paths: dict[str, pd.DataFrame],
    labels: tuple[str, str],
    ax: Any,
    figsize: Any,
) -> Array:
    """For each term, its effects and its values. Labels are the title and the axis.

    Then come the ``paths`` over time, under their titles.
    """
    count, (title, outcome) = len(curves) + len(paths), labels
    axes = panels(count, ax, figsize, 3, (3.8, 2.9))
    for axis, (name, table) in zip(axes[len(curves) :], paths.items(), strict=True):
        _plot_path(axis, name, table)
    for k, (axis, (term, (table, seen))) in enumerate(
        zip(axes, curves.items(), strict=False)
    ):
        middle, lower, upper = table.iloc[:, -3:].to_numpy().T
        if len(table) == 2:
            axis.errorbar(
                table["value"],
                middle,
                [middle - lower, upper - middle],
                fmt="o",
                color=_BLUE,
            )
            axis.set_xticks(table["value"])
            axis.margins(x=0.4)
        else:
            axis.fill_between(table["value"], lower, upper, color=_BLUE, alpha=0.2, lw=0)
            axis.plot(table["value"], middle, color=_BLUE)
            ticks = np.quantile(seen, np.linspace(0, 1, _RUG), method="nearest")
            axis.vlines(ticks, 0, 0.03, "0.4", lw=0.5, transform=axis.get_xaxis_transform())
            axis.locator_params(axis="x", nbins=5)
        axis.set(xlabel=label(term), ylabel=label(outcome) if k % 3 == 0 else "")
        for each in (axis.xaxis, axis.yaxis):
            each.set_major_formatter(FuncFormatter(_plain))
    if ax is None:
        axes[0].figure.suptitle(heading(title, 36 * min(len(axes), 3)), fontsize="medium")
    return axes


def _plot_path(axis: Axes, title: str, table: pd.DataFrame) -> None:
    periods = table.index
    numbers = pd.api.types.is_numeric_dtype(periods)
    at = periods.to_numpy(float) if numbers else np.arange(len(periods))
    axis.fill_between(at, table["lower"], table["upper"], color=_ORANGE, alpha=0.2, lw=0)
    axis.plot(at, table["slope"], ".-", color=_ORANGE)
    some = slice(None, None, -(-len(at) // _PERIOD_TICKS))
    names = [label(str(period).removesuffix(" 00:00:00")) for period in periods[some]]
    axis.set_xticks(at[some], names, rotation=0 if numbers else 30)
    axis.set(xlabel=label(str(periods.name)), ylabel="Slope")
    axis.set_title(label(title), fontsize="medium")
    axis.yaxis.set_major_formatter(FuncFormatter(_plain))
