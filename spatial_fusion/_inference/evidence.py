"""Which pattern the tests and the scores support."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._data.design import Design
from .._model.estimate import Estimate
from .analysis import Analysis
from .blending import lead, score_error
from .quantities.cautions import mimics
from .tests.records import NO_TEST
from .tests.variation import BORDERLINE, LEVEL

CLOSE = 2.0  # standard errors within which two scores are not told apart


@dataclass(frozen=True)
class Evidence:
    """How the patterns that the verdict weighed stand to each other."""

    table: pd.DataFrame
    p: float
    best: Estimate  # by score alone
    best_varying: Estimate | None
    rival: Estimate | None  # a varying pattern whose score is close to that one's
    lead: float  # of the best varying pattern over constant slopes, in standard errors
    mimics: tuple[str, ...]  # terms whose variation a smooth error could explain

    @property
    def borderline(self) -> bool:
        return abs(self.p - LEVEL) <= BORDERLINE


def score_table(
    design: Design, analysis: Analysis, candidates: dict[str, Estimate]
) -> pd.DataFrame:
    """Tabulate each candidate's score, its gap to the best, and its weight."""
    best = max(candidates.values(), key=lambda each: each.score)
    rows = [
        (
            each.score,
            each.score - best.score,
            score_error(design, each, best),
            analysis.weights.get(name, 0.0),
        )
        for name, each in candidates.items()
    ]
    names = pd.Index(list(candidates), name="pattern")
    return pd.DataFrame(rows, names, ["score", "difference", "std_err", "weight"])


def weigh(design: Design, analysis: Analysis) -> Evidence:
    candidates = analysis.candidates(weighed=True)
    constant, *varying = candidates.values()
    varying.sort(key=lambda each: (each is not analysis.chosen, -each.score))
    close = (each for each in varying[1:] if lead(design, varying[0], each) < CLOSE)
    return Evidence(
        score_table(design, analysis, candidates),
        analysis.test.p,
        max(candidates.values(), key=lambda each: each.score),
        next(iter(varying), None),
        next(close, None),
        lead(design, varying[0], constant) if varying else np.nan,
        _suspects(design, analysis) if analysis.varies and design.points is None else (),
    )


def _suspects(design: Design, analysis: Analysis) -> tuple[str, ...]:
    """The mimics among the terms that account for the variation, if any do."""
    named = [term for term, test in analysis.term_tests.items() if test.p <= LEVEL]
    found = mimics(design, analysis.baseline, analysis.test.statistic)
    return tuple(term for term in found if term in named or not named)


def varies_table(design: Design, analysis: Analysis, evidence: Evidence) -> pd.DataFrame:
    """Tabulate each term's test, and the root mean square of what its variation adds."""
    varying, units = design.scaled()[0][design.used], design.units[design.used]
    best = evidence.best_varying or analysis.constant
    spans, coefs = design.encoding.term_spans, best.unit_coefs[units]
    for term, kind in best.slope_patterns.items():
        # What its surface would have added, so that a size is no mere echo of the choice.
        if kind == "constant" and analysis.smooth:
            coefs[:, spans[term]] = analysis.smooth.unit_coefs[units, spans[term]]
    products = (varying - varying.mean(axis=0)) * (coefs - coefs.mean(axis=0))
    rows = [
        [
            *analysis.term_tests.get(term, NO_TEST),
            np.sqrt(np.mean(products[:, span].sum(axis=1) ** 2)),
            analysis.detectable.get(term, np.nan),
        ]
        for term, span in spans.items()
    ]
    columns = ["statistic", "p", "size", "detectable"]
    table = pd.DataFrame(rows, pd.Index(list(spans), name="term"), columns, float)
    if design.regions is not None:
        tests = analysis.term_regions_tests
        table["regions_p"] = [tests.get(term, NO_TEST).p for term in spans]
    return table
