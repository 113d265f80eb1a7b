"""Classes of values for a map."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..._support.checks import check_choice, check_count
from ..._support.typing import Array

# These search among partitions, in time that grows with the square of the values or worse.
_SEARCHING = {"FisherJenks": 1000, "JenksCaspallForced": 1000, "MaxP": 200}
_TAIL = 0.02  # of the values at either end, which do not stretch the default classes


@dataclass
class Classifier:
    """Round breaks, or one of mapclassify's schemes. No class straddles the centre."""

    scheme: str | None = None
    k: int = 6
    keywords: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_count("k", self.k, least=2)
        if self.scheme is None and not self.keywords:
            return
        import mapclassify  # it compiles a routine as it is imported

        known = {name.lower(): name for name in mapclassify.CLASSIFIERS}
        scheme = self.scheme or "UserDefined"
        self.scheme = known.get(str(scheme).lower().replace("_", ""), scheme)
        check_choice("scheme", self.scheme, mapclassify.CLASSIFIERS)
        if self.scheme == "UserDefined" and "bins" not in self.keywords:
            raise ValueError(
                'scheme="UserDefined" needs the upper bounds of its classes. Pass '
                'classification_kwds={"bins": [...]}.'
            )

    def __call__(self, values: Array, centre: float = 0.0) -> Array:
        """Return each value's class, numbered from the lowest."""
        distinct, classes = np.unique(values, return_inverse=True)
        if len(distinct) <= self.k and not self.keywords:
            return classes
        bins = (
            self._round(values) if self.scheme is None else self._schemed(values, distinct)
        )
        classes = 2 * np.searchsorted(bins, values) + (values > centre)
        return np.unique(classes, return_inverse=True)[1]

    def _round(self, values: Array) -> Array:
        """Even steps or, where those would crowd most values into one class, quantiles."""
        low, high = np.quantile(values, [_TAIL, 1 - _TAIL])
        bins = MaxNLocator(self.k, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)[1:-1]
        if np.bincount(np.searchsorted(bins, values)).max() <= len(values) / 2:
            return np.asarray(bins)
        return np.unique(np.quantile(values, np.arange(1, self.k) / self.k))

    def _schemed(self, values: Array, distinct: Array) -> Array:
        import mapclassify

        sample, most = values, _SEARCHING.get(str(self.scheme), len(values))
        if len(values) > most:
            evenly = np.quantile(values, np.linspace(0, 1, most), method="nearest")
            # A rare value must not vanish, or there may be fewer values than classes.
            sample = np.append(evenly, distinct[:: max(len(distinct) // (2 * self.k), 1)])
        bins = mapclassify.classify(
            sample, self.scheme, **{"k": self.k, **self.keywords}
        ).bins
        if len(values) > most:  # a class reaches halfway to the next value sampled
            above = np.append(np.sort(sample), np.inf)
            bins = (bins + above[np.searchsorted(above, bins, side="right")]) / 2
        return bins
