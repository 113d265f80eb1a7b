"""The patterns that have been fitted, and the blend of them that predicts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from scipy.special import expit

from .._model.estimate import Estimate, estimate, predictor_of
from .._model.even import evened
from .._model.fit import Fit
from .._model.held import settle_noise
from .._model.optimiser import settle
from .._model.predictor import Predictor
from .._model.rule import straightened
from .._select.mixes import PER_PARAMETER, Mix
from .._support.lanes import Task
from .._support.typing import Array
from .analysis import Analysis
from .blending import tempered_lead


@dataclass(frozen=True)
class Kept:
    """What later steps need of a pattern, while its estimate may still be in the making."""

    mix: Mix
    scores: Array
    charge: float
    described: Task[tuple[Estimate, dict[str, float]]] | None  # with spillovers' p

    @property
    def fit(self) -> Fit:
        return self.mix.whole

    @property
    def score(self) -> float:
        return float(self.scores.sum() - self.charge)


def with_straight(found: Analysis, full: Fit, tick: Callable[[], object]) -> Analysis:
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
