"""Each term's pattern and the level's steps, in plain words."""

import numpy as np
import pandas as pd

from ..._data.design import Design
from ..._data.encoding import CONSTANT
from ..._inference.analysis import Analysis
from ..._inference.evidence import CLOSE, Evidence
from ..._inference.tests.variation import LEVEL
from ..._model.estimate import Estimate
from ..._support.messages import counted, first_few
from ..text import figure
from .rule_words import listed, named

_MOST_JUMPS, _MOST_MEMBERS = 3, 40  # in the verdict


def groups(estimate: Estimate) -> list[tuple[str, int, list[str]]]:
    """The terms that vary: their pattern, its regimes, and those that share it."""
    found: dict[tuple[str, int, bytes], list[str]] = {}
    for term, kind in estimate.slope_patterns.items():
        own = estimate.partitions.get(term, np.zeros((0, 1)))
        if kind != "constant":
            found.setdefault((kind, own.shape[1], own.tobytes()), []).append(term)
    return [(kind, count, terms) for (kind, count, _), terms in found.items()]


def is_mixed(estimate: Estimate) -> bool:
    """Whether one word would not do for all its slopes."""
    return len(groups(estimate)) + ("constant" in estimate.slope_patterns.values()) > 1


def _named(kind: str, count: int) -> str:
    return {
        "constant": "constant slopes",
        "smooth": "smooth slopes",
        "regimes": counted(count, "regime"),
        "regions": f"the {count} regions given",
    }[kind]


def described(estimate: Estimate) -> str:
    if not is_mixed(estimate):
        return _named(estimate.pattern, len(estimate.coefs))
    found = groups(estimate)
    return listed([f"{_named(k, count)} for {listed(terms)}" for k, count, terms in found])


def how_each(estimate: Estimate) -> str:
    said = []
    for kind, count, terms in groups(estimate):
        how = {
            "smooth": "gradually",
            "regimes": f"in steps, between {counted(count, 'regime')}",
            "regions": "between the regions that you gave",
        }[kind]
        names = listed([named(term) for term in terms])
        subject = f"slopes of {names} change" if terms[1:] else f"slope of {names} changes"
        said.append(f"The {subject} {how}.")
    return " ".join(said)


def members(design: Design, shown: Estimate) -> str:
    """Say which members of ``regimes_of`` are alike in their slopes."""
    if design.members is None or shown.pattern != "regimes":
        return ""
    regime = np.zeros(len(design.member_names), int)
    regime[design.members] = shown.labels
    names = np.array(design.member_names, dtype=object)
    lists = [
        f"Regime {k} holds {first_few(names[regime == k], _MOST_MEMBERS)}."
        for k in np.unique(regime)
    ]
    return f"No {design.regimes_of!r} is split between regimes. {' '.join(lists)}"


def unsettled(analysis: Analysis) -> str:
    close = [
        f"{named(term)} ({rival.pattern})"
        for term, rival in analysis.chosen.rivals.items()
        if rival.lead < CLOSE
    ]
    if not close:
        return ""
    return (
        f"Another pattern scores about as well for {listed(close)}, so how the slopes vary "
        "is not settled."
    )


def level(
    design: Design, analysis: Analysis, shown: Estimate, jumps: pd.DataFrame | None
) -> str:
    p, said = analysis.level_test.p, []
    scale = "" if design.family_record.is_linear else ", on the link's scale"
    if p <= LEVEL:
        kind = analysis.chosen.patterns.get(CONSTANT)
        where = " at the borders that you gave" * (kind == "regions")
        said.append(
            f"The level changes in steps{where} (p = {max(p, 0.001):.3f}): similar places "
            "on either side of a border have different outcomes, whatever the slopes."
        )
        if kind and CONSTANT not in shown.patterns:
            said.append("The fit shown leaves those steps to its fields.")
    if jumps is not None and len(jumps):
        clearest = jumps.nsmallest(_MOST_JUMPS, "p")
        sizes = [
            f"{figure(row.jump)} from {first!r} to {second!r} (95% interval "
            f"{figure(row.lower)} to {figure(row.upper)})"
            for (first, second), row in clearest.iterrows()
        ]
        assert analysis.jumps is not None
        seen = np.clip(2 * analysis.jumps.test.p, 0.001, 1)  # one of the level's two tests
        found = "jumps" if seen <= LEVEL else "shows no clear jump"
        which = f"The clearest of {len(jumps)} are" if len(jumps) > _MOST_JUMPS else "It is"
        said.append(
            f"At the regions' borders the level {found} (p = {seen:.3f}). "
            f"{which} {listed(sizes, '; ')}{scale}."
        )
    return " ".join(filter(None, said))


def sureness(analysis: Analysis, evidence: Evidence, shown: Estimate, term: str) -> str:
    """Of the kind of variation, for a term that has some."""
    if shown is not analysis.chosen:
        return (
            "" if shown.patterns[term] == analysis.chosen.patterns[term] else "on request"
        )
    if shown.patterns[term] == "constant":
        return ""
    if own := shown.rivals.get(term):
        return "clear" if own.lead >= CLOSE else f"or {own.pattern}"
    return f"or {evidence.rival.pattern}" if evidence.rival else "clear"
