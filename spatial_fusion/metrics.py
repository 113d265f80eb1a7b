"""The paper's measures of how well regimes and coefficients are recovered."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from sklearn import metrics as _sklearn

from ._data.read.align import shared_index
from ._data.read.columns import as_frame
from ._support.typing import Array

__all__ = [
    "adjusted_rand_index",
    "bias",
    "clustering_accuracy",
    "match_labels",
    "mse",
    "rand_index",
    "relative_cluster_count",
    "squared_bias",
]


def rand_index(truth: Any, estimate: Any) -> float:
    """Give the share of pairs of units on which two partitions agree.

    Parameters
    ----------
    truth, estimate : array_like
        A label for each unit.

    Returns
    -------
    float
        From 0 to 1. Unrelated partitions can score well above 0.

    Examples
    --------
    >>> rand_index([0, 0, 1, 1], ["a", "a", "a", "b"])
    0.5
    """
    return float(_sklearn.rand_score(*_codes(truth, estimate)))


def adjusted_rand_index(truth: Any, estimate: Any) -> float:
    """Give the Rand index corrected for chance.

    Parameters
    ----------
    truth, estimate : array_like
        A label for each unit.

    Returns
    -------
    float
        1 for the same partition, and about 0 for unrelated ones.
    """
    return float(_sklearn.adjusted_rand_score(*_codes(truth, estimate)))


def match_labels(truth: Any, estimate: Any) -> Array:
    """Renumber one partition's regimes to overlap another's as much as they can.

    Parameters
    ----------
    truth, estimate : array_like
        A label for each unit.

    Returns
    -------
    ndarray
        For each unit, the rank among ``truth``'s sorted labels of the regime that its
        estimated regime was matched with. Unmatched regimes get further numbers.
    """
    ours, theirs = _codes(truth, estimate)
    overlap = _sklearn.cluster.contingency_matrix(theirs, ours)
    matched, targets = linear_sum_assignment(overlap, maximize=True)
    numbers = np.full(len(overlap), -1)
    numbers[matched] = targets
    numbers[numbers < 0] = overlap.shape[1] + np.arange(len(overlap) - len(matched))
    return numbers[theirs]


def clustering_accuracy(truth: Any, estimate: Any) -> float:
    """Give the share of units in the right regime, under the best one-to-one matching.

    Parameters
    ----------
    truth, estimate : array_like
        A label for each unit.

    Returns
    -------
    float
        From 0 to 1.
    """
    return float(np.mean(match_labels(truth, estimate) == _codes(truth, estimate)[0]))


def relative_cluster_count(truth: Any, estimate: Any) -> float:
    """Give the number of regimes found over the true number.

    Parameters
    ----------
    truth, estimate : array_like
        A label for each unit.

    Returns
    -------
    float
        Above 1 if there are too many. The paper's RCC is its mean over samples.
    """
    ours, theirs = _codes(truth, estimate)
    return float((theirs.max() + 1) / (ours.max() + 1))


def bias(truth: Any, estimates: Any) -> float:
    """Give the length of the mean error over samples, averaged over units.

    Parameters
    ----------
    truth : array_like
        True coefficients: n x p, or one vector of global coefficients.
    estimates : array_like
        One array like ``truth`` for each sample.

    Returns
    -------
    float
    """
    return float(np.linalg.norm(_errors(truth, estimates).mean(axis=0), axis=-1).mean())


def squared_bias(truth: Any, estimates: Any) -> float:
    """Give the squared length of the mean error, which the paper's appendix calls MSE.

    Parameters
    ----------
    truth : array_like
        True coefficients: n x p, or one vector of global coefficients.
    estimates : array_like
        One array like ``truth`` for each sample.

    Returns
    -------
    float
    """
    return float((_errors(truth, estimates).mean(axis=0) ** 2).sum(axis=-1).mean())


def mse(truth: Any, estimates: Any) -> float:
    """Give the mean squared length of the error: squared bias plus variance.

    Parameters
    ----------
    truth : array_like
        True coefficients: n x p, or one vector of global coefficients.
    estimates : array_like
        One array like ``truth`` for each sample.

    Returns
    -------
    float
    """
    return float((_errors(truth, estimates) ** 2).sum(axis=-1).mean())


def _codes(truth: Any, estimate: Any) -> tuple[Array, Array]:
    given = {"truth": truth, "estimate": estimate}
    frames = {name: as_frame(labels, name, name) for name, labels in given.items()}
    shared_index(given, frames)
    codes = []
    for name, frame in frames.items():
        if frame.shape[1] != 1 or frame.empty or frame.isna().any(axis=None):
            raise ValueError(
                f"{name} must hold exactly one label for each unit, none missing."
            )
        codes.append(pd.factorize(frame.iloc[:, 0], sort=True)[0])
    return codes[0], codes[1]


def _errors(truth: Any, estimates: Any) -> Array:
    truth, estimates = np.asarray(truth, dtype=float), np.asarray(estimates, dtype=float)
    if estimates.shape == truth.shape:
        estimates = estimates[None]
    if estimates.shape[1:] != truth.shape or not truth.ndim:
        raise ValueError(
            f"estimates must hold an array of truth's shape {truth.shape} for each sample; "
            f"got shape {estimates.shape}."
        )
    return estimates - truth
