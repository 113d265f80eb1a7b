"""Classes of coefficients for a map."""

from dataclasses import dataclass
from typing import Any

import mapclassify
import numpy as np

from ..._support.checks import check_choice, check_count
from ..._support.typing import Array

# These search among partitions, in time that grows with the square of the values or worse.
_SEARCHING = {"FisherJenks": 1000, "JenksCaspallForced": 1000, "MaxP": 200}


@dataclass
class Classifier:
    """One of mapclassify's schemes. No class straddles zero."""

    scheme: str
    k: int
    keywords: dict[str, Any]

    def __post_init__(self) -> None:
        known = {name.lower(): name for name in mapclassify.CLASSIFIERS}
        self.scheme = known.get(str(self.scheme).lower().replace("_", ""), self.scheme)
        check_choice("scheme", self.scheme, mapclassify.CLASSIFIERS)
        check_count("k", self.k, least=2)
        if self.scheme == "UserDefined" and "bins" not in self.keywords:
            raise ValueError(
                'scheme="UserDefined" needs the upper bounds of its classes. Pass '
                'classification_kwds={"bins": [...]}.'
            )

    def __call__(self, values: Array) -> Array:
        """Each value's class, numbered from the lowest."""
        distinct, classes = np.unique(values, return_inverse=True)
        if len(distinct) <= self.k and not self.keywords:
            return classes
        sample, most = values, _SEARCHING.get(self.scheme, len(values))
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
        return np.unique(
            2 * np.searchsorted(bins, values) + (values > 0), return_inverse=True
        )[1]
