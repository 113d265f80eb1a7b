"""The null distribution of the test for steps in the level."""

import numpy as np
import pytest

from spatial_fusion._inference.tests.level import _beyond_draws


def rejected(patchier, step):
    """Gains follow the sums, and the real outcome has far more patches than any draw."""
    rng, found = np.random.default_rng(0), []
    for _ in range(1000):
        sums = np.column_stack([np.ones(41), 1e4 + 100 * rng.normal(size=(41, 4))])
        sums[0, -1] += 100 * patchier
        gains = sums[:, -1] / 100 + rng.gumbel(size=41)
        gains[0] += step
        found.append(_beyond_draws(gains, sums)[1] <= 0.05)
    return np.mean(found)


@pytest.mark.parametrize("patchier", [0, 7])
def test_a_field_patchier_than_the_draws_is_no_step(patchier):
    assert 0.02 < rejected(patchier, 0) < 0.08
    assert rejected(patchier, 8) > 0.9
