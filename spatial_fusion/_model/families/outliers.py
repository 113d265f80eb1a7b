"""Errors as a mixture of normal ones and a few that are three or nine times as wide."""

import numpy as np

from ..._support.typing import Array

SCALES = np.array([1.0, 9.0, 81.0])
PRIOR_PROPORTIONS = np.array([0.97, 0.027, 0.003])
_PRIOR_ROWS = 30  # what those proportions are worth
_LONGEST = 0.7  # step in their log odds
_LEAST_RESPONSE = 0.5  # so that a few borderline outliers cannot blow up a covariance
_MOST = np.array([1, 0.25, 0.05])  # beyond which the wide errors would be the usual ones


def log_mixture(residuals: Array, known: Array, error: Array, proportions: Array) -> Array:
    """The log density of several residuals for each row. See ``Widths``."""
    totals = known + error * SCALES[: len(proportions), None]
    heights = np.log(proportions)[:, None] - np.log(2 * np.pi * totals) / 2
    logs = heights[:, :, None] - residuals**2 / (2 * totals[:, :, None])
    top = logs.max(axis=0)
    return top + np.log(np.exp(logs - top).sum(axis=0))


class Widths:
    """How wide each row's error is, judged by its left-out residual."""

    def __init__(
        self, squares: Array, known: Array, error: Array, proportions: Array
    ) -> None:
        """``known`` is the residual's variance apart from the row's own ``error``."""
        self._squares, self._proportions = squares[:, None], proportions
        self._own = error[:, None] * SCALES[: len(proportions)]
        self._totals = known[:, None] + self._own
        logs = (
            np.log(proportions)
            - (np.log(2 * np.pi * self._totals) + self._squares / self._totals) / 2
        )
        top = logs.max(axis=1)
        weights = np.exp(logs - top[:, None])
        sums = weights.sum(axis=1)
        self.probabilities = weights / sums[:, None]
        self.log_densities = top + np.log(sums)

    def _mean(self, values: Array) -> Array:
        return np.einsum("ij,ij->i", self.probabilities, values)

    def scales(self) -> Array:
        """The factor on each variance at which a normal error would pull as much."""
        weights = self.probabilities / self._totals
        return weights @ SCALES[: weights.shape[1]] / weights.sum(axis=1)

    def proportions(self) -> tuple[Array, float]:
        """After a scoring step in their log odds, and that step's gain.

        More outliers leave the usual errors smaller, and the step allows for that. Without
        it the proportions creep for dozens of rounds, so the last model fitted scores best.
        """
        wide = self._proportions[1:]
        scores = np.column_stack([self.probabilities[:, 1:] - wide, self.gradient()])
        gradients = scores.sum(axis=0) + np.append(
            _PRIOR_ROWS * (PRIOR_PROPORTIONS[1:] - wide), 0
        )
        prior = np.append(_PRIOR_ROWS * np.maximum(wide, PRIOR_PROPORTIONS[1:]), 1)
        information = scores.T @ scores + np.diag(prior)
        free = np.append((wide < _MOST[1:]) | (gradients[:-1] < 0), True)
        steps = np.zeros(len(free))
        steps[free] = np.linalg.solve(information[np.ix_(free, free)], gradients[free])
        gain = (gradients @ steps - gradients[-1] ** 2 / information[-1, -1]) / 2
        odds = self._proportions * np.exp(
            np.append(0, steps[:-1].clip(-_LONGEST, _LONGEST))
        )
        found = np.minimum(odds / odds.sum(), _MOST)[1:]
        return np.append(1 - found.sum(), found), float(gain)

    def gradient(self) -> Array:
        """Of each row's log density, in the log of its error's variance."""
        return self._mean(self._own / self._totals * (self._squares / self._totals - 1)) / 2

    def inflation(self) -> float:
        """What a covariance needs, as the rows were weighed by their own residuals."""
        weight = self._mean(1 / self._totals)
        doubt = self._mean(1 / self._totals**2) - weight**2
        response = np.mean(1 - self._squares[:, 0] * doubt / weight)
        return max(
            float(
                np.mean(self._squares[:, 0] * weight) / max(response, _LEAST_RESPONSE) ** 2
            ),
            1.0,
        )
