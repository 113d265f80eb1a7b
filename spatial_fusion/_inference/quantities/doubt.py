"""Carrying the doubt about the pattern into each unit's results.

A fit's own errors take its pattern for granted. Where another pattern scores about as
well, they would claim far more than the data show.
"""

import numpy as np
from scipy.special import ndtr

from ..._data.design import Design
from ..._model.estimate import Estimate
from ..._support.typing import Array
from ..analysis import Analysis
from ..blending import lead
from ..tests.variation import LEVEL

_LOST = 0.5  # of what a partition says about a unit, if the pattern is another


def _least_lead(design: Design, analysis: Analysis, own: Estimate, term: str) -> float:
    """Of a searched partition, over its term's rival or over fits with no partition."""
    if term in own.rivals:
        return own.rivals[term].lead
    rivals = filter(None, [analysis.constant, analysis.smooth])
    return min(lead(design, own, rival) for rival in rivals)


def hedged_membership(design: Design, analysis: Analysis, own: Estimate) -> Array:
    """Move memberships toward even odds, as far as the regimes may not exist."""
    if own.pattern != "regimes":
        return own.membership
    terms = [term for term, kind in own.slope_patterns.items() if kind == "regimes"]
    chance = ndtr(-min(_least_lead(design, analysis, own, t) for t in terms or [""]))
    # Regimes that the test does not back have even odds at best, whatever they score.
    doubt = _LOST * max(chance, 0.5 * (analysis.test.p > LEVEL))
    return (1 - doubt) * own.membership + doubt / own.membership.shape[1]


def slope_doubts(design: Design, analysis: Analysis, own: Estimate) -> Array:
    """Return the gap to the rival's slopes, times the root of the chance that it is better.

    It has a row for each unit, and a column for each scaled varying column.
    """
    gaps, others = np.zeros((len(design.ids), design.p)), []
    if own.pattern != "constant" and own is not analysis.regions:
        # A term's own search may have stuck where that for all terms at once did not.
        others = [e for e in (analysis.smooth, analysis.regimes) if e and e is not own]
    other = max(others, key=lambda each: each.score, default=None)
    # Intercepts cannot be compared: the smooth pattern leaves them to the spatial effect.
    for term, span in design.encoding.term_spans.items():
        rivals = []
        if term in own.rivals:
            rivals.append((-own.rivals[term].lead, own.rivals[term].gaps))
        if other:
            gap = (other.unit_coefs - own.unit_coefs)[:, span]
            rivals.append((lead(design, other, own), gap))
        if rivals:
            ahead, gap = max(rivals, key=lambda each: each[0])
            gaps[:, span] = np.sqrt(ndtr(ahead)) * gap
    return gaps


def pattern_variance(design: Design, analysis: Analysis, own: Estimate) -> Array:
    """Return what ``slope_doubts`` adds to the variance of each unit's coefficients."""
    gaps = slope_doubts(design, analysis, own) / design.scaling[1][: design.p]
    return (gaps @ design.encoding.to_terms.T) ** 2
