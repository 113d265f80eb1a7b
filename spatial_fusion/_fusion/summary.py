"""The text report of ``FusionRegimes``."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._data.options import Options
from .._inference.tests.records import RegimeTest
from .._report.findings import Findings
from .._report.sections.summary import (
    coefficients,
    framed,
    heading_of_tests,
    pairs,
    regime_sizes,
    row_of_test,
    text_table,
)
from .._report.text import Printable, number, paragraph
from .._search.path.records import Search
from .._search.path.tables import PathPoint
from .regression import RegimesRegression

GIVEN_REGIMES = (
    "Standard errors, probabilities and fit statistics take the regimes as given. Regimes "
    "are chosen to fit these data, so all are optimistic; bootstrap() gives intervals that "
    "include the search."
)


@dataclass(frozen=True)
class FusionFindings(Findings):
    """With the search and the least-squares refit."""

    regression: RegimesRegression
    dof: float
    options: Options
    search: Search
    point: PathPoint
    test: RegimeTest


def fusion_report(found: FusionFindings) -> Printable:
    sections = (_header, _regimes, _coefficients, _diagnostics)
    return framed(found, *(section(found) for section in sections))


def _header(found: FusionFindings) -> list[str]:
    m = found.regression

    def value(x: float, decimals: int = 4) -> str:
        return number(x, 12, decimals)

    def share(x: float) -> str:
        return number(x, 12, 4, bounded=True)

    rows = [
        ("Data set", found.name_ds),
        ("Weights matrix", found.name_w),
        ("Dependent Variable", m.name_y, "Number of Observations", str(m.n)),
        ("Mean dependent var", value(m.mean_y), "Number of Variables", str(m.k)),
        ("S.D. dependent var", value(m.std_y), "Degrees of Freedom", str(found.dof)),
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
    return pairs(rows)


def _regimes(found: FusionFindings) -> list[str]:
    options, m = found.options, found.search.chosen
    decay = "not used" if np.isnan(m.r) else f"{m.r:.4g}"
    rows = [
        ("Number of regimes", str(found.nr), "Modified BIC", number(m.bic, 12, 4)),
        (
            "Fusion penalty",
            options.penalty.upper(),
            "Penalty strength (lam)",
            f"{m.lam:.4g}",
        ),
        ("Pair weights", options.scheme, "Decay in hops (r)", decay),
        (
            "Fits compared",
            str(len(found.search.points)),
            "ADMM converged",
            "yes" if m.converged else "no",
        ),
    ]
    test = (np.nan, np.nan) if found.design.flaws else found.test
    return [
        "REGIMES",
        *pairs(rows),
        *regime_sizes(found),
        "",
        "DO THE SLOPES VARY?",
        heading_of_tests("DF"),
        row_of_test("Regime test (constant slopes)", "", *test),
        *paragraph(found.verdict),
    ]


def _coefficients(found: FusionFindings) -> list[str]:
    table, point = found.coef_table, found.point
    lines = ["COEFFICIENTS: LEAST SQUARES ON THESE REGIMES"]
    lines += coefficients(found, "t-Statistic")
    legend = (
        "A number before a name is the regime; _Global_ terms are shared by all regimes."
    )
    if found.design.encoding.compositions:
        legend += (
            " A part's coefficient multiplies the log of its share, and the parts sum to "
            "zero within a regime; substitution_effect() turns them into changes in y."
        )
    if found.design.weighted:
        legend += " Estimates, sums of squares and diagnostics use the sample weights."
    lines += paragraph(legend) + paragraph(GIVEN_REGIMES)
    if found.options.method == "paper":
        values = np.append(point.regime_params.to_numpy(), point.global_params.to_numpy())
        penalised = pd.DataFrame({"name": table["var_names"], "value": values})
        lines += ["", "COEFFICIENTS: PENALISED SOLUTION (params and the modified BIC)"]
        lines += text_table(penalised, ("Coefficient",))
    return lines


def _diagnostics(found: FusionFindings) -> list[str]:
    m = found.regression
    normality, variance = m.jarque_bera, m.breusch_pagan
    lines = [
        "REGRESSION DIAGNOSTICS",
        "",
        "TEST ON NORMALITY OF ERRORS",
        heading_of_tests("DF"),
        row_of_test("Jarque-Bera", "2", normality["jb"], normality["pvalue"]),
        "",
        "DIAGNOSTICS FOR HETEROSKEDASTICITY",
        heading_of_tests("DF"),
        row_of_test(
            "Breusch-Pagan test", str(variance["df"]), variance["bp"], variance["pvalue"]
        ),
    ]
    if m.moran_res is not None:
        lines += [
            "",
            "DIAGNOSTICS FOR SPATIAL DEPENDENCE",
            heading_of_tests("MI/DF"),
            row_of_test("Moran's I (error)", f"{m.moran_res[0]:.4f}", *m.moran_res[1:]),
            row_of_test("Lagrange Multiplier (lag)", "1", *m.lm_lag),
            row_of_test("Robust LM (lag)", "1", *m.rlm_lag),
            row_of_test("Lagrange Multiplier (error)", "1", *m.lm_error),
            row_of_test("Robust LM (error)", "1", *m.rlm_error),
            row_of_test("Lagrange Multiplier (SARMA)", "2", *m.lm_sarma),
        ]
    faults = {
        "spatially autocorrelated": m.moran_res
        and m.moran_res[1] > 0
        and m.moran_res[2] <= 0.05,
        "of unequal variance": variance["pvalue"] <= 0.05,
    }
    if seen := " and ".join(name for name, shown in faults.items() if shown):
        lines += [
            "",
            *paragraph(
                f"The residuals are {seen}. Such errors make regimes where there are "
                "none, and extra ones where there are some. SpatialFusion models them."
            ),
        ]
    if m.nr > 1:
        lines += [
            "",
            "REGIMES DIAGNOSTICS - CHOW TEST",
            heading_of_tests("DF"),
            row_of_test("Global test", str((m.nr - 1) * m.kr), *m.chow.joint),
            *paragraph(
                "The regimes were chosen for differing, so this test rejects even when "
                "they are noise. Rely on the regime test above."
            ),
        ]
    return lines
