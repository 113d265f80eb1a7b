"""The level's jumps at given borders, beside its smooth fields."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from ..._data.encoding import CONSTANT
from ..._model import assembly
from ..._model.estimate import covariance, predictor_of
from ..._model.fit import Fit
from ..._model.optimiser import optimise
from ..._search.patterns.regimes import with_slopes
from ..._support.typing import Array
from .records import RegimeTest


@dataclass(frozen=True)
class Jumps:
    """The given regions' levels beside the fields, on the link's scale."""

    levels: Array
    covariance: Array

    @property
    def test(self) -> RegimeTest:
        gaps = np.diff(np.eye(len(self.levels)), axis=0)
        found = gaps @ self.levels
        statistic = float(found @ np.linalg.solve(gaps @ self.covariance @ gaps.T, found))
        return RegimeTest(statistic, float(stats.chi2.sf(statistic, len(gaps))))


def jumps(fit: Fit, regions: Array) -> Jumps:
    steps = assembly.steps(fit.sample, [CONSTANT], regions, given=True)
    fit, scale = optimise(with_slopes(fit, steps)), fit.sample.baseline.scale
    return Jumps(
        scale * fit.posterior.of(steps.name),
        scale**2 * covariance(fit, predictor_of(fit, corrected=True), [steps.name]),
    )
