"""The same model with errors of one size.

A good model of the errors can hide things. Rows that look like outliers may be all that is
known of the extremes, and a region with other slopes can pass for a noisy one.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .components.base import Component
from .fit import Fit
from .held import optimise_from_afar

_UNEVEN = 10  # noisy rows' variance over quiet ones', below which evening changes little


def is_uneven(fit: Fit) -> bool:
    if not fit.sample.spatial or fit.sample.errors is None:
        return False
    sites = fit.sites
    variance = fit.error * sites.widening
    ratios = (variance + sites.sampling) / (variance.mean() + sites.sampling)
    low, high = np.quantile(ratios, [0.05, 0.95])
    return bool(high > _UNEVEN * low)


def evened(fit: Fit) -> Fit:
    """With no outliers, and a variance that follows only the weights."""
    sample, errors = fit.sample, fit.sample.errors
    assert errors is not None
    errors = replace(
        errors,
        means={name: mean for name, mean in errors.means.items() if name == "weight"},
        patches=errors.patches[:, :0],
        patch_shares=errors.patch_shares[:0],
    )
    sites = replace(fit.sites, proportions=np.ones(1), widening=np.ones(len(fit.error)))
    even = replace(fit, sample=replace(sample, errors=errors), sites=sites)
    return even.using(fit.components)


def with_surfaces(
    constant: Fit, surfaces: Sequence[Component], tick: Callable[[], object] = lambda: None
) -> Fit:
    """Uneven errors may have taken in what the surfaces should, so they start afresh."""
    components = (*constant.components, *surfaces)
    afresh = is_uneven(constant)
    fit = Fit.start(constant.sample, components) if afresh else constant.using(components)
    return optimise_from_afar(fit, tick)
