"""What every model is given, and what it gives back."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._model.families.counts import Counts
from .._support.typing import Array


@dataclass(frozen=True)
class Rows:
    """The complete rows of a design. ``x`` has the log-contrasts and no intercept."""

    y: Array
    x: Array
    varies: list[bool]
    regime_constant: bool
    adjacency: sparse.csr_array
    regions: Array | None
    points: Array | None
    counts: Counts | None


@dataclass(frozen=True)
class Outcome:
    """Fitted values where a row was fitted, and predictions where it was held out."""

    predicted: Array
    parameters: float
    n_regimes: float
    note: str = ""


def with_constant(x: Array) -> Array:
    return np.column_stack([np.ones(len(x)), x])
