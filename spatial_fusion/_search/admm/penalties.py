"""Group MCP, SCAD and lasso: each one's value and its exact proximal step."""

from dataclasses import dataclass

import numpy as np

from ..._support.compiled import compiled
from ..._support.typing import Array

DEFAULT_GAMMA = {"mcp": 3.0, "scad": 3.7, "lasso": np.inf}
# At or below these the proximal problem is not convex for an ADMM step of 1.
LEAST_GAMMA = {"mcp": 1.0, "scad": 2.0}


@dataclass(frozen=True)
class Penalty:
    """A penalty on the length of the difference between two units' coefficients.

    With ``scales_lambda`` a pair of weight omega pays ``P(t; omega * lam)``, and
    otherwise ``omega * P(t; lam)``.
    """

    name: str
    gamma: float
    scales_lambda: bool

    @property
    def convex(self) -> bool:
        return self.name == "lasso"

    @property
    def ramp(self) -> tuple[float, float]:
        """``(a, c)`` such that the slope is ``a * lam - c * t`` where it is falling."""
        if self.name == "scad":
            return self.gamma / (self.gamma - 1), 1 / (self.gamma - 1)
        return 1.0, 1 / self.gamma

    def reach(self, lam: float, weights: Array) -> Array:
        """The length beyond which each pair's penalty is flat."""
        return self.gamma * lam * (weights if self.scales_lambda else np.ones(len(weights)))

    def value(self, length: Array, lam: float, weights: Array) -> Array:
        if self.convex:
            return lam * weights * length
        level = lam * weights if self.scales_lambda else lam
        t = np.minimum(length, self.gamma * level)
        if self.name == "mcp":
            paid = level * t - t**2 / (2 * self.gamma)
        else:
            paid = level * t - np.maximum(t - level, 0) ** 2 / (2 * (self.gamma - 1))
        return paid if self.scales_lambda else weights * paid


@compiled(inline="always")
def shrinkage(length2: float, threshold: float, offset: float, bend: float) -> float:
    """The factor by which the proximal step multiplies a vector of squared ``length2``.

    ``threshold`` is omega * lam / step. ``offset`` and ``bend`` are the penalty's
    ramp, with ``bend`` divided by the step, and times omega where omega scales the
    penalty. All three steps are piecewise linear in the length, so one branch-free
    form serves them and the loop over pairs vectorises.
    """
    ratio = threshold / np.sqrt(length2 + 1e-300)
    return min(1.0, max(max(0.0, 1.0 - ratio), (1.0 - offset * ratio) / (1.0 - bend)))
