"""Whether the level steps, beside its smooth fields, along borders that are not given.

The statistic is what a quick search gains with two levels beside weaker fields. The same
search on outcomes drawn from the fit gives its null distribution.
"""

from dataclasses import replace

import numpy as np
from scipy import stats

from .._model.fit import Fit
from .._select.two_levels import TwoLevels
from .._support.typing import Array
from .records import RegimeTest

_WEAKER = 0.4  # of the fields' variances, which have grown to take in any step
_BATCH, _BATCHES = 20, 5  # of draws. More are drawn while p is between these two:
_UNCLEAR = (1e-3, 0.3)


class StepsTest:
    def __init__(self, null: Fit, seed: int) -> None:
        levels = [c.name for c in null.components if c.role == "level" and c.is_smooth]
        theta = {n: v + np.log(_WEAKER) * (n in levels) for n, v in null.theta.items()}
        self._null, self._weaker = null, replace(null, theta=theta, kept=dict(null.kept))
        self._ones, rng = (
            null.serial(np.ones((len(null.error), 1))),
            np.random.default_rng(seed),
        )
        self._real = self._under_null(null.posterior.target[:, None])
        batches = [self._under_null(self._drawn(rng)) for _ in range(_BATCHES)]
        null.release()  # two posteriors at once would double the memory
        self._search = TwoLevels(self._weaker)
        found = self._summary(*self._real)
        for batch in batches:
            found = np.vstack([found, self._summary(*batch)])
            excess, p = _beyond_draws(found[:, 0], found[:, 1:])
            if not _UNCLEAR[0] < p < _UNCLEAR[1]:
                break
        self.result = RegimeTest(excess, max(p, _UNCLEAR[0]))

    def labels(self) -> Array:
        """The likeliest two levels."""
        outcome, _, level = self._real
        pulls = self._search.by_unit(self._weaker.posterior.project(outcome))
        return self._search.labels(pulls, level)

    def _summary(self, outcomes: Array, squares: Array, level: Array) -> Array:
        """Each outcome's gain, a one, and its sums of squares under both models."""
        pulls = self._weaker.posterior.project(outcomes)
        gains = self._search.gains(self._search.by_unit(pulls), level)
        weaker = np.sum(outcomes * pulls, axis=0)
        return np.column_stack([gains, np.ones(len(gains)), squares, weaker])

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
        """The outcomes, their weighted sums of squares, and their fitted levels."""
        fit, posterior = self._null, self._null.posterior
        pulls = posterior.project(outcomes)
        coefs = posterior.root @ (
            posterior.spread.T @ (outcomes / posterior.variance[:, None])
        )
        for each in (c for c in fit.components if c.role == "level" and not c.is_sparse):
            coefs[posterior.spans[each.name]] = 0
        rows = outcomes - posterior.variance[:, None] * pulls - posterior.columns @ coefs
        total = fit.sample.owners.total
        level = total(self._ones * rows) / np.maximum(total(self._ones**2), 1e-300)
        return outcomes, np.sum(outcomes * pulls, axis=0), level


def _beyond_draws(gains: Array, sums: Array) -> tuple[float, float]:
    """The first gain's excess over what the others lead one to expect, and its p.

    The variances were fitted to the real outcome and not to the draws, whose gains also
    vary with how large their fields and errors came out. So that part is regressed out.
    """
    left = gains - sums @ np.linalg.lstsq(sums[1:], gains[1:])[0]
    # As the largest of many ratios, it has about Gumbel's law.
    width = max(np.std(left[1:], ddof=sums.shape[1]) * np.sqrt(6) / np.pi, 1e-9)
    return float(left[0]), float(stats.gumbel_r.sf(left[0], -np.euler_gamma * width, width))
