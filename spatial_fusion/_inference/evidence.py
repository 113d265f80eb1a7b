"""Which pattern the tests and the scores support."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import softmax

from .._inputs.design import Design
from .analysis import Analysis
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

    @property
    def borderline(self) -> bool:
        return abs(self.p - LEVEL) <= BORDERLINE


def weigh(design: Design, analysis: Analysis) -> Evidence:
    estimates, observed = analysis.estimates, design.observed
    scores = pd.Series({name: each.score for name, each in estimates.items()})

    def error(a: str, b: str) -> float:
        gaps = (estimates[a].scores - estimates[b].scores)[observed]
        return float(np.sqrt(len(gaps) * gaps.var(ddof=1)))

    def lead(a: str, b: str) -> float:
        return (scores[a] - scores[b]) / max(error(a, b), 1e-12)

    best = scores.idxmax()
    table = pd.DataFrame({"score": scores, "difference": scores - scores[best]})
    table["std_err"] = [error(name, best) for name in scores.index]
    # A score that is behind by chance should still count, so each is tempered by its error.
    # Searched regimes predict new rows less well than they score, and start behind.
    table["weight"] = softmax(
        table["difference"] / np.maximum(table["std_err"], 1) - (scores.index == "regimes")
    )
    varying = list(
        scores.drop("constant").sort_values(ascending=False, kind="stable").index
    )
    first, p = next(iter(varying), None), analysis.test[1]
    return Evidence(
        table.rename_axis("pattern"),
        p,
        first if first and p <= LEVEL else "constant",
        best,
        first,
        next((name for name in varying[1:] if lead(varying[0], name) < CLOSE), None),
        lead(first, "constant") if first else np.nan,
    )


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
        ]
        for term, span in spans.items()
    ]
    return pd.DataFrame(
        rows, pd.Index(list(spans), name="term"), ["statistic", "p", "size"], float
    )
