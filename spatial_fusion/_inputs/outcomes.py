"""Counts, trials and exposure."""

import re

import numpy as np
import pandas as pd

from .._support.messages import Notes, first_few, plain
from .._support.typing import Array
from ..exceptions import SuspectValueWarning
from .columns import read_column
from .tables import Tables

FAMILIES = ("gaussian", "poisson", "binomial")
# Labels that say that the event did not happen.
_NO = re.compile(
    r"(no|not|non|never|without)([\W_].*)?|n|f|0|false|absent|absence|neg(ative)?|failure"
    r"|none|controls?|ctrl|alive|living|lived|surviv\w+|healthy|well|normal|benign|censored"
)
_NEGATIONS = ("un", "in", "non", "not", "no")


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
    event = _event(labels)
    text = "y is 1 for {!r} and 0 for {!r}."
    if event is None:
        event = 1
        notes.add(
            f"{text.format(*map(plain, names[::-1]))} Nothing says which label is the "
            "event, so every sign may be the reverse of what you mean. Say which, as in "
            f"I(y == {plain(names[0])!r}), or pass true and false.",
            SuspectValueWarning,
        )
    else:
        notes.add(text.format(plain(names[event]), plain(names[1 - event])))
    return np.where(labels.codes < 0, np.nan, labels.codes == event)


def _event(labels: pd.Categorical) -> int | None:
    """By what the labels mean, or else the second in an order that the user gave."""
    names = labels.categories
    words = [str(name).strip().lower() for name in names]
    denies = [
        bool(_NO.fullmatch(word)) or word in [prefix + other for prefix in _NEGATIONS]
        for word, other in (words, words[::-1])
    ]
    if words == ["f", "m"]:  # neither is "false"
        return None
    if sum(denies) == 1:
        return denies.index(False)
    given = (
        labels.ordered or names.dtype.kind in "iufb" or not names.is_monotonic_increasing
    )
    return 1 if given else None


def check_counts(
    y: Array, exposure: Array, family: str, ids: pd.Index, notes: Notes
) -> Array:
    """Refuse impossible counts, and return them without rounding errors."""

    def refuse(wrong: Array, what: str, remedy: str) -> None:
        if wrong.any():
            raise ValueError(f"{what} at ids {first_few(ids[wrong])}. {remedy}")

    def fractional(values: Array) -> Array:
        return np.abs(values - values.round()) > 1e-6 + 1e-12 * np.abs(values)

    code = 'If that is a code for no data, replace it with NaN and pass missing="drop".'
    refuse(y < 0, "y is a negative count", code)
    if (parts := fractional(y)).any():
        remedy = "Pass the number of events as y, not a rate, and the people at risk as "
        remedy += "exposure."
        refuse(parts & ~(y > 1).any(), "y is fractional, and never above 1,", remedy)
        notes.add(
            f"y is fractional at ids {first_few(ids[parts])}, and was fitted as counts "
            f"that have been adjusted or interpolated. If it is not: {remedy}",
            SuspectValueWarning,
        )
    y = np.where(parts, y, y.round())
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
