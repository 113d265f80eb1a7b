"""Reading the outcome, which may be two labels."""

import re

import numpy as np
import pandas as pd

from .._families.base import Family
from .._support.messages import Notes, first_few, plain
from .._support.typing import Array
from ..exceptions import SuspectValueWarning
from .columns import read_column
from .tables import Tables

# Labels that say that the event did not happen.
_NO = re.compile(
    r"(no|not|non|never|without)([\W_].*)?|n|f|0|false|absent|absence|neg(ative)?|failure"
    r"|none|controls?|ctrl|alive|living|lived|surviv\w+|healthy|well|normal|benign|censored"
)
_NEGATIONS = ("un", "in", "non", "not", "no")


def read_outcome(
    tables: Tables, family: type[Family], ids: pd.Index, notes: Notes
) -> Array:
    """y as numbers. Under the binomial, two labels become 0 and 1."""
    column = tables.frames["y"].iloc[:, 0]
    if family.takes_trials:
        labels = read_column(column, "y", ids, labels_allowed=True)
        if isinstance(labels, pd.Categorical):
            return _zero_and_one(labels.remove_unused_categories(), notes)
    elif not family.has_exposure and column.dtype.kind == "O" and column.nunique() == 2:
        try:
            return tables.single("y", ids, notes, zero_is_real=False)
        except ValueError as error:
            hint = 'A yes-or-no outcome needs SpatialFusion with family="binomial".'
            raise ValueError(f"{error} {hint}") from None
    # A count of zero is never a code.
    return tables.single("y", ids, notes, zero_is_real=family.has_exposure)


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
