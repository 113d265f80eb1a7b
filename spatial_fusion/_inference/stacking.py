"""The blend of fits that predicts left-out rows best.

The score rewards a good model of the errors, and predictions want small ones. The two can
disagree: rows that look like outliers may be all that is known of the extremes. So each
pattern is also fitted with all rows counting alike, and all the fits are stacked.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._inputs.design import Design
from .._patterns.estimate import Estimate, estimate
from .._patterns.fit import Fit
from .._patterns.regimes import regime_coefs
from .._support.storage import stored_as
from .._support.typing import Array

STACKED = ("constant", "smooth")
MOST_EVEN_ROWS = 5000  # beyond which a second smooth fit takes too long


@stored_as("stack")
@dataclass(frozen=True)
class Stack:
    even: dict[str, Estimate]  # the patterns again, with one variance and no outliers
    weights: dict[str, float]  # of the stacked patterns and of those; they sum to 1
    regimes: float = 1.0  # the most weight that the regimes may take from them

    def share(self, by_score: dict[str, float]) -> dict[str, float]:
        """The patterns' weights, from those that their scores would give them."""
        shares = {name: w for name, w in by_score.items() if name not in STACKED}
        if "regimes" in shares:
            shares["regimes"] = min(shares["regimes"], self.regimes)
        left = max(1 - sum(shares.values()), 0)
        return shares | {
            name: left * (self.weights[name] + self.weights.get(even_name(name), 0))
            for name in STACKED
        }


def even_name(pattern: str) -> str:
    return f"even {pattern}"


def stack_fits(design: Design, constant: Fit, smooth: Fit) -> tuple[Stack, Array]:
    """The stack, and its left-out residuals."""
    fits, even = dict(zip(STACKED, (constant, smooth), strict=True)), {}
    if len(smooth.target) <= MOST_EVEN_ROWS:
        even = {even_name(name): fit.evened().settle() for name, fit in fits.items()}
    fits |= even
    residuals = np.array([fit.posterior.left_out[0] for fit in fits.values()])
    weights = stacking_weights(residuals)
    constant.forget()
    stack = Stack(
        {name: estimate(design, fit) for name, fit in even.items()},
        dict(zip(fits, weights.tolist(), strict=True)),
    )
    return stack, weights @ residuals


def against_regimes(stack: Stack, residuals: Array, regimes: Fit) -> Stack:
    """Find how much weight the regimes would earn beside the stack's own residuals."""
    sample, own = regimes.sample, regimes.posterior.left_out[0]
    if not sample.owners.several:
        # A row helped to choose its own regime, so its neighbours choose instead.
        # The square favours their majority, as the Potts prior does.
        membership = regimes.structure.membership
        around = (sample.graph @ membership) ** 2 + 1e-9 * membership.mean(axis=0)
        moved = (membership - around / around.sum(axis=1)[:, None]) @ regime_coefs(regimes)
        own = own + np.einsum("ij,ij->i", sample.varying, sample.owners.spread(moved))
    return replace(stack, regimes=float(stacking_weights(np.array([own, residuals]))[0]))


def stacking_weights(residuals: Array) -> Array:
    """Weights for fits with these left-out residuals, one row for each fit.

    They maximise the blend's normal likelihood times the product of the weights, a weak
    prior under which fits that cannot be told apart share equally.
    """
    gram = residuals @ residuals.T
    gram *= residuals.shape[1] / max(gram.diagonal().min(), 1e-300)
    weights = np.full(len(gram), 1 / len(gram))
    for _ in range(200):
        slope, bend = gram @ weights - 1 / weights, gram + np.diag(weights**-2)
        free, along = np.linalg.solve(bend, np.column_stack([slope, np.ones(len(gram))])).T
        step = free - along * free.sum() / along.sum()
        # Newton's step, damped as for any log barrier so that no weight reaches zero.
        size = np.sqrt(abs(step @ bend @ step))
        weights = weights - step / (1 + size)
        if size < 1e-8:
            break
    return weights
