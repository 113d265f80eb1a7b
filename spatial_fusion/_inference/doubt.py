"""Carrying the doubt about the pattern into each unit's results.

A fit's own errors take its pattern for granted. Where another pattern scores about as
well, they would claim far more than the data show.
"""

import numpy as np
from scipy.special import ndtr

from .._inputs.design import Design
from .._support.typing import Array
from .analysis import Analysis
from .evidence import lead
from .variation import LEVEL

_RIVAL = {"smooth": "regimes", "regimes": "smooth"}
_LOST = 0.5  # of what a partition says about a unit, if the pattern is another


def hedged_membership(design: Design, analysis: Analysis, pattern: str) -> Array:
    """Moved toward even odds, so that no unit is sure of regimes that may not exist."""
    estimates = analysis.estimates
    own = estimates[pattern]
    if pattern != "regimes":
        return own.membership
    rivals = [estimates[name] for name in ("constant", "smooth") if name in estimates]
    chance = max(ndtr(lead(design, rival, own)) for rival in rivals)
    # Regimes that the test does not back have even odds at best, whatever they score.
    doubt = _LOST * max(chance, 0.5 * (analysis.test[1] > LEVEL))
    return (1 - doubt) * own.membership + doubt / own.membership.shape[1]


def pattern_variance(design: Design, analysis: Analysis, pattern: str) -> Array:
    """The squared gap to the rival pattern's slopes, times the chance that it is better."""
    own, to_terms = analysis.estimates[pattern], design.encoding.to_terms
    rival = analysis.estimates.get(_RIVAL.get(pattern, ""))
    if rival is None:
        return np.zeros((len(own.unit_coefs), len(to_terms)))
    gaps = (rival.unit_coefs - own.unit_coefs) / design.scaling[1][: design.p] @ to_terms.T
    # Intercepts cannot be compared: the smooth pattern leaves them to the spatial effect.
    gaps[:, : int(design.encoding.regime_constant)] = 0
    return ndtr(lead(design, rival, own)) * gaps**2
