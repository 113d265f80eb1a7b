"""Coefficients and the criterion against ``lam``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from .._search.path.tables import PathPoint
from .._support.typing import Array
from .maps.colours import regime_colours
from .maps.static import label, panels

_COUNT = "#D55E00"
_DASHES = ("-", "--", ":", "-.")


def plot_path(
    path: pd.DataFrame,
    points: Sequence[PathPoint],
    clusters: Array,
    terms: list[str],
    ax: Any,
    figsize: Any,
) -> Array:
    """``points`` are those at the chosen r. A line has the colour of its unit's regime."""
    axes = panels(len(terms) + 1, ax, figsize, 3, (4.2, 3.2))
    lams = np.array([point.lam for point in points])
    stories = np.column_stack([*(point.clusters for point in points), clusters])
    units = np.unique(stories, axis=0, return_index=True)[1]
    colours = np.array(regime_colours(clusters.max() + 1))[clusters[units]]
    for axis, term in zip(axes[:-1], terms, strict=True):
        values = np.column_stack([point.params[term].to_numpy()[units] for point in points])
        lines = [np.column_stack([lams, row]) for row in values]
        axis.add_collection(
            LineCollection(lines, colors=colours, linewidths=0.7, alpha=0.35)
        )
        axis.scatter(
            np.tile(lams, len(units)), values, s=5, c=np.repeat(colours, len(lams))
        )
        axis.set_title(label(term))
    axes[0].set_ylabel("coefficient")

    finite = path[np.isfinite(path["criterion"]) & np.isfinite(path["lam"])]
    groups = [(r, finite[finite["r"].isin([r])]) for r in finite["r"].unique()]
    for k, (r, rows) in enumerate(groups):
        name = "criterion" if pd.isna(r) else f"r = {r:g}"
        grey = str(0.65 * k / max(len(groups) - 1, 1))
        axes[-1].plot(
            rows["lam"],
            rows["criterion"],
            _DASHES[k % 4],
            marker=".",
            color=grey,
            label=name,
        )
    counts = axes[-1].twinx()
    sizes = [len(point.regime_params) for point in points]
    counts.plot(
        lams, sizes, "s-", color=_COUNT, markersize=4, linewidth=0.8, drawstyle="steps-mid"
    )
    counts.set_ylabel("number of regimes", color=_COUNT)
    counts.set_ylim(0, 1.1 * max(sizes) + 1)
    counts.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    chosen = path[path["selected"]].iloc[0]
    axes[-1].set_title("criterion (lower is better)")
    for axis in axes:
        if np.isfinite(chosen["lam"]):
            axis.axvline(
                chosen["lam"],
                color="black",
                linewidth=1,
                linestyle=(0, (1, 2)),
                label="chosen",
            )
        axis.set(xscale="log", xlabel="lam")
        low, high = axis.get_xlim()
        steps = (1, 3) if high > 10 * low else (1, 1.5, 2, 3, 5, 7)
        axis.xaxis.set_major_locator(LogLocator(subs=steps))
        axis.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.xaxis.set_minor_formatter(NullFormatter())
    axes[-1].legend(frameon=False, fontsize="small")
    return axes
