"""Whether the level steps, beside its smooth fields, along borders that are not given.

The statistic is what a quick search gains with two levels beside weaker fields. The same
search on outcomes drawn from the fit gives its null distribution.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import stats

from ..._model.components.base import Component
from ..._model.fit import Fit
from ..._search.patterns.two_levels import TwoLevels
from ..._support.typing import Array
from .records import RegimeTest
from .variation import LEVEL

_WEAKER = 0.4  # of the fields' variances, which have grown to take in any step
_BATCH, _BATCHES = 20, 5  # of draws
_UNCLEAR = 6.6  # two standard errors of log p near the level, times the root of the draws
_LEAST_P = 1e-3
_SMOOTHINGS = (1, 4)  # of the pulls, over the graph: to patches of one hop and of two


class StepsTest:
    """Every outcome loses its fitted curves and surfaces, so the search needs none."""

    def __init__(self, null: Fit, seed: int) -> None:
        levels = [c.name for c in null.components if c.role == "level" and c.is_smooth]
        theta = {n: v + np.log(_WEAKER) * (n in levels) for n, v in null.theta.items()}
        self._null, self._taken_out = null, null.costly
        rest = tuple(each for each in null.components if each not in self._taken_out)
        self._weaker = replace(null, theta=theta).using(rest)
        self._search, rng = TwoLevels(self._weaker), np.random.default_rng(seed)
        self._real = self._under_null(null.posterior.target[:, None])
        found = self._summary(*self._real)
        for _ in range(_BATCHES):
            found = np.vstack([found, self._summary(*self._under_null(self._drawn(rng)))])
            excess, p = _beyond_draws(found[:, 0], found[:, 1:])
            if _is_clear(p, len(found) - 1):
                break
        self.result = RegimeTest(excess, max(p, _LEAST_P))

    def labels(self) -> Array:
        """The likeliest two levels."""
        outcome, _, level = self._real
        pulls = self._search.by_unit(self._weaker.posterior.project(outcome))
        return self._search.labels(pulls, level)

    def _summary(self, outcomes: Array, squares: Array, level: Array) -> Array:
        """Each outcome's gain, a one, and its sums of squares, at several scales."""
        pulls, graph = self._weaker.posterior.project(outcomes), self._null.sample.graph
        smoothed, degrees = (
            [self._search.by_unit(pulls)],
            graph.sum(axis=1).clip(1)[:, None],
        )
        gains = self._search.gains(smoothed[0], level)
        for _ in range(max(_SMOOTHINGS)):
            smoothed.append((smoothed[-1] + graph @ smoothed[-1] / degrees) / 2)
        patches = (np.sum(smoothed[times] ** 2, axis=0) for times in _SMOOTHINGS)
        weaker = np.sum(outcomes * pulls, axis=0)
        return np.column_stack([gains, np.ones(len(gains)), squares, weaker, *patches])

    def _drawn(self, rng: np.random.Generator) -> Array:
        fit, posterior = self._null, self._null.posterior
        coefs, field = (
            np.zeros((len(v), _BATCH)) for v in (posterior.coefs, posterior.field)
        )
        for each in (each for each in fit.components if each.parameters):
            draws = posterior.shapes[each.name].draw(rng, _BATCH)
            into = field if each.is_sparse else coefs
            into[posterior.spans[each.name]] = np.sqrt(posterior.sizes[each.name]) * draws
        errors = np.sqrt(posterior.variance)[:, None] * rng.normal(
            size=(len(fit.error), _BATCH)
        )
        fields = posterior.fields.matrix @ field if len(field) else 0
        return posterior.columns @ coefs + fields + errors

    def _under_null(self, outcomes: Array) -> tuple[Array, Array, Array]:
        """What is left of each outcome, its weighted sum of squares, and its level."""
        fit, posterior, ones = self._null, self._null.posterior, self._search.ones
        pulls, variance = posterior.project(outcomes), posterior.variance[:, None]
        coefs = posterior.root @ posterior.along(outcomes)

        def signal(parts: Iterable[Component]) -> Array:
            spans = (posterior.spans[each.name] for each in parts if not each.is_sparse)
            return sum((posterior.columns[:, s] @ coefs[s] for s in spans), 0 * outcomes)

        rows = outcomes - variance * pulls
        rows -= signal(each for each in fit.components if each.role != "level")
        level = self._search.by_unit(rows) / np.maximum(self._search.by_unit(ones), 1e-300)
        return outcomes - signal(self._taken_out), np.sum(outcomes * pulls, axis=0), level


def _is_clear(p: float, draws: int) -> bool:
    """One batch is too few for the regression, unless the gain is beyond all doubt."""
    if draws <= _BATCH:
        return p < _LEAST_P**2
    return bool(abs(np.log(max(p, _LEAST_P) / LEVEL)) > _UNCLEAR / np.sqrt(draws))


def _beyond_draws(gains: Array, sums: Array) -> tuple[float, float]:
    """The first gain's excess over what the others lead one to expect, and its p.

    The variances were fitted to the real outcome and not to the draws, whose gains also
    vary with how large their fields and errors came out. Real fields may have more patches
    of some size than the model's can, and the search gains by those. So that part is
    regressed out, with the more doubt the further the real sums lie from the draws'.
    """
    sums = sums / np.abs(sums).max(axis=0).clip(1e-300)
    left = gains - sums @ np.linalg.lstsq(sums[1:], gains[1:])[0]
    leverage = np.sum(np.linalg.lstsq(sums[1:].T, sums[0])[0] ** 2)
    deviation = np.std(left[1:], ddof=sums.shape[1]) * np.sqrt(1 + leverage)
    # As the largest of many ratios, it has about Gumbel's law.
    width = max(deviation * np.sqrt(6) / np.pi, 1e-9)
    return float(left[0]), float(stats.gumbel_r.sf(left[0], -np.euler_gamma * width, width))
