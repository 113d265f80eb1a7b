"""The blend that predicts: the patterns' weights, and two fits that only it needs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.special import expit, softmax

from .._inputs.design import Design
from .._model.estimate import estimate, predictor_of
from .._model.even import evened
from .._model.fit import Fit
from .._model.held import settle_noise
from .._model.optimiser import settle
from .._model.predictor import Predictor
from .._model.rule import straightened
from .._select.mixes import PER_PARAMETER, Mix
from .._select.partitions import gap_error
from .._support.typing import Array
from .analysis import Analysis
from .kept import Kept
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


def blended(
    found: Analysis,
    kept: Mapping[str, Kept],
    even: tuple[Predictor, Array] | None,
    tick: Callable[[], object],
) -> Analysis:
    """With the patterns' weights, and the shares of ``even_rival`` and the straight fit."""
    chosen = kept[found.chosen].fit
    found = replace(found, weights=pattern_weights(chosen.sample.design, found))
    if even is not None:
        others = sum(w * kept[name].mix.left_out for name, w in found.weights.items())
        share = stacked_share(even[1], np.asarray(others))
        found = replace(found, even=even[0], even_share=share)
    return _with_straight(found, chosen, tick) if found.test[1] > LEVEL else found


def _with_straight(found: Analysis, full: Fit, tick: Callable[[], object]) -> Analysis:
    """With few rows a curve may follow an outlier, and is wild at the next extreme."""
    fit = straightened(full)
    if not (variances := len(full.theta) - len(fit.theta)):
        return found
    bent = found.estimates[found.chosen]
    fit = settle(fit, tick)
    straight = estimate(fit, None, bent.charge - PER_PARAMETER * variances)
    fit.release()
    return replace(
        found,
        straight=straight.predictor,
        straight_share=float(expit(tempered_lead(fit.sample.design, straight, bent))),
        straight_even=found.even and predictor_of(settle(evened(fit), tick)),
    )


def even_rival(smooth: Mix, tick: Callable[[], object]) -> tuple[Predictor, Array] | None:
    """The smooth fit with errors of one size, and its left-out residuals."""
    fit = smooth.fit
    # Where a unit has other rows, a left-out row says little of how a fit predicts.
    if len(fit.stand_ins.proportions) == 1 or fit.sample.owners.several:
        return None
    even = settle_noise(evened(fit), smooth.coefs, tick)
    return predictor_of(even), even.posterior.left_out[0]
