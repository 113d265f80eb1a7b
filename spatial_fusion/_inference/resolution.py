"""Whether regimes met a fair rival, since a large map's surfaces are coarse beside it."""

import numpy as np

from .._model.estimate import Estimate
from .._model.held import is_large
from .._model.sample import Sample

# Of the variation between regimes. Surfaces draw nine tenths of a few broad ones, and
# slopes that change gradually start to lose to regimes at about four fifths.
_DRAWN = 0.8


def too_fine(sample: Sample, estimate: Estimate, pattern: str) -> tuple[str, ...]:
    """The terms in regimes whose map no surface could draw. ``pattern`` is the default."""
    basis, found = sample.basis, []
    if not is_large(sample) or not basis.size:
        return ()
    for term, span in sample.design.encoding.term_spans.items():
        if estimate.patterns.get(term, pattern) == "regimes":
            slopes = estimate.unit_coefs[sample.order, span]
            slopes = (slopes - slopes[basis.covered].mean(axis=0)) * basis.covered[:, None]
            along = basis.vectors.T @ slopes
            coefs = np.linalg.lstsq(basis.vectors.T @ basis.vectors, along)[0]
            found += [term] * bool(np.vdot(along, coefs) < _DRAWN * np.sum(slopes**2))
    return tuple(found)
