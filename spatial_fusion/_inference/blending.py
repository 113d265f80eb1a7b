"""The weights with which fits are averaged in a prediction."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np
from scipy.special import expit, softmax

from .._data.design import Design
from .._model.estimate import predictor_of
from .._model.even import evened
from .._model.fit import Fit
from .._model.held import optimise_noise
from .._search.patterns.candidate import PER_PARAMETER, Candidate
from .._search.patterns.partitions import gap_error
from .._support.typing import Array
from .analysis import Blend
from .tests.variation import LEVEL

# In standard errors of the score. Searched regimes predict new rows less well than they
# score, and variation that the test does not back is wild at an extreme row.
_SEARCHED, _UNBACKED = 1, 2
_BEHIND = 0.1  # the least by which another pattern trails the chosen one
_OUT = 7  # and the most. A weight under a thousandth would only slow predictions
_EVEN_SHARE = (0.4, 0.1)  # its prior mean and deviation: a little under an equal share


class Scored(Protocol):
    @property
    def scores(self) -> Array:
        """For each unit, in any one order, and zero where it has no fitted row."""

    @property
    def score(self) -> float: ...


def score_error(design: Design, first: Scored, second: Scored) -> float:
    """Return the standard error of the difference between two scores."""
    return gap_error(first.scores, second.scores, design.observed.sum())


def lead(design: Design, first: Scored, second: Scored) -> float:
    """Return how far the first score is ahead, in standard errors."""
    return (first.score - second.score) / max(score_error(design, first, second), 1e-12)


def _log_odds(first: Candidate, second: Candidate, credit: float = 0.0) -> float:
    """Return the lead in standard errors, since a score may be behind by chance."""
    error = score_error(first.fit.sample.design, first, second)
    return (first.score + credit - second.score) / max(error, 1)


def _with(blend: Blend, fit: Fit, share: float) -> Blend:
    return (*((each, w * (1 - share)) for each, w in blend), (predictor_of(fit), share))


def pattern_weights(
    candidates: Mapping[str, Candidate], chosen: Candidate, p: float
) -> dict[str, float]:
    """Weigh each pattern by its lead in standard errors, and none above the chosen one.

    With no test, whose ``p`` is then NaN, the chosen pattern stands alone.
    """
    logs = {}
    for name, each in candidates.items():
        ahead = _log_odds(each, chosen)
        ahead -= _SEARCHED * (name == "regimes") + _UNBACKED * (p > LEVEL)
        out = np.isnan(p) or ahead < -_OUT
        logs[name] = 0 if each is chosen else -np.inf if out else min(ahead, -_BEHIND)
    return dict(zip(logs, softmax([*logs.values()]).tolist(), strict=True))


def stacked_share(ours: Array, others: Array) -> float:
    """Return the share of one fit in the blend of two, from their left-out residuals.

    The least-squares share often rests on a few rows, so it is shrunk by its own error.
    """
    gaps = ours - others
    size = max(gaps @ gaps, 1e-300)
    best = -(others @ gaps) / size
    variance = np.sum(((others + np.clip(best, 0, 1) * gaps) * gaps / size) ** 2)
    usual, spread = _EVEN_SHARE
    return float(np.clip(usual + (best - usual) * spread**2 / (spread**2 + variance), 0, 1))


def with_even(
    blend: Blend, smooth: Candidate, chosen: Candidate, tick: Callable[[], object]
) -> Blend:
    """Add the smooth fit with errors of one size, where the others discount outliers.

    Rows that look like outliers may be all that is known of the extremes.
    """
    fit = smooth.fit
    if len(fit.sites.proportions) == 1 or fit.sample.owners.several:
        return blend
    even = optimise_noise(evened(fit), smooth.coefs, tick)
    return _with(blend, even, stacked_share(even.posterior.left_out[0], chosen.left_out))


def with_straight(blend: Blend, straight: Candidate, bent: Candidate) -> Blend:
    """Add the fit with no curves, as far as it scores as well.

    With few rows a curve may follow an outlier, and is wild at the next extreme.
    """
    spared = PER_PARAMETER * (len(bent.fit.theta) - len(straight.fit.theta))
    return _with(blend, straight.whole, float(expit(_log_odds(straight, bent, spared))))
