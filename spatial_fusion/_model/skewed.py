"""The same model with a skewed level, which is the rougher the higher it is."""

from dataclasses import replace

import numpy as np

from .._support.typing import Array
from .fit import Fit


def left_out_heights(fit: Fit) -> Array:
    """Return each unit's level in standard deviations, without its own outcome's say."""
    sample, posterior = fit.sample, fit.posterior
    level = sum(
        each.columns(sample.units, fit.theta) @ posterior.of(each.name)
        for each in fit.components
        if each.role == "level"
    )
    own = sample.owners.total(posterior.left_out[0] - posterior.residual)
    heights = level - own / sample.owners.counts.clip(1)
    return (heights - heights.mean()) / max(np.std(heights), 1e-300)


def skewed(fit: Fit, heights: Array) -> Fit:
    """Let the errors' variance rise or fall with these heights. It is not yet optimised."""
    if (errors := fit.sample.errors) is None:
        return fit
    errors = replace(
        errors,
        means=errors.means | {"height": 0.0},
        of_units=errors.of_units | {"height": heights},
    )
    return replace(fit, sample=replace(fit.sample, errors=errors)).using(fit.components)
