"""The result as Jupyter shows it."""

from __future__ import annotations

from html import escape

import numpy as np

from .findings import Findings
from .maps.colours import regime_colours
from .text import number, one_line

_MOST_REGIMES = 12


def as_html(text: str) -> str:
    """Text that neither HTML, MathJax nor a JavaScript template can take for markup."""
    safe = escape(one_line(text))
    for symbol in "`{}\\":
        safe = safe.replace(symbol, f"&#{ord(symbol)};")
    return safe.replace("$", "<span>&#36;</span>")


def html_report(m: Findings, about: str, *, with_findings: bool = True) -> str:
    shown, terms = min(m.nr, _MOST_REGIMES), list(m.params.columns)
    cells = [
        f"{number(coef, 10, 4).strip()} ({number(error, 10, 4).strip()})"
        for coef, error in m.coef_table[["coefficients", "std_err"]].to_numpy()
    ]
    sizes, colours = np.bincount(m.clusters), regime_colours(m.nr)
    heading = "".join(
        f'<th><span style="color:{colours[k]}">&#9632;</span> '
        f"{as_html(m.regime_names[k])}<br>n = "
        f"{sizes[k]:,}</th>"
        for k in range(shown)
    )
    rows = [
        f"<th>{as_html(term)}</th>"
        + "".join(f"<td>{cells[k * len(terms) + j]}</td>" for k in range(shown))
        for j, term in enumerate(terms)
    ]
    rows += [
        f'<th>{as_html(name)} (global)</th><td colspan="{shown}" '
        f'style="text-align:center">{cell}</td>'
        for name, cell in zip(
            m.design.encoding.fixed_names, cells[m.nr * len(terms) :], strict=True
        )
    ]
    remarks = [
        *(m.opening if with_findings else ()),
        f"Each estimate has its standard error in brackets. {m.errors}",
    ]
    if shown < m.nr:
        remarks.append(f"The {shown} largest of {m.nr} regimes are shown; see coef_table.")
    return (
        f"<div><p><strong>{m.model}: {as_html(m.design.name_y)}</strong> "
        f"({as_html(about)})</p>"
        f'<table class="dataframe"><thead><tr><th></th>{heading}</tr></thead><tbody>'
        + "".join(f"<tr>{row}</tr>" for row in rows)
        + "</tbody></table>"
        + "".join(f"<p>{as_html(remark)}</p>" for remark in remarks + m.notes if remark)
        + "</div>"
    )
