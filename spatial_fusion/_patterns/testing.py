"""The questions put to the test: do the slopes vary, which ones, and between regions?"""

from collections.abc import Sequence

import numpy as np

from .._inference.records import RegimeTest
from .._inference.variation import variation_test
from .fit import Fit
from .structure import surface_columns

_RANGES = (1.0, 8.0)  # one hill across the map, and several
NO_TEST = RegimeTest(np.nan, np.nan)


def surfaces_test(null: Fit, terms: Sequence[str], seed: int) -> RegimeTest:
    """Whether any of these terms needs a surface that ``null`` lacks."""
    sample = null.sample
    if not terms or not sample.basis.size:
        return NO_TEST
    parts = [surface_columns(sample, term) for term in terms]
    ends = np.cumsum([0, *(part.shape[1] for part in parts)])
    spans = [slice(0, ends[-1]), *map(slice, ends[:-1], ends[1:])][
        : 1 if len(terms) == 1 else None
    ]
    roughness = np.resize(sample.basis.roughness, ends[-1])
    alternatives = [
        (span, 1 / (1 + roughness[span] / r)) for span in spans for r in _RANGES
    ]
    columns = null.serial(parts[0] if len(parts) == 1 else np.hstack(parts))
    del parts
    return variation_test(null.posterior, columns, alternatives, seed)
