"""Outcomes so far from the rest that they would set the scale of the whole fit."""

import numpy as np

from ..._support.messages import Notes, first_few
from ..._support.typing import Array
from ...exceptions import SuspectValueWarning
from ..design import Design

# The widest error of the noise model is nine deviations, and cannot hold more than this.
_TIMES_THE_REST, _PULLED_TO = 20, 3


def review_extremes(design: Design, notes: Notes) -> None:
    if len(rows := pulled_in(design)[1]):
        notes.add(
            f"y at ids {first_few(design.row_ids[rows])} is over {_TIMES_THE_REST} times "
            "as far from the fit as the rest. It was pulled in, and counts for "
            'very little. If it is a mistake, make it NaN and pass missing="drop"; if '
            "not, consider the log of y.",
            SuspectValueWarning,
        )


def pulled_in(design: Design) -> tuple[Array, Array]:
    """A continuous y with its wild values made ordinary outliers, and the rows changed.

    A value is left alone where its predictors, or a wild neighbour, might explain it.
    """
    rows = np.flatnonzero(design.used)
    y, unchanged = (design.working_y - design.offsets)[rows], (design.working_y, rows[:0])
    distance = np.abs(y - np.median(y))
    usual = np.quantile(distance, 0.95, method="lower")
    far = distance > _TIMES_THE_REST * usual
    if not design.family_record.error_is_noise or not usual or not far.any():
        return unchanged
    columns = np.hstack(design.scaled())[rows]
    rest, odd = columns[~far], columns[far]
    coefs, _, rank, _ = np.linalg.lstsq(rest, y[~far])
    if rank < rest.shape[1] or len(rest) < 2 * rank:
        return unchanged
    largest = np.abs(y[~far] - rest @ coefs).max()
    suspects, fitted = rows[far], odd @ coefs
    residual, units = y[far] - fitted, design.units[suspects]
    leverage = np.sum(odd.T * np.linalg.solve(rest.T @ rest, odd.T), axis=0)
    alone = design.adjacency[units][:, units].sum(axis=1) == 0
    wild = alone & (leverage < 1) & (np.abs(residual) > _TIMES_THE_REST * largest)
    result = design.working_y.copy()
    result[suspects[wild]] += (_PULLED_TO * largest * np.sign(residual) - residual)[wild]
    return result, suspects[wild]
