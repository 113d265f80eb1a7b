"""Counts, trials and exposure."""

import numpy as np
import pandas as pd

from .._support.messages import Notes, first_few, plain
from .._support.typing import Array
from .columns import read_column
from .tables import Tables

FAMILIES = ("gaussian", "poisson", "binomial")
_NO = {"no", "n", "false", "f", "absent", "negative", "failure"}


def read_outcome(tables: Tables, family: str, ids: pd.Index, notes: Notes) -> Array:
    """y as numbers. Under the binomial, two labels become 0 and 1."""
    column = tables.frames["y"].iloc[:, 0]
    if family == "binomial":
        labels = read_column(column, "y", ids, labels_allowed=True)
        if isinstance(labels, pd.Categorical):
            return _zero_and_one(labels.remove_unused_categories(), notes)
    elif family == "gaussian" and column.dtype.kind == "O" and column.nunique() == 2:
        try:
            return tables.single("y", ids, notes, zero_is_real=False)
        except ValueError as error:
            hint = 'A yes-or-no outcome needs SpatialFusion with family="binomial".'
            raise ValueError(f"{error} {hint}") from None
    # A count of zero is never a code.
    return tables.single("y", ids, notes, zero_is_real=family != "gaussian")


def _zero_and_one(labels: pd.Categorical, notes: Notes) -> Array:
    names = list(labels.categories)
    if len(names) != 2:
        raise ValueError(
            f'family="binomial" needs counts or two labels, but y has {len(names):,}: '
            f"{first_few(names)}. Merge them into two."
        )
    event = 0 if str(names[1]).lower() in _NO else 1
    notes.add(f"y is 1 for {plain(names[event])!r} and 0 for {plain(names[1 - event])!r}.")
    return np.where(labels.codes < 0, np.nan, labels.codes == event)


def check_counts(y: Array, exposure: Array, family: str, ids: pd.Index) -> Array:
    """Refuse impossible counts, and return them as whole numbers."""

    def refuse(wrong: Array, what: str, remedy: str) -> None:
        if wrong.any():
            raise ValueError(f"{what} at ids {first_few(ids[wrong])}. {remedy}")

    def fractional(values: Array) -> Array:
        return np.abs(values - values.round()) > 1e-6 + 1e-12 * np.abs(values)

    code = 'If that is a code for no data, replace it with NaN and pass missing="drop".'
    refuse(y < 0, "y is a negative count", code)
    refuse(
        fractional(y),
        "y is fractional, not a whole count,",
        "Pass the number of events as y, not a rate, and the people at risk as exposure.",
    )
    y = y.round()
    refuse(
        exposure < 0,
        "exposure is negative",
        f"Pass people or trials, not their log. {code}",
    )
    if family == "binomial":
        refuse(
            fractional(exposure), "exposure is fractional", "Pass whole numbers of trials."
        )
        refuse(
            y > exposure.round(),
            "y has more successes than trials",
            "Pass the number of trials as exposure; without it, y must be 0 or 1.",
        )
    refuse(
        (exposure == 0) & (y > 0),
        "y counts events where exposure is zero,",
        'Correct them, or make them NaN and pass missing="drop".',
    )
    return y
