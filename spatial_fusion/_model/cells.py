"""The cells in which the slopes' partitions cross, and each one's coefficients."""

from dataclasses import replace

import numpy as np

from .._search.path.records import size_order
from .._support.typing import Array
from .components.base import Component
from .components.surfaces import TermSurface
from .fit import Fit


def cells(fit: Fit) -> tuple[Array, dict[str, Array]]:
    """Each unit's membership, and the loadings of cells' slopes on each component.

    A broad surface counts by its mean over the cell. One partition's cells are its regimes.
    """
    parts = [each for each in fit.partitions if each.role == "slopes"]
    several = [each.membership for each in parts if each.membership.shape[1] > 1]
    membership, homes = _crossed(several or [parts[0].membership])
    shares = iter(homes)
    loadings = {}
    for each in parts:
        count = each.membership.shape[1]
        own = np.eye(count)[next(shares) if count > 1 else [0] * membership.shape[1]]
        loadings[each.name] = np.kron(own - each.centre, each.to_white)
    for other in fit.components if several else ():
        if isinstance(other, TermSurface):
            loadings[other.name] = _means(fit, other, membership)
    return membership, loadings


def _crossed(memberships: list[Array]) -> tuple[Array, Array]:
    """With each cell's regime in each partition. A cell that no unit is in goes."""
    if len(memberships) == 1:
        return memberships[0], np.arange(memberships[0].shape[1])[None]
    labels = [each.argmax(axis=1) for each in memberships]
    homes, cell = np.unique(labels, axis=1, return_inverse=True)
    homes = homes[:, size_order(cell.ravel(), homes.shape[1])]
    found = np.prod(
        [m[:, home] for m, home in zip(memberships, homes, strict=True)], axis=0
    )
    return found / found.sum(axis=1, keepdims=True), homes


def _means(fit: Fit, surface: Component, membership: Array) -> Array:
    units, weights = (
        fit.sample.units,
        np.eye(membership.shape[1])[membership.argmax(axis=1)],
    )
    weights = (weights / weights.sum(axis=0).clip(1)).T
    moved = [
        weights @ surface.columns(replace(units, varying=units.varying + move), fit.theta)
        for move in np.eye(fit.sample.p + 1)[:, 1:]
    ]
    return np.stack(moved[1:], axis=1).reshape(-1, moved[0].shape[1]) - np.repeat(
        moved[0], fit.sample.p, axis=0
    )
