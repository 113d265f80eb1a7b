"""The pieces of a text report in spreg's layout, which both models share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..findings import Findings
from ..text import WIDTH, Printable, columns_of, latex, number, one_line, paragraph, right

_RULE = "-" * WIDTH


def framed(found: Findings, *sections: list[str]) -> Printable:
    """The sections between spreg's first and last lines, and then the notes."""
    lines = ["REGRESSION RESULTS", "-" * 18, "", f"SUMMARY OF OUTPUT: {found.title}", _RULE]
    notes = [line for note in found.notes for line in paragraph(note, "- ")]
    for section in (*sections, notes and ["NOTES", *notes]):
        lines += [*section, ""] if section else []
    lines[-1] = "=" * 32 + " END OF REPORT " + "=" * 37
    return Printable("\n".join(lines))


def pairs(rows: Sequence[tuple[str, ...]]) -> list[str]:
    """Labelled values, one or two to a line."""
    return [line for row in rows for line in _pair(*row)]


def regime_sizes(found: Findings) -> list[str]:
    sizes = ", ".join(
        f"{k.removeprefix('Regime ')}:~{size}"
        for k, size in zip(found.regime_names, np.bincount(found.clusters), strict=True)
    )
    # The placeholder keeps a regime and its size on one line.
    return [line.replace("~", " ") for line in paragraph("Units by regime     : " + sizes)]


def coefficients(found: Findings, statistic: str) -> list[str]:
    headings = ("Coefficient", "Std.Error", statistic, "Probability")
    return (_latex_table if found.latex else text_table)(found.coef_table, headings)


def _pair(left: str, first: str, other: str = "", second: str = "") -> list[str]:
    line = f"{left:<20}:{right(one_line(first), 12)}"
    tail = f"{other:<22}:{second:>12}" if other else ""
    if columns_of(line) > 48:
        return paragraph(line) + ([" " * 49 + tail] if tail else [])
    return [(line + " " * (49 - columns_of(line)) + tail).rstrip()]


def _cells(
    values: list[float], width: int, decimals: int = 5, bounded: int = 2
) -> list[str]:
    """The columns from ``bounded`` on may round to zero."""
    return [
        number(value, width, decimals, bounded=k >= bounded)
        for k, value in enumerate(values)
    ]


def text_table(
    table: pd.DataFrame,
    headings: tuple[str, ...],
    *,
    first: str = "Variable",
    decimals: int = 5,
    bounded: int = 2,
) -> list[str]:
    names = [one_line(name) for name in table.iloc[:, 0]]
    # Long names take room from the numbers, down to the least that those need.
    cell = int(np.clip((WIDTH - max(map(columns_of, names))) // 4, 12, 16))
    room = WIDTH - len(headings) * cell
    lines = [
        _RULE,
        right(first, room) + "".join(h.rjust(cell) for h in headings),
        _RULE,
    ]
    for name, values in zip(names, table.iloc[:, 1:].to_numpy().tolist(), strict=True):
        if columns_of(name) > room:
            lines += paragraph(name)
            name = ""
        lines.append(
            right(name, room)
            + "".join(" " + text for text in _cells(values, cell - 1, decimals, bounded))
        )
    return [*lines, _RULE]


def cell_table(table: pd.DataFrame, first: str) -> list[str]:
    """Lay out cells that are text already. A name with no room gets its own line."""
    rows = [[first, *table], *table.reset_index().to_numpy().tolist()]
    heading, *body = ([one_line(str(cell)) for cell in row] for row in rows)
    widths = [2 + max(map(columns_of, each)) for each in zip(heading, *body, strict=True)]
    room, lines = max(WIDTH - sum(widths[1:]), 0), []
    spare = max(room - widths[0], 0) // len(widths)
    room -= spare * len(widths[1:])
    for name, *cells in (heading, *body):
        if columns_of(name) > room:
            lines += paragraph(name) * (cells != heading[1:])
            name = ""
        padded = (right(c, w + spare) for c, w in zip(cells, widths[1:], strict=True))
        lines.append(right(name, room) + "".join(padded))
    return [_RULE, lines[0], _RULE, *lines[1:], _RULE]


def _latex_table(table: pd.DataFrame, headings: tuple[str, ...]) -> list[str]:
    rows = [
        [latex(name), *_cells(values, 11)]
        for name, *values in table.itertuples(index=False)
    ]
    heading, *body = (" & ".join(row) + r" \\" for row in [["Variable", *headings], *rows])
    return [
        r"\begin{tabular}{lrrrr}",
        r"\hline",
        heading,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
    ]


def heading_of_tests(first: str) -> str:
    return f"{'TEST':<29}{first:>7}{'VALUE':>13}{'PROB':>16}"


def row_of_test(name: str, first: str, statistic: float, p: float) -> str:
    if np.isnan(statistic):
        return f"{name:<29}{'does not apply':>36}"
    return f"{name:<29}{first:>7} {number(statistic, 12, 3, bounded=True)}{p:16.4f}"
