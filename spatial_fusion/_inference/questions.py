"""The questions put to the test: do the slopes vary, which ones, and between regions?"""

from collections.abc import Sequence

import numpy as np

from .._model.components.linear import Steps
from .._model.components.surfaces import Term, products
from .._model.fit import Fit
from .._model.optimiser import settle
from .._support.typing import Array
from .records import RegimeTest
from .variation import LEVEL, variation_test

_RANGES = (1.0, 8.0)  # one hill across the map, and several
_LEVELS = 25.0  # the variance of regions' levels, which the globals may already hold
NO_TEST = RegimeTest(np.nan, np.nan)


def surfaces_test(null: Fit, terms: Sequence[Term], seed: int) -> RegimeTest:
    """Whether any of these terms needs a surface that ``null`` lacks."""
    sample = null.sample
    if not terms or not sample.basis.size:
        return NO_TEST
    vectors = sample.owners.spread(sample.basis.vectors)
    parts = [products(_local_part(null, term), vectors) for term in terms]
    ends = np.cumsum([0, *(part.shape[1] for part in parts)])
    spans = [slice(0, ends[-1]), *map(slice, ends[:-1], ends[1:])][
        : 1 if len(terms) == 1 else None
    ]
    roughness = np.resize(sample.basis.roughness, ends[-1])
    alternatives = [
        (span, 1 / (1 + roughness[span] / r)) for span in spans for r in _RANGES
    ]
    columns = np.hstack(parts)
    del parts
    return variation_test(null, columns, alternatives, seed)


def _local_part(null: Fit, term: Term) -> Array:
    """A term's columns, less what the field could mimic.

    A surface times that part is one more smooth level. It would be called variation
    wherever the errors are smoother than the model's field.
    """
    columns = term(null.sample.rows.varying)
    fields = null.posterior.implied_fields(null.serial(columns))
    if "unit levels" in null.posterior.spans:  # which are not smooth
        fields[null.posterior.spans["unit levels"]] = 0
    return columns - null.fields.matrix @ fields


def term_tests(smooth: Fit, overall: RegimeTest, seed: int) -> dict[str, RegimeTest]:
    """Each term's test, with the other terms free to vary."""
    terms = smooth.sample.terms
    if len(terms) == 1:
        return {terms[0].name: overall}
    tests = {}
    for term in terms:
        others = (
            each for each in smooth.components if getattr(each, "term", None) is not term
        )
        null = smooth.using(tuple(others))
        tests[term.name] = test = surfaces_test(null, [term], seed)
        # Residuals that dwarf the smooth fit's noise make every flip as large as the data.
        if test.p > LEVEL and test.statistic > len(null.error):
            tests[term.name] = surfaces_test(settle(null), [term], seed)
    return tests


def regions_test(constant: Fit, membership: Array, seed: int) -> RegimeTest:
    """Whether slopes differ between given regions. Their levels may differ anyway."""
    sample = constant.sample
    if not sample.terms:
        return NO_TEST
    null = settle(constant.using((*constant.components, Steps(membership[:, 1:], _LEVELS))))
    slopes = np.hstack([term(sample.rows.varying) for term in sample.terms])
    extra = products(sample.owners.spread(membership), slopes)
    return variation_test(null, extra, [(slice(None), np.ones(extra.shape[1]))], seed)
