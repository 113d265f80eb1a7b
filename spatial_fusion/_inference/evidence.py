"""Which pattern the tests and the scores support."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._inputs.design import Design
from .._model.estimate import Estimate
from .analysis import Analysis
from .blending import score_error
from .cautions import mimics
from .variation import BORDERLINE, LEVEL

CLOSE = 2.0  # standard errors within which two scores are not told apart


@dataclass(frozen=True)
class Evidence:
    table: pd.DataFrame
    p: float
    chosen: str  # what the automatic rule shows
    best: str  # by score alone
    best_varying: str | None
    rival: str | None  # a varying pattern whose score is close to the best varying one's
    lead: float  # of the best varying pattern over constant slopes, in standard errors
    mimics: tuple[
        str, ...
    ]  # terms whose variation a smooth error could explain, with no coords

    @property
    def borderline(self) -> bool:
        return abs(self.p - LEVEL) <= BORDERLINE


def lead(design: Design, first: Estimate, second: Estimate) -> float:
    """How far the first score is ahead, in standard errors."""
    return (first.score - second.score) / max(score_error(design, first, second), 1e-12)


def weigh(design: Design, analysis: Analysis) -> Evidence:
    estimates, p = analysis.estimates, analysis.test[1]
    scores = pd.Series({name: each.score for name, each in estimates.items()})
    best = scores.idxmax()
    table = pd.DataFrame({"score": scores, "difference": scores - scores[best]})
    table["std_err"] = [
        score_error(design, each, estimates[best]) for each in estimates.values()
    ]
    table["weight"] = pd.Series(analysis.weights)
    varying = list(
        scores.drop("constant").sort_values(ascending=False, kind="stable").index
    )
    first = next(iter(varying), None)
    leads = {
        name: lead(design, estimates[first or best], estimates[name]) for name in estimates
    }
    return Evidence(
        table.rename_axis("pattern"),
        p,
        analysis.chosen,
        best,
        first,
        next((name for name in varying[1:] if leads[name] < CLOSE), None),
        leads["constant"] if first else np.nan,
        _suspects(design, analysis) if p <= LEVEL and design.points is None else (),
    )


def _suspects(design: Design, analysis: Analysis) -> tuple[str, ...]:
    """The mimics among the terms that account for the variation, if any do."""
    named = [term for term, (_, p) in analysis.term_tests.items() if p <= LEVEL]
    found = mimics(design, analysis.baseline, analysis.test[0])
    return tuple(term for term in found if term in named or not named)


def varies_table(design: Design, analysis: Analysis, evidence: Evidence) -> pd.DataFrame:
    """``size`` is the root mean square of what a term's variation adds to the predictor."""
    varying, units = design.scaled()[0][design.used], design.units[design.used]
    coefs = analysis.estimates[evidence.best_varying or "constant"].unit_coefs[units]
    products = (varying - varying.mean(axis=0)) * (coefs - coefs.mean(axis=0))
    spans = design.encoding.term_spans
    rows = [
        [
            *analysis.term_tests.get(term, (np.nan, np.nan)),
            np.sqrt(np.mean(products[:, span].sum(axis=1) ** 2)),
            analysis.detectable.get(term, np.nan),
        ]
        for term, span in spans.items()
    ]
    return pd.DataFrame(
        rows,
        pd.Index(list(spans), name="term"),
        ["statistic", "p", "size", "detectable"],
        float,
    )
