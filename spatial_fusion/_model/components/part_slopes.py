"""Constant slopes under a prior that a composition's parts share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._data.parts.record import Composition
from ..._support.cached import cached_property
from ..._support.typing import Array
from ..parameters import Normal, Parameter, Theta
from .linear import Slopes

_VARIANCE = Normal(-2.0, 3.0, (-12.0, 4.0))  # its log, over ``PartsPrior.size``
# The log of a part's or a family's own factor on that. It is wide enough for a few large
# slopes among many idle ones.
_RELEVANCE = Normal(0.0, 2.5, (-8.0, 12.0))

Piece = tuple[tuple[str, ...], Array]  # the logs that add up to a variance, and a root


@dataclass(frozen=True, eq=False)
class PartsPrior:
    """The slopes are a sum of independent normal pieces, given that they add up to zero.

    Each part has a piece, and so has each family. Ordered parts also share a line and a
    random walk along their order.
    """

    name: str
    whole: Composition
    to_parts: Array  # from the component's coefficients
    size: float  # about the mean square of the slopes

    @cached_property
    def pieces(self) -> list[Piece]:
        whole, name, found = self.whole, self.name, list[Piece]()
        for own, members in whole.sets.items():
            kind = "families" if own in whole.families else "parts"
            found.append(((f"{kind}: {name}", f"slope of {own}"), 1.0 * members[:, None]))
        if whole.ordered:
            count = len(whole.parts)
            for kind, root in (
                ("line", np.arange(count)[:, None]),
                ("walk", np.tri(count, count - 1, -1)),
            ):
                root = root - root.mean(axis=0)
                root *= np.sqrt(count) / np.linalg.norm(root)
                found.append(((f"{kind}: {name}",), root))
        return found

    @property
    def parameters(self) -> dict[str, Parameter]:
        kinds = _VARIANCE, _RELEVANCE
        return {
            n: p for names, _ in self.pieces for n, p in zip(names, kinds, strict=False)
        }

    def roots(self, theta: Theta) -> list[Array]:
        return [
            root * np.sqrt(self.size * np.exp(sum(theta[name] for name in names)))
            for names, root in self.pieces
        ]

    def weighted(self, theta: Theta) -> Array:
        """Return the slopes' precision times ``to_parts``."""
        root = np.hstack(self.roots(theta))
        return np.linalg.solve(root @ root.T, self.to_parts)


@dataclass(frozen=True, eq=False)
class PartSlopes(Slopes):
    """It has one regime. Any variation is added to it by steps or surfaces."""

    priors: tuple[PartsPrior, ...]

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {n: p for each in self.priors for n, p in each.parameters.items()}

    def precision(self, theta: Theta) -> Array:
        own = sum(each.to_parts.T @ each.weighted(theta) for each in self.priors)
        return super().precision(theta) + own

    def derivatives(self, theta: Theta) -> dict[str, Array]:
        found = dict[str, Array]()
        for each in self.priors:
            weighted = each.weighted(theta)
            for (names, _), root in zip(each.pieces, each.roots(theta), strict=True):
                along = root.T @ weighted
                found |= {name: found.get(name, 0) - along.T @ along for name in names}
        return found
