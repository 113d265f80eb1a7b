"""The questions put to the test: do the slopes vary, which ones, and between regions?"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._patterns.fit import Fit
from .._patterns.structure import structure, surface_columns
from .._support.typing import Array
from .records import RegimeTest
from .variation import LEVEL, variation_test

_RANGES = (1.0, 8.0)  # one hill across the map, and several
NO_TEST = RegimeTest(np.nan, np.nan)


def surfaces_test(null: Fit, terms: Sequence[str], seed: int) -> RegimeTest:
    """Whether any of these terms needs a surface that ``null`` lacks."""
    sample = null.sample
    if not terms or not sample.basis.size:
        return NO_TEST
    parts = [surface_columns(sample, _local_part(null, term)) for term in terms]
    ends = np.cumsum([0, *(part.shape[1] for part in parts)])
    spans = [slice(0, ends[-1]), *map(slice, ends[:-1], ends[1:])][
        : 1 if len(terms) == 1 else None
    ]
    roughness = np.resize(sample.basis.roughness, ends[-1])
    alternatives = [
        (span, 1 / (1 + roughness[span] / r)) for span in spans for r in _RANGES
    ]
    columns = null.serial(parts[0] if len(parts) == 1 else np.hstack(parts))
    del parts
    return variation_test(null.posterior, columns, alternatives, seed)


def _local_part(null: Fit, term: str) -> Array:
    """A term's columns, less what the field could mimic.

    A surface times that part is one more smooth level. It would be called variation
    wherever the errors are smoother than the model's field.
    """
    columns = null.sample.terms[term][0]
    field = null.posterior.implied_field(null.serial(columns))
    return columns - null.sample.owners.spread(field)


def term_tests(smooth: Fit, overall: RegimeTest, seed: int) -> dict[str, RegimeTest]:
    """Each term's test, with the other terms free to vary."""
    sample = smooth.sample
    if len(sample.terms) == 1:
        return dict.fromkeys(sample.terms, overall)
    tests = {}
    for term in sample.terms:
        others = tuple(name for name in sample.terms if name != term)
        null = smooth.branch(structure(sample, smooth=others))
        tests[term] = test = surfaces_test(null, [term], seed)
        # Residuals that dwarf the smooth fit's noise make every flip as large as the data.
        if test.p > LEVEL and test.statistic > len(sample.y):
            tests[term] = surfaces_test(null.settle(), [term], seed)
    return tests


def regions_test(constant: Fit, membership: Array, seed: int) -> RegimeTest:
    """Whether slopes differ between given regions. Their levels may differ anyway."""
    sample = constant.sample
    if not sample.terms:
        return NO_TEST
    shares = sample.owners.spread(membership)
    levels = replace(sample, fixed=np.hstack([sample.fixed, shares[:, 1:]]))
    columns = structure(levels)
    # A level may already be among the globals, which a flat prior could not bear.
    given = columns.given.copy()
    given[len(given) - shares.shape[1] + 1 :] = 25.0
    null = constant.branch(replace(columns, given=given)).settle()
    slopes = np.hstack([columns for columns, _ in sample.terms.values()])
    extra = (shares[:, :, None] * slopes[:, None]).reshape(len(slopes), -1)
    everything = (slice(None), np.ones(extra.shape[1]))
    return variation_test(null.posterior, null.serial(extra), [everything], seed)
