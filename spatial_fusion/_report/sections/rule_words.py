"""What the one rule for the whole map shows, and what the test could have shown."""

from collections.abc import Sequence

import numpy as np

from ..._data.design import Design
from ..._inference.analysis import Analysis
from ..._inference.tests.variation import LEVEL
from ..._model.estimate import Estimate

_MOST = 6  # terms in one sentence


def listed(phrases: Sequence[str], joiner: str = ", ") -> str:
    more = len(phrases) - _MOST
    *first, last = [*phrases[:_MOST], *[f"{more} more"] * (more > 0)]
    return f"{joiner.join(first)}{joiner.strip(', ')} and {last}" if first else last


def named(term: str) -> str:
    return "the shares" if term == "composition" else repr(term)


def scale(design: Design, analysis: Analysis) -> str:
    if design.scale is None:
        return ""
    name = {"sqrt": "square root"}.get(design.scale.name, design.scale.name)
    said = (
        f"The terms add up on the scale of the outcome's {name}, and the verdict is about "
        "slopes on that scale. Coefficients are their averages in the outcome's own units."
    )
    if analysis.unscaled_p <= LEVEL:
        said += (
            " On the outcome's own scale the slopes would have seemed to vary "
            f"(p = {analysis.unscaled_p:.3f}), and a GWR map may well say so. The scale "
            "explains that: the same rule moves the outcome more at some levels than at "
            "others, as marginal_effects shows."
        )
    return said


def bends(analysis: Analysis, shown: Estimate) -> str:
    found = [[*map(named, bend.terms)] for bend in shown.bends]
    alone = [terms[0] for terms in found if len(terms) == 1]
    pairs = [" with ".join(terms) for terms in found if len(terms) == 2]
    said = [f"The relationship bends in {listed(alone)}."] if alone else []
    said += [f"Terms interact: {listed(pairs, '; ')}."] if pairs else []
    if said:
        said.append("Coefficients are average slopes; plot_effects() shows the curves.")
    if said and analysis.straight_p <= LEVEL:
        said.append(
            "With straight lines the slopes would have seemed to vary "
            f"(p = {analysis.straight_p:.3f}), and a GWR map may well say so. One rule for "
            "the whole map explains that: places lie at different points of it, as "
            "marginal_effects shows."
        )
    return " ".join(said)


def bound(design: Design, analysis: Analysis, terms: Sequence[str] = ()) -> str:
    """Say how much variation would have shown, in the units of each coefficient."""
    if not analysis.detectable:
        return "Faint or very local differences could have been missed."
    sizes, columns = [], design.varying[design.used]
    spans = {
        t: at for t, at in design.encoding.term_spans.items() if t in terms or not terms
    }
    unseen = [term for term in spans if not np.isfinite(analysis.detectable[term])]
    for term, span in spans.items():
        if term not in unseen:
            spread = np.sqrt(columns[:, span].var(axis=0).sum())
            size = np.format_float_positional(
                analysis.detectable[term] / spread, 2, fractional=False, trim="-"
            )
            sizes.append(f"{size} for {named(term)}")
    said = []
    if sizes:
        said.append(
            "Small differences could be missed: to be found four times in five, a slope "
            f"needs a standard deviation over the map of {listed(sizes)}."
        )
    if unseen:
        said.append(
            f"No size of variation in {listed([*map(named, unseen)])} would have shown "
            "reliably, as happens with few places, or where a column is nearly a function "
            "of the place."
        )
    return " ".join(said)
