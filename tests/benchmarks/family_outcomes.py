"""Outcomes of the further families, for their tests and their benchmark."""

import numpy as np
from scipy.special import expit


def drawn(family, linear, rng):
    """By each law's own definition, with a dispersion of 0.2, 0.1, 1 / 30 and 0.5."""
    if family == "beta":
        return rng.beta(30 * expit(linear - 1), 30 * expit(1 - linear))
    mean = np.exp(linear)
    if family == "negative_binomial":
        return rng.negative_binomial(5, 5 / (5 + 8 * mean))
    if family == "gamma":
        return rng.gamma(10, mean / 10)
    return rng.gamma(rng.poisson(mean**0.5 / 0.25), 0.25 * mean**0.5)
