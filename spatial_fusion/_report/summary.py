"""The text report, in spreg's layout."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .text import WIDTH, Printable, columns_of, latex, number, one_line, paragraph, right

if TYPE_CHECKING:
    from ..model import FusionRegimes

_RULE = "-" * WIDTH
_HEADINGS = ("Coefficient", "Std.Error", "t-Statistic", "Probability")
GIVEN_REGIMES = (
    "Standard errors, probabilities and fit statistics take the regimes as given. Regimes "
    "are chosen to fit these data, so all are optimistic; bootstrap() gives intervals that "
    "include the search."
)


def text_report(m: FusionRegimes) -> Printable:
    lines = [
        "REGRESSION RESULTS",
        "------------------",
        "",
        f"SUMMARY OF OUTPUT: {m.title}",
        _RULE,
        *_header(m),
        "",
        *_regimes(m),
        "",
        *_coefficients(m),
        "",
        *_diagnostics(m),
    ]
    if m.notes:
        lines += [
            "",
            "NOTES",
            *(line for note in m.notes for line in paragraph(note, "- ")),
        ]
    lines.append("=" * 32 + " END OF REPORT " + "=" * 37)
    return Printable("\n".join(lines))


def _pair(left: str, first: str, other: str = "", second: str = "") -> list[str]:
    line = f"{left:<20}:{right(one_line(first), 12)}"
    tail = f"{other:<22}:{second:>12}" if other else ""
    if columns_of(line) > 48:
        return paragraph(line) + ([" " * 49 + tail] if tail else [])
    return [(line + " " * (49 - columns_of(line)) + tail).rstrip()]


def _header(m: FusionRegimes) -> list[str]:
    def value(x: float, decimals: int = 4) -> str:
        return number(x, 12, decimals)

    def share(x: float) -> str:
        return number(x, 12, 4, bounded=True)

    rows = [
        ("Data set", m.name_ds),
        ("Weights matrix", m.name_w),
        ("Dependent Variable", m.name_y, "Number of Observations", str(m.n)),
        ("Mean dependent var", value(m.mean_y), "Number of Variables", str(m.k)),
        ("S.D. dependent var", value(m.std_y), "Degrees of Freedom", str(m._fit.dof)),
        ("R-squared", share(m.r2)),
        ("Adjusted R-squared", share(m.ar2)),
        ("Sum squared residual", value(m.utu, 3), "F-statistic", value(m.f_stat[0])),
        ("Sigma-square", value(m.sig2, 3), "Prob(F-statistic)", f"{m.f_stat[1]:.4g}"),
        ("S.E. of regression", value(m.sig2**0.5, 3), "Log likelihood", value(m.logll, 3)),
        ("Sigma-square ML", value(m.sig2n, 3), "Akaike info criterion", value(m.aic, 3)),
        (
            "S.E of regression ML",
            value(m.sig2n**0.5),
            "Schwarz criterion",
            value(m.schwarz, 3),
        ),
    ]
    return [line for row in rows for line in _pair(*row)]


def _regimes(m: FusionRegimes) -> list[str]:
    options = m._options
    decay = "not used" if np.isnan(m.r) else f"{m.r:.4g}"
    rows = [
        ("Number of regimes", str(m.nr), "Modified BIC", number(m.bic, 12, 4)),
        (
            "Fusion penalty",
            options.penalty.upper(),
            "Penalty strength (lam)",
            f"{m.lam:.4g}",
        ),
        ("Pair weights", options.scheme, "Decay in hops (r)", decay),
        (
            "Fits compared",
            str(len(m.path)),
            "ADMM converged",
            "yes" if m.converged else "no",
        ),
    ]
    sizes = ", ".join(f"{k}:~{size}" for k, size in enumerate(np.bincount(m.clusters)))
    # The placeholder keeps a regime and its size on one line.
    listed = paragraph("Units by regime     : " + sizes)
    return [
        "REGIMES",
        *(line for row in rows for line in _pair(*row)),
        *(line.replace("~", " ") for line in listed),
        "",
        "DO THE SLOPES VARY?",
        _test_heading("DF"),
        _test_row("Regime test (constant slopes)", "", *m.regime_test),
        *paragraph(m._verdict),
    ]


def _coefficients(m: FusionRegimes) -> list[str]:
    table = m.coef_table
    lines = ["COEFFICIENTS: LEAST SQUARES ON THESE REGIMES"]
    lines += _latex_table(table) if m._latex else _text_table(table, _HEADINGS)
    legend = (
        "A number before a name is the regime; _Global_ terms are shared by all regimes."
    )
    if m._design.encoding.compositions:
        legend += (
            " A part's coefficient multiplies the log of its share, and the parts sum to "
            "zero within a regime; substitution_effect() turns them into changes in y."
        )
    if m._design.weighted:
        legend += " Estimates, sums of squares and diagnostics use the sample weights."
    lines += paragraph(legend) + paragraph(GIVEN_REGIMES)
    if m.method == "paper":
        values = np.append(m.regime_params.to_numpy(), m.global_params.to_numpy())
        penalised = pd.DataFrame({"name": table["var_names"], "value": values})
        lines += ["", "COEFFICIENTS: PENALISED SOLUTION (params and the modified BIC)"]
        lines += _text_table(penalised, _HEADINGS[:1])
    return lines


def _cells(values: list[float], width: int) -> list[str]:
    return [number(value, width, 5, bounded=k >= 2) for k, value in enumerate(values)]


def _text_table(table: pd.DataFrame, headings: tuple[str, ...]) -> list[str]:
    names = [one_line(name) for name in table.iloc[:, 0]]
    # Long names take room from the numbers, down to the least that those need.
    cell = int(np.clip((WIDTH - max(map(columns_of, names))) // 4, 12, 16))
    room = WIDTH - 4 * cell
    lines = [
        _RULE,
        right("Variable", room) + "".join(h.rjust(cell) for h in headings),
        _RULE,
    ]
    for name, values in zip(names, table.iloc[:, 1:].to_numpy().tolist(), strict=True):
        if columns_of(name) > room:
            lines += paragraph(name)
            name = ""
        lines.append(
            right(name, room) + "".join(" " + text for text in _cells(values, cell - 1))
        )
    return [*lines, _RULE]


def _latex_table(table: pd.DataFrame) -> list[str]:
    rows = [
        [latex(name), *_cells(values, 11)]
        for name, *values in table.itertuples(index=False)
    ]
    heading, *body = (" & ".join(row) + r" \\" for row in [["Variable", *_HEADINGS], *rows])
    return [
        r"\begin{tabular}{lrrrr}",
        r"\hline",
        heading,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
    ]


def _test_heading(first: str) -> str:
    return f"{'TEST':<29}{first:>7}{'VALUE':>13}{'PROB':>16}"


def _test_row(name: str, first: str, statistic: float, p: float) -> str:
    if np.isnan(statistic):
        return f"{name:<29}{'does not apply':>36}"
    return f"{name:<29}{first:>7} {number(statistic, 12, 3, bounded=True)}{p:16.4f}"


def _diagnostics(m: FusionRegimes) -> list[str]:
    normality, variance = m.jarque_bera, m.breusch_pagan
    lines = [
        "REGRESSION DIAGNOSTICS",
        "",
        "TEST ON NORMALITY OF ERRORS",
        _test_heading("DF"),
        _test_row("Jarque-Bera", "2", normality["jb"], normality["pvalue"]),
        "",
        "DIAGNOSTICS FOR HETEROSKEDASTICITY",
        _test_heading("DF"),
        _test_row(
            "Breusch-Pagan test", str(variance["df"]), variance["bp"], variance["pvalue"]
        ),
    ]
    if m.moran_res is not None:
        lines += [
            "",
            "DIAGNOSTICS FOR SPATIAL DEPENDENCE",
            _test_heading("MI/DF"),
            _test_row("Moran's I (error)", f"{m.moran_res[0]:.4f}", *m.moran_res[1:]),
            _test_row("Lagrange Multiplier (lag)", "1", *m.lm_lag),
            _test_row("Robust LM (lag)", "1", *m.rlm_lag),
            _test_row("Lagrange Multiplier (error)", "1", *m.lm_error),
            _test_row("Robust LM (error)", "1", *m.rlm_error),
            _test_row("Lagrange Multiplier (SARMA)", "2", *m.lm_sarma),
        ]
    if m.nr > 1:
        lines += [
            "",
            "REGIMES DIAGNOSTICS - CHOW TEST",
            _test_heading("DF"),
            _test_row("Global test", str((m.nr - 1) * m.kr), *m.chow.joint),
            *paragraph(
                "The regimes were chosen for differing, so this test rejects even when "
                "they are noise. Rely on the regime test above."
            ),
        ]
    return lines
