"""The fits' weights in predictions."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy.special import softmax

from .._inputs.design import Design
from .._select.partitions import gap_error
from .._support.typing import Array
from .analysis import Analysis
from .variation import LEVEL

# In standard errors of the score. Searched regimes predict new rows less well than they
# score, and variation that the test does not back is wild at an extreme row.
_SEARCHED, _UNBACKED = 1, 2
_EVEN_SHARE = (0.4, 0.1)  # its prior mean and deviation: a little under an equal share
_BEHIND = 0.1  # the least by which another pattern trails the chosen one
_OUT = 7  # and the most. A weight under a thousandth would only slow predictions


class Scored(Protocol):
    @property
    def scores(self) -> Array:
        """For each unit, in any one order, and zero where it has no fitted row."""

    @property
    def score(self) -> float: ...


def score_error(design: Design, first: Scored, second: Scored) -> float:
    """The standard error of the difference between two scores."""
    return gap_error(first.scores, second.scores, design.observed.sum())


def lead(design: Design, first: Scored, second: Scored) -> float:
    """How far the first score is ahead, in standard errors."""
    return (first.score - second.score) / max(score_error(design, first, second), 1e-12)


def tempered_lead(design: Design, first: Scored, second: Scored) -> float:
    """The log odds of their weights, since a score may be behind by chance."""
    return (first.score - second.score) / max(score_error(design, first, second), 1)


def pattern_weights(design: Design, analysis: Analysis) -> dict[str, float]:
    """No pattern outweighs the chosen one, and with no test it stands alone."""
    chosen, p, logs = analysis.estimates[analysis.chosen], analysis.test[1], {}
    for name, key in analysis.candidates.items():
        each = analysis.estimates[key]
        ahead = tempered_lead(design, each, chosen)
        ahead -= _SEARCHED * (name == "regimes") + _UNBACKED * (p > LEVEL)
        out = np.isnan(p) or ahead < -_OUT
        logs[key] = 0 if each is chosen else -np.inf if out else min(ahead, -_BEHIND)
    return dict(zip(logs, softmax([*logs.values()]).tolist(), strict=True))


def stacked_share(ours: Array, others: Array) -> float:
    """The share of one fit in the blend of two, from their left-out residuals.

    The least-squares share often rests on a few rows, so it is shrunk by its own error.
    """
    gaps = ours - others
    size = max(gaps @ gaps, 1e-300)
    best = -(others @ gaps) / size
    variance = np.sum(((others + np.clip(best, 0, 1) * gaps) * gaps / size) ** 2)
    usual, spread = _EVEN_SHARE
    return float(np.clip(usual + (best - usual) * spread**2 / (spread**2 + variance), 0, 1))
