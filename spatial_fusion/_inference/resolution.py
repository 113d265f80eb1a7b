"""Whether a large map's regimes are broad enough to be told from something smooth."""

import numpy as np

from .._data.encoding import CONSTANT
from .._model.effort import FULL
from .._model.estimate import Estimate
from .._model.sample import Sample
from .._support.typing import Array

# Of the variation between regimes. Surfaces draw nine tenths of a few broad ones, and
# slopes that change gradually start to lose to regimes at about four fifths.
_DRAWN = 0.8


def too_fine(sample: Sample, estimate: Estimate) -> tuple[str, ...]:
    """The terms whose regimes no surface could draw, and ``CONSTANT`` for the level's.

    Smooth slopes were then no fair rival, and the level's pieces may be a field's peaks.
    """
    if sample.effort is FULL or not sample.basis.size:
        return ()
    maps = {
        term: estimate.unit_coefs[:, span]
        for term, span in sample.design.encoding.term_spans.items()
        if estimate.patterns[term] == "regimes"
    }
    if estimate.patterns.get(CONSTANT) == "regimes":
        maps[CONSTANT] = estimate.partitions[CONSTANT]
    return tuple(name for name, values in maps.items() if not _is_broad(sample, values))


def _is_broad(sample: Sample, values: Array) -> bool:
    vectors, covered = sample.basis.vectors, sample.basis.covered
    values = values[sample.order]
    values = (values - values[covered].mean(axis=0)) * covered[:, None]
    along = vectors.T @ values
    drawn = np.vdot(along, np.linalg.lstsq(vectors.T @ vectors, along)[0])
    return bool(drawn >= _DRAWN * np.sum(values**2))
