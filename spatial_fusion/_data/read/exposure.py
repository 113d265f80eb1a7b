"""Exposures and offsets, and whether the counts grow with the exposure as they should."""

import numpy as np
import pandas as pd

from ..._model.families.base import Family
from ..._model.families.counts import Counts, Poisson, is_fractional
from ..._search.admm.problem import group_sums
from ..._support.messages import Notes, first_few
from ..._support.typing import Array
from ...exceptions import SuspectValueWarning
from ..design import Design

_LARGEST_LOG = 46  # of 1e20
_TOO_FLAT, _TOO_STEEP = 0.4, 2.5  # powers of the exposure, where 1 is expected


def with_offset(
    family: type[Family], exposure: Array, offset: Array | None
) -> tuple[Array, Array | None]:
    """Return the exposure and the offset. Under a log link the offset is an exposure."""
    if offset is None or family.is_linear:
        return exposure, offset
    if (offset > _LARGEST_LOG).any():
        raise ValueError(
            f"The offset reaches {np.nanmax(offset):g}, which is too large to be a log. "
            "Write offset(np.log(people)), or pass the people as exposure."
        )
    return (exposure * np.exp(offset), None) if family.takes_offset else (exposure, offset)


def review_exposure(design: Design, notes: Notes) -> None:
    """Refuse an exposure that is a log, and an outcome that is a rate."""
    if not isinstance(counts := design.outcomes, Counts):
        return
    power, error = _elasticity(design)
    growth = (
        f"y grows as the exposure to the power {power:.1f}, and not in proportion to it."
    )
    otherwise = "If both are right, make the exposure's log a term instead."
    if power - 3 * error > _TOO_STEEP and counts.exposure.max() < _LARGEST_LOG:
        raise ValueError(
            f"{growth} If the exposure is a log, pass the people at risk themselves. "
            f"{otherwise}"
        )
    remedy = "Pass the number of events as y, and the people at risk as exposure."
    if power + 3 * error < _TOO_FLAT:
        raise ValueError(f"{growth} It looks like a rate. {remedy} {otherwise}")
    if (parts := is_fractional(counts.y)).any():
        where = f"y is fractional at ids {first_few(design.row_ids[design.used][parts])}"
        if not power > max(_TOO_FLAT, 2 * error):
            raise ValueError(
                f"{where}, and does not clearly grow with an exposure, so it may be a "
                f"rate. {remedy} If these are adjusted counts, round them."
            )
        notes.add(
            f"{where}. It grows with the exposure, and was fitted as counts that have been "
            "adjusted or interpolated.",
            SuspectValueWarning,
        )


def _elasticity(design: Design) -> tuple[float, float]:
    """The power of the exposure with which the counts grow, and its standard error.

    It is a quasi-Poisson slope among the units' totals, beside their means of the columns.
    """
    used, units = design.used, pd.factorize(design.units[design.used])[0]
    y, size, rows = (
        np.bincount(units, v) for v in (design.y[used], design.sizes[used], None)
    )
    logs = np.log(size / rows)
    others = group_sums(np.hstack(design.scaled())[used], units, len(y)) / rows[:, None]
    if np.ptp(logs) < 1e-6 or len(y) < others.shape[1] + 5:
        return np.nan, np.nan
    columns = np.column_stack([others, logs - logs.mean()])
    coefs = Poisson(y, 1.0 * rows).baseline(columns, design.constant_at).coefs
    mean = rows * np.exp(columns @ coefs)
    root = np.sqrt(mean)
    own = logs - others @ np.linalg.lstsq(root[:, None] * others, root * logs)[0]
    information, residual_dof = mean @ own**2 + 1e-300, len(y) - columns.shape[1]
    pearson = np.sum((y - mean) ** 2 / mean) / residual_dof * information
    sandwich = np.sum((own * (y - mean)) ** 2) * len(y) / residual_dof
    return float(coefs[-1]), float(np.sqrt(max(pearson, sandwich)) / information)
