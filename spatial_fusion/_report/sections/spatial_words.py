"""What a spatial fit lets its user claim, in plain words."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from ..._data.checks.suitability import skewed_whole_numbers
from ..._data.design import Design
from ..._data.options import Options
from ..._inference.analysis import Analysis
from ..._inference.evidence import CLOSE, Evidence
from ..._inference.tests.variation import LEVEL
from ..._model.components.curves import MOST_INTERACTING, can_interact
from ..._model.estimate import Estimate
from ..._support.messages import Notes, counted, first_few
from ...exceptions import ConvergenceWarning, RegimeCountWarning, SeparationWarning
from . import rule_words, term_words
from .remarks import undetermined, withheld
from .term_words import described, is_mixed

_SETTLED_MAP = 0.8  # the agreement with close rivals below which the map is in doubt


def regime_names(pattern: str, labels: list[Any]) -> list[str]:
    whole = {
        "constant": ["All units"],
        "smooth": ["Mean"],
        "regions": list(map(str, labels)),
    }
    return whole.get(pattern) or [f"Regime {k}" for k in labels]


def p_value(p: float) -> str:
    return f"p = {p:.3f}"


def in_brief(shown: Estimate, analysis: Analysis) -> str:
    p = analysis.test.p
    return f"{described(shown)}, {'no test' if np.isnan(p) else p_value(p)}"


def verdict(
    design: Design,
    analysis: Analysis,
    evidence: Evidence,
    shown: Estimate,
    jumps: pd.DataFrame | None,
) -> list[str]:
    """The finding, and any paragraphs on the level, the curves and what qualifies it."""
    found = _finding(design, analysis, evidence)
    if _on_request(analysis, shown):
        found = (
            f"This report shows {described(shown)} on request, but the data "
            f"prefer {described(analysis.chosen)}. {found}"
        )
    rule = "" if design.flaws else rule_words.bends(analysis, shown)
    qualifiers = " ".join(filter(None, _qualifiers(analysis, evidence, shown)))
    level = term_words.level(design, analysis, shown, jumps)
    members, scale = term_words.members(design, shown), rule_words.scale(design, analysis)
    return list(filter(None, [found, qualifiers, members, level, scale, rule]))


def _on_request(analysis: Analysis, shown: Estimate) -> bool:
    return described(shown) != described(analysis.chosen)


def _finding(design: Design, analysis: Analysis, evidence: Evidence) -> str:
    if design.flaws:
        return withheld(design.flaws)
    if np.isnan(evidence.p) and not design.encoding.term_spans:
        return (
            "There is no test of whether the slopes vary, since none is free to. The "
            "differences between places go into the spatial effect."
        )
    if np.isnan(evidence.p):
        return (
            "There is no test of whether the slopes vary, since the graph or the data "
            "leave no room for a surface. They are taken as constant."
        )
    p = p_value(evidence.p)
    chosen, kind = analysis.chosen, analysis.chosen.pattern
    if kind == "constant":
        return (
            f"There is no clear evidence that the slopes vary over the map ({p}), so they "
            f"are taken as constant. {rule_words.bound(design, analysis)}"
        )
    vary = "appear to vary" if evidence.mimics else "vary"
    if is_mixed(chosen):
        found = f"The slopes {vary} over the map ({p}). {term_words.how_each(chosen)}"
        flat = [term for term, own in chosen.slope_patterns.items() if own == "constant"]
        if flat:
            found += (
                f" There is no clear evidence of variation for {first_few(flat, 8)}. "
                f"{rule_words.bound(design, analysis, flat)}"
            )
        return found
    how = {
        "smooth": "They are best described as changing gradually, and not in regimes.",
        "regimes": (
            "They are best described as changing in steps, between "
            f"{described(analysis.chosen)}."
        ),
        "regions": "The regions that you gave describe them best.",
    }[kind]
    if _close(analysis, evidence):  # more follows
        how = f"Of the ways in which they might, {described(analysis.chosen)} score best."
    terms = [term for term, (_, each) in analysis.term_tests.items() if each <= LEVEL]
    which = ""
    if len(analysis.term_tests) > 1:
        which = (
            f" The evidence is for {first_few(terms, 8)}."
            if terms
            else " No one term accounts for it."
        )
    return f"The slopes {vary} over the map ({p}). {how}{which}"


def _close(analysis: Analysis, evidence: Evidence, term: str = "") -> bool:
    """Whether another pattern scores about as well as the chosen one."""
    if analysis.chosen.rivals and term:
        return term in (rivals := analysis.chosen.rivals) and rivals[term].lead < CLOSE
    if analysis.chosen.rivals:
        return bool(term_words.unsettled(analysis)) or evidence.lead < 0
    return bool(evidence.rival) or evidence.lead < 0


def _qualifiers(analysis: Analysis, evidence: Evidence, shown: Estimate) -> list[str]:
    said, varies = list[str](), evidence.p <= LEVEL
    if analysis.shared_by:
        said.append(
            "Which term varies is not settled. The evidence is strongest for "
            f"{analysis.shared_by[0]!r}, but with {first_few(analysis.shared_by[1:])} free "
            "to vary it is not needed."
        )
    if evidence.borderline:
        said.append(
            f"The result is borderline: p is within simulation error of {LEVEL}, or "
            "nearly so, and another seed or a few other rows could reverse it."
        )
    if evidence.mimics:
        said.append(
            "This p may be too small: the residuals are very smooth over the map, as "
            f"{'is' if len(evidence.mimics) == 1 else 'are'} {first_few(evidence.mimics)}, "
            "and on the graph alone a smooth error can then pass for a varying slope. To "
            "tell them apart, pass coords."
        )
    if analysis.chosen.rivals:
        said.append(term_words.unsettled(analysis))
    elif varies and evidence.rival and evidence.best_varying:
        names = (described(name) for name in (evidence.best_varying, evidence.rival))
        said.append(
            f"The scores of {' and '.join(names)} are too close to tell apart, so how the "
            "slopes vary is not settled."
        )
    if varies and evidence.best.pattern == "constant":
        said.append(
            "The variation is slight: constant slopes predict left-out units as well."
        )
    if (
        evidence.p > LEVEL
        and evidence.best is not analysis.chosen
        and evidence.lead >= CLOSE
    ):
        said.append(
            f"Left-out units are best predicted by {described(evidence.best)}, but that is "
            "no test: it also rewards whatever mimics the level."
        )
    if analysis.regions_test.p <= LEVEL:
        own = analysis.term_regions_tests
        terms = first_few([term for term, (_, p) in own.items() if p <= LEVEL], 8)
        said.append(
            "The slopes differ between the regions that you gave "
            f"({p_value(analysis.regions_test.p)})."
            + f" That holds for {terms}."
            * (len(own) > 1)
        )
    if shown.agreement < _SETTLED_MAP:
        said.append(
            "The map of regimes is in doubt: other partitions score nearly as well and "
            f"differ from it (mean adjusted Rand index {shown.agreement:.2f}). See "
            "membership."
        )
    return said


def doubt(
    design: Design, analysis: Analysis, evidence: Evidence, shown: Estimate, term: str = ""
) -> str:
    """What a map's title must add. That of one ``term`` leaves out the others' rivals."""
    varied, asked = shown.pattern != "constant", _on_request(analysis, shown)
    reasons = {
        "unsuitable data: see the notes": bool(design.flaws),
        "untested": np.isnan(evidence.p) and not design.flaws and varied,
        f"the data prefer {described(analysis.chosen)}": asked and not np.isnan(evidence.p),
        f"weak evidence, p = {evidence.p:.2f}": varied and evidence.p > LEVEL,
        f"borderline, {p_value(evidence.p)}": evidence.borderline,
        "a smooth error could explain it": bool(evidence.mimics) and varied,
        "another pattern fits nearly as well": varied
        and not asked
        and _close(analysis, evidence, term),
        "borders in doubt": shown.agreement < _SETTLED_MAP,
    }
    found = "; ".join(reason for reason, holds in reasons.items() if holds)
    return f" ({found})" if found else ""


def review_curves(design: Design, bending: Collection[str], notes: Notes) -> None:
    if not can_interact(design, bending):
        notes.add(
            f"Over {MOST_INTERACTING} columns may bend, which is too many for them to "
            "interact, so an interaction could pass for a varying slope. Put those that "
            "matter least in linear(), or leave them out of curvature."
        )


def review_analysis(
    design: Design, analysis: Analysis, shown: Estimate, options: Options, notes: Notes
) -> None:
    """Note whatever the fit shown could not deliver."""
    plain = design.family_record.is_linear and design.outcome_se is None
    if plain and not design.flaws and skewed_whole_numbers(design):
        notes.add(
            "y is whole numbers with a long tail. If it counts events, pass "
            'family="poisson" with the population as exposure; if it is an amount, '
            "consider its log."
        )
    if analysis.separated:
        notes.add(
            "The outcome is separated: some combination of the columns predicts it "
            "perfectly, or a group has no events, so a coefficient has no finite "
            "estimate. A weak prior holds them all in check. Read the sign of a large "
            "one, and not its size.",
            SeparationWarning,
        )
    if empty := _without_events(design, shown):
        notes.add(
            f"In the {shown.pattern} pattern, no events (or nothing else) were seen in "
            f"{first_few(empty)}, so the data set no finite coefficients there. A weak "
            "prior holds them in check.",
            SeparationWarning,
        )
    if not shown.converged:
        notes.add(
            "The variances had not converged, so the score and the standard errors are "
            "approximate. Look for an outcome with almost no noise, or for extreme rows.",
            ConvergenceWarning,
        )
    if options.n_regimes:
        count = len(analysis.regimes.coefs) if analysis.regimes else 0
        if count != options.n_regimes:
            notes.add(
                f"n_regimes={options.n_regimes} could not be reached; the regimes "
                f"candidate has {counted(count, 'regime')}. Try a smaller min_size or "
                "other values of lam.",
                RegimeCountWarning,
            )


def _without_events(design: Design, shown: Estimate) -> list[object]:
    if shown.partitions:
        return []  # its cells share their coefficients
    labels, size = shown.labels[design.units[design.used]], len(shown.coefs)
    names = design.region_names if shown.pattern == "regions" else range(size)
    return [names[k] for k in np.flatnonzero(design.outcomes.one_sided(labels, size))]


def cautions(
    collinear: dict[str, float],
    unknown: list[str],
    shown: Estimate,
    analysis: Analysis,
) -> list[str]:
    """Notes on the coefficients of the pattern shown."""
    notes = []
    if collinear:
        where = {"smooth": "locally", "constant": "over the whole map"}.get(
            shown.pattern, "within regimes"
        )
        listed = ", ".join(
            f"{term} ({share:.0%} of units)" for term, share in collinear.items()
        )
        notes.append(
            f"Some terms are nearly collinear with others {where}, with a variance "
            f"inflation above 10: {listed}. Their separate coefficients are unreliable "
            "there."
        )
    searched = shown.pattern == "regimes" and not shown.partitions
    if searched and not analysis.from_path:
        notes.append(
            "No partition from the fusion path survived, so these regimes began as bands "
            "of the smooth fit."
        )
    elif searched and not analysis.path.chosen.converged:
        notes.append(
            "ADMM stopped at max_iter where it proposed these regimes. Raise max_iter to "
            "see whether they change."
        )
    if unknown:
        notes.append(undetermined(unknown))
    return notes
