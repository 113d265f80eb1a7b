"""The scales on which a continuous outcome's terms may add up."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from .._support.typing import Array


class _Transform(NamedTuple):
    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    stretch: Callable[[Array], Array]  # the inverse's derivative, from the outcome
    needs: str


# The plainest comes first. The logit of small percentages is all but their log.
_TRANSFORMS = {
    "log": _Transform(np.log, lambda z: np.exp(z.clip(max=700)), lambda y: y, "above zero"),
    "sqrt": _Transform(
        np.sqrt, lambda z: z.clip(0) ** 2, lambda y: 2 * y**0.5, "above zero"
    ),
    "logit": _Transform(
        logit, expit, lambda y: y * (1 - y), "between 0 and 1, or between 0 and 100"
    ),
}
SCALES = ("identity", *_TRANSFORMS)


@dataclass(frozen=True)
class OutcomeScale:
    """A transform that keeps the outcome's mean, and on average the size of its unit.

    So a coefficient on this scale is an average slope in the outcome's own units.
    """

    name: str
    whole: float  # 100 for a logit of percentages, and otherwise 1
    intercept: float = 0.0
    slope: float = 1.0
    spread: float = 1.0  # of the outcomes on this scale

    @classmethod
    def of(cls, name: str, y: Array) -> OutcomeScale:
        whole, own = 100.0 if name == "logit" and y.max() >= 1 else 1.0, _TRANSFORMS[name]
        if not allows(name, y):
            raise ValueError(
                f"scale={name!r} needs every outcome to be {own.needs}, and they run from "
                f'{y.min():g} to {y.max():g}. Pass scale="auto", or another family.'
            )
        bare = cls(name, whole, 0.0, whole * float(own.stretch(y / whole).mean()))
        return replace(
            bare, intercept=float(np.mean(y - bare(y))), spread=float(bare(y).std())
        )

    def __call__(self, y: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):  # in rows that are not fitted
            return self.intercept + self.slope * _TRANSFORMS[self.name].forward(
                y / self.whole
            )

    def inverse(self, values: Array) -> Array:
        own = (values - self.intercept) / self.slope
        return self.whole * _TRANSFORMS[self.name].inverse(own)

    def log_jacobians(self, y: Array) -> Array:
        """Return what makes each log density on this scale one of the outcome itself."""
        stretch = self.whole * _TRANSFORMS[self.name].stretch(y / self.whole)
        return np.log(self.slope / stretch.clip(1e-300))


def allows(name: str, y: Array) -> bool:
    return bool(y.min() > 0 and (name != "logit" or y.max() < 100))
