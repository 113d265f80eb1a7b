"""The report's tables for panels and spillovers."""

import re

import pandas as pd

from ..._inference.quantities.tables import KINDS
from ..text import one_line, paragraph
from .summary import heading_of_tests, row_of_test, text_table


def _with_errors(values: pd.DataFrame, errors: pd.DataFrame, *headings: str) -> list[str]:
    """Each row's errors stand below it."""
    below = errors.set_axis(values.columns[: errors.shape[1]], axis=1).reset_index()
    both = pd.concat([values.reset_index(), below.assign(term="(S.E.)")])
    lines = text_table(both.sort_index(kind="stable"), headings, bounded=3)
    return [re.sub(r" nan\b", "    ", line).rstrip() for line in lines]


def within_and_between(table: pd.DataFrame | None) -> list[str]:
    if table is None or not len(table):
        return []
    shown = table[["estimate", "within", "between", "p"]]
    errors = table[["std_err", "within_se", "between_se"]]
    headings = ("This fit", "Two-way FE", "Between", "Probability")
    return [
        "WITHIN AND BETWEEN PLACES",
        *_with_errors(shown, errors, *headings),
        *paragraph(
            "Two-way fixed effects (FE) use only changes within places, and Between only "
            "the places' means. Both are the usual estimates, with straight lines. Their "
            "errors allow for clustering by place, and for any shocks and fields of this "
            "fit. The probability is for the two being equal."
        ),
    ]


def over_time(tests: pd.DataFrame | None) -> list[str]:
    if tests is None:
        return []
    return [
        "SLOPES OVER TIME",
        heading_of_tests(""),
        *(
            row_of_test(one_line(str(term))[:28], "", *row)
            for term, row in tests.iterrows()
        ),
        *paragraph("Each is for the same slope in all periods, adjusted for their number."),
    ]


def impacts(table: pd.DataFrame | None) -> list[str]:
    if table is None:
        return []
    errors = table[[f"{kind}_se" for kind in KINDS]]
    return [
        "IMPACTS",
        *_with_errors(table[[*KINDS]], errors, "Direct", "Indirect", "Total"),
        *paragraph(
            "A direct effect is that of a place's own change, with what comes back from "
            "its neighbours. A total effect is that of the same change everywhere. These "
            "are means over the places; to_frame() has each one's own."
        ),
    ]
