"""Which pattern the tests and the scores support."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._inputs.design import Design
from .analysis import Analysis
from .blending import lead, score_error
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


def weigh(design: Design, analysis: Analysis) -> Evidence:
    """Patterns go by their keys in the estimates, and by their own names in the table."""
    keys, p, chosen = analysis.candidates, analysis.test[1], analysis.chosen
    estimates = {key: analysis.estimates[key] for key in keys.values()}
    scores = pd.Series({key: each.score for key, each in estimates.items()})
    best = scores.idxmax()
    table = pd.DataFrame({"score": scores, "difference": scores - scores[best]})
    table["std_err"] = [
        score_error(design, each, estimates[best]) for each in estimates.values()
    ]
    table["weight"] = pd.Series(analysis.weights)
    varying = sorted(
        scores.index.drop(keys["constant"]), key=lambda key: (key != chosen, -scores[key])
    )
    first = next(iter(varying), None)
    leads = {
        key: lead(design, estimates[first or best], estimates[key]) for key in estimates
    }
    return Evidence(
        table.set_axis(list(keys)).rename_axis("pattern"),
        p,
        chosen,
        best,
        first,
        next((key for key in varying[1:] if leads[key] < CLOSE), None),
        leads[keys["constant"]] if first else np.nan,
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
    best = analysis.estimates[evidence.best_varying or "constant"]
    spans, coefs = design.encoding.term_spans, best.unit_coefs[units]
    for term in (t for t, kind in best.slope_patterns.items() if kind == "constant"):
        # What its surface would have added, so that a size is no mere echo of the choice.
        surfaces = analysis.estimates["smooth"].unit_coefs
        coefs[:, spans[term]] = surfaces[units, spans[term]]
    products = (varying - varying.mean(axis=0)) * (coefs - coefs.mean(axis=0))
    rows = [
        [
            *analysis.term_tests.get(term, (np.nan, np.nan)),
            np.sqrt(np.mean(products[:, span].sum(axis=1) ** 2)),
            analysis.detectable.get(term, np.nan),
        ]
        for term, span in spans.items()
    ]
    table = pd.DataFrame(
        rows,
        pd.Index(list(spans), name="term"),
        ["statistic", "p", "size", "detectable"],
        float,
    )
    if design.regions is not None:
        tests = analysis.term_regions_tests
        table["regions_p"] = [tests.get(term, (np.nan, np.nan))[1] for term in spans]
    return table
