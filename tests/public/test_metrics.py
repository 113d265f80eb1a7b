from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest

from spatial_fusion import metrics


@pytest.mark.parametrize("seed", range(4))
def test_partition_measures_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.integers(3, size=30), rng.integers(4, size=30)
    agree = [(a[i] == a[j]) == (b[i] == b[j]) for i, j in combinations(range(30), 2)]
    best = max(np.mean(np.array(order)[b] == a) for order in permutations(range(4)))
    assert metrics.rand_index(a, b) == pytest.approx(np.mean(agree))
    assert metrics.clustering_accuracy(a, b) == pytest.approx(best)
    assert metrics.relative_cluster_count(a, b) == pytest.approx(4 / 3)


def test_labels_may_be_text():
    assert metrics.adjusted_rand_index(list("aabbc"), [2, 2, 0, 0, 1]) == 1
    assert metrics.adjusted_rand_index(list("aabbc"), [0] * 5) == 0


def test_mse_is_squared_bias_plus_variance():
    truth = np.zeros((1, 2))
    estimates = np.array([[[4.0, 4.0]], [[2.0, 4.0]]])
    assert metrics.bias(truth, estimates) == pytest.approx(5)
    assert metrics.squared_bias(truth, estimates) == pytest.approx(25)
    assert metrics.mse(truth, estimates) == pytest.approx(26)


def test_misaligned_partitions_are_refused():
    labels = pd.Series([0, 0, 1], list("abc"))
    with pytest.raises(ValueError, match="different indexes"):
        metrics.rand_index(labels, labels[::-1])
