"""The fits' weights in predictions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from .._inputs.design import Design
from .._model.estimate import Estimate
from .._model.fit import Fit
from .._support.typing import Array
from .variation import LEVEL

# In standard errors of the score. Searched regimes predict new rows less well than they
# score, and variation that the test does not back is wild at an extreme row.
_SEARCHED, _UNBACKED = 1, 2
_EVEN_SHARE = (0.4, 0.1)  # its prior mean and deviation: a little under an equal share
_BEHIND = 0.1  # the least by which another pattern trails the chosen one


def score_error(design: Design, first: Estimate, second: Estimate) -> float:
    """The standard error of the difference between two scores."""
    gaps = (first.scores - second.scores)[design.observed]
    return float(np.sqrt(len(gaps) * gaps.var(ddof=1)))


def chosen_pattern(estimates: dict[str, Estimate], p: float) -> str:
    """The test says whether the slopes vary, and then the score says how."""
    varying = [name for name in estimates if name != "constant" and p <= LEVEL]
    return max(varying, key=lambda name: estimates[name].score, default="constant")


def pattern_weights(
    design: Design, estimates: dict[str, Estimate], p: float
) -> dict[str, float]:
    """Each score is tempered by its error, since one may be behind by chance.

    No pattern outweighs the chosen one, and with no test it stands alone.
    """
    chosen, logs = estimates[chosen_pattern(estimates, p)], []
    for name, each in estimates.items():
        lead = (each.score - chosen.score) / max(score_error(design, each, chosen), 1)
        lead -= _SEARCHED * (name == "regimes") + _UNBACKED * (p > LEVEL)
        logs.append(
            0 if each is chosen else -np.inf if np.isnan(p) else min(lead, -_BEHIND)
        )
    return dict(zip(estimates, softmax(logs).tolist(), strict=True))


def evened(fit: Fit) -> Fit:
    """The same model with no outliers, and a variance that follows only the weights.

    The score rewards a good model of the errors, and predictions want small ones. The two
    can disagree: rows that look like outliers may be all that is known of the extremes.
    """
    sample, errors = fit.sample, fit.sample.errors
    assert errors is not None
    errors = replace(
        errors,
        means={name: mean for name, mean in errors.means.items() if name == "weight"},
        patches=errors.patches[:, :0],
        patch_shares=errors.patch_shares[:0],
    )
    held = replace(fit.stand_ins, shares=np.ones(1), widening=np.ones(len(fit.error)))
    even = replace(fit, sample=replace(sample, errors=errors), stand_ins=held)
    return even.using(fit.components)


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
