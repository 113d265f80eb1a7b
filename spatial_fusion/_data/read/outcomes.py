"""Reading the outcome, which may be two labels."""

import re

import numpy as np
import pandas as pd

from ..._model.families.base import Family
from ..._support.messages import Notes, first_few, plain
from ..._support.typing import Array
from .columns import read_column
from .labels import key_of
from .tables import Tables

# Labels that answer no, and labels of the state in which an event has not happened.
_NO = re.compile(
    r"(no|not|non|never|without)([\W_].*)?|n|f|0|false|absent|absence|neg(ative)?|none"
)
_SPARED = re.compile(r"controls?|ctrl|alive|liv(ing|ed)|surviv\w+|healthy|benign|censored")
_NEGATIONS = ("un", "in", "non", "not", "no")


def read_outcome(
    tables: Tables, family: type[Family], ids: pd.Index, notes: Notes
) -> Array:
    """y as numbers. Under the binomial, two labels become 0 and 1."""
    column = tables.frames["y"].iloc[:, 0]
    if family.takes_trials:
        labels = read_column(column, "y", ids, labels_allowed=True)
        if isinstance(labels, pd.Categorical):
            return _zero_and_one(labels.remove_unused_categories(), str(column.name), notes)
    elif not family.has_exposure and column.dtype.kind == "O" and column.nunique() == 2:
        try:
            return tables.single("y", ids, zero_is_real=False)
        except ValueError as error:
            hint = 'A yes-or-no outcome needs SpatialFusion with family="binomial".'
            raise ValueError(f"{error} {hint}") from None
    # A count of zero is never a code.
    return tables.single("y", ids, zero_is_real=family.has_exposure)


def _zero_and_one(labels: pd.Categorical, name: str, notes: Notes) -> Array:
    names = list(map(plain, labels.categories))
    if len(names) != 2:
        raise ValueError(
            f'family="binomial" needs counts or two labels, but y has {len(names):,}: '
            f"{first_few(names)}. Merge them into two."
        )
    words = [key_of(each).lower() for each in names]
    event = _event(words, name.lower(), labels.ordered)
    if event is None:
        raise ValueError(
            f"Nothing says which of the labels {names[0]!r} and {names[1]!r} is the event. "
            f"Say which, as in I({name} == {names[0]!r}) in a formula, or pass true and "
            "false."
        )
    notes.add(f"y is 1 for {names[event]!r} and 0 for {names[1 - event]!r}.")
    return np.where(labels.codes < 0, np.nan, labels.codes == event)


def _event(words: list[str], name: str, ordered: bool) -> int | None:
    """The label that the outcome is named after, or else the one that the other denies.

    Failing those, it is the second of ``ordered`` labels.
    """
    otherwise = 1 if ordered else None
    if name in words:
        return words.index(name)
    if words in (["f", "m"], ["m", "f"]):  # neither is "false"
        return otherwise
    denies = [
        bool(_NO.fullmatch(word) or _SPARED.fullmatch(word))
        or word in [prefix + other for prefix in _NEGATIONS]
        for word, other in (words, words[::-1])
    ]
    if sum(denies) != 1:
        return otherwise
    # An outcome called unemployment, or survival, may well mean the label that denies.
    denial = words[denies.index(True)]
    stem, letters = (re.sub(r"[\W_]", "", each) for each in (denial, name))
    contrary = (len(stem) > 4 and stem[:5] in letters) or (
        _SPARED.fullmatch(denial) and _SPARED.search(name)
    )
    if ordered and denies[1] and not _NO.fullmatch(denial):
        return None  # the order says one thing, and the words another
    return otherwise if contrary else denies.index(False)
