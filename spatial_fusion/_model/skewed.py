"""The same model with a skewed level, which is the rougher the higher it is."""

from dataclasses import replace

import numpy as np

from .._support.typing import Array
from .components.graph_field import GraphField, SkewedField
from .fit import Fit


def left_out_heights(fit: Fit) -> Array:
    """Return each unit's level in standard deviations, without its own outcome's say."""
    sample, posterior = fit.sample, fit.posterior
    own = sample.owners.total(posterior.left_out[0] - posterior.residual)
    heights = fit.level(sample.units) - own / sample.owners.counts.clip(1)
    return (heights - heights.mean()) / max(np.std(heights), 1e-300)


def skewed(fit: Fit, heights: Array) -> Fit:
    """Let the graph's field be skewed. The fit is not yet optimised.

    That field starts afresh, since one that has shrunk away could show no skew.
    """
    field = SkewedField(fit.sample.graph, heights)
    theta = {name: value for name, value in fit.theta.items() if name != field.name}
    theta["skew"] = float(np.clip(np.mean(heights**3), -1, 1))
    parts = (field if type(each) is GraphField else each for each in fit.components)
    return replace(fit, theta=theta).using(tuple(parts))
