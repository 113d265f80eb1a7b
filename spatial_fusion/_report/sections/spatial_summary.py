"""The text report of ``SpatialFusion``."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._data.encoding import CONSTANT
from ..spatial_record import SpatialFindings, smooth_columns
from ..text import (
    WIDTH,
    Printable,
    columns_of,
    figure,
    number,
    one_line,
    paragraph,
    share_cell,
    value_cell,
)
from . import noise_summary, panel_summary
from .effect_words import TOLD
from .summary import (
    cell_table,
    coefficients,
    framed,
    heading_of_tests,
    pairs,
    regime_sizes,
    row_of_test,
    text_table,
)
from .usual_words import NAMES

_NAME, _MOST_JUMPS = 28, 10  # columns for a term's name, and rows of borders


def errors_text(pattern: str, spatial: bool) -> str:
    allowed = (
        "allow for the spatial effect, unequal variance and outliers"
        if spatial
        else "take the errors as independent"
    )
    searched = (
        " They take the number of regimes as given, and regimes are chosen to differ, so "
        "they are optimistic; bootstrap() and regime_table() include the search."
    )
    return f"Standard errors {allowed}.{searched * (pattern == 'regimes')}"


def spatial_report(found: SpatialFindings) -> Printable:
    """Return what was found, and then spreg's layout."""
    varies = (found.patterns.drop(CONSTANT) != "constant").any() or found.partitions
    return framed(
        found,
        _findings(found),
        _effects(found) if len(found.effects.table) > TOLD else [],
        _terms(found.by_term.query("pattern != 'no evidence'")) if varies else [],
        _header(found),
        _coefficients(found, dummies=False),
        _jumps(found),
        panel_summary.impacts(found.impacts),
        _usual(found),
        noise_summary.residuals(found, explained=False),
    )


def full_report(found: SpatialFindings) -> Printable:
    """Return that report with the scores, the components, the noise and every dummy."""
    return framed(
        found,
        _findings(found),
        _effects(found),
        _terms(found.by_term),
        _evidence(found),
        _header(found),
        _coefficients(found, dummies=True),
        _surfaces(found),
        _jumps(found),
        _ratios(found),
        panel_summary.impacts(found.impacts),
        _usual(found),
        panel_summary.within_and_between(found.beside_usual),
        panel_summary.over_time(found.time_test),
        noise_summary.components(found),
        noise_summary.noise(found),
        noise_summary.residuals(found, explained=True),
    )


def _findings(found: SpatialFindings) -> list[str]:
    return ["FINDINGS", *(line for text in found.opening for line in paragraph(text, "- "))]


def _effects(found: SpatialFindings) -> list[str]:
    table = found.effects.table
    if not len(table):
        return []
    return ["EFFECTS", *cell_table(table, "Column"), *paragraph(found.effects.legend)]


def usual_table(found: SpatialFindings) -> pd.DataFrame:
    """Each usual model's slopes as text, with their standard errors in brackets."""
    table = found.usual[0]
    names = [name for name in NAMES if name in table]
    names = names[-4:]  # in a panel, the pooled fit gives way
    return pd.DataFrame(
        {
            NAMES[name]: [
                f"{figure(slope)} ({figure(error, 2)})" if np.isfinite(slope) else "n/a"
                for slope, error in table[[name, f"{name}_se"]].to_numpy()
            ]
            for name in names
        },
        table.index,
    )


def _usual(found: SpatialFindings) -> list[str]:
    if found.design.flaws or not len(table := usual_table(found)):
        return []
    lines = cell_table(table, "Variable")
    if len(lines) > len(table) + 4:  # the names found no room, so errors go under slopes
        rows = table.map(lambda cell: [*cell.split(), ""][:2]).explode(list(table))
        rows.index = rows.index.where(~rows.index.duplicated(), "")
        lines = cell_table(rows, "Variable")
    title = "SLOPES BY THE USUAL MODELS, WITH STANDARD ERRORS"
    return [title, *lines, *paragraph(found.usual[1])]


def _terms(table: pd.DataFrame) -> list[str]:
    def line(name: str, *cells: str) -> list[str]:
        rest = "{:<12}{:>10}{:>11}{:>9}  {}".format(*cells).rstrip()
        if (room := _NAME - columns_of(name)) > 0:
            return [name + " " * room + rest]
        return [*paragraph(name), " " * _NAME + rest]

    lines = [
        "TERMS",
        "-" * WIDTH,
        *line("Term", "Pattern", "From", "To", "Varies p", "Its kind"),
    ]
    for name, (pattern, low, high, p, kind) in table.iterrows():
        ends = (
            number(end, 10, 3) if len(figure(end)) > 10 else figure(end)
            for end in (low, high)
        )
        test = "" if np.isnan(p) else f"{max(p, 0.001):.3f}"
        lines += line(one_line(str(name)), pattern, *ends, test, kind)
    legend = (
        "From and To span the slopes of nine units in ten. A small p says that the slope "
        "varies, or that the level steps, and not whether the column matters. The kind is "
        "clear if no other pattern fits nearly as well."
    )
    return [*lines[:3], "-" * WIDTH, *lines[3:], "-" * WIDTH, *paragraph(legend)]


def _evidence(found: SpatialFindings) -> list[str]:
    table, analysis = found.evidence.reset_index(), found.analysis
    table["pattern"] = [
        name + " (shown)" * (name == found.pattern and found.as_scored)
        for name in table["pattern"]
    ]
    lines = [
        "EVIDENCE",
        *text_table(
            table,
            ("Score", "Difference", "Std.Error", "Weight"),
            first="Pattern",
            decimals=2,
            bounded=0,
        ),
        *paragraph(
            "The score is the log density of each unit's outcome given all other units, "
            "less a charge for searching; higher is better. The weights blend the "
            "patterns' predictions, and none exceeds the verdict's."
            + " Its row is for the terms' own patterns." * bool(analysis.chosen.partitions)
            + " Regimes are sought only if the slopes vary, or on request."
            * ("regimes" not in analysis.weights and not analysis.varies)
        ),
        "",
        heading_of_tests("SIZE"),
        row_of_test("Constant slopes", "", *analysis.test),
    ]
    if len(found.varies) > 1:
        for term, (statistic, p, size, *_) in found.varies.iterrows():
            lines += [
                row_of_test(f"  {one_line(str(term))}"[:28], f"{size:.3g}", statistic, p)
            ]
    if found.design.regions is not None:
        lines.append(row_of_test("Equal slopes in the regions", "", *analysis.regions_test))
        for term, test in (
            analysis.term_regions_tests.items() if len(found.varies) > 1 else ()
        ):
            lines.append(row_of_test(f"  {one_line(term)}"[:28], "", *test))
    if not np.isnan(analysis.level_test.p):
        lines.append(row_of_test("No steps in the level", "", *analysis.level_test))
    if len(found.varies) > 1:
        adjusted = "adjusted" if analysis.detectable else "not adjusted"
        lines += paragraph(
            f"A term's test lets the others vary, and is {adjusted} for their number. Its "
            "size is what its variation adds to the fit, as a root mean square."
        )
    return lines


def _header(found: SpatialFindings) -> list[str]:
    design = found.design
    y = design.y[design.used]
    rows = [
        ("Data set", found.name_ds),
        ("Weights matrix", found.name_w),
        ("Dependent Variable", design.name_y, "Number of Observations", str(len(y))),
        (
            "Mean dependent var",
            value_cell(y.mean()),
            "Number of Units",
            str(design.observed.sum()),
        ),
        (
            "S.D. dependent var",
            value_cell(y.std(ddof=1)),
            "Number of Variables",
            str(found.nr * design.p + design.q),
        ),
        ("Family", design.family, "Pseudo R-squared", share_cell(found.r2)),
    ]
    if found.logll is not None:
        rows.append(("Log likelihood", value_cell(found.logll, 3)))
    return pairs(rows) + (regime_sizes(found) if found.nr > 1 else [])


def _coefficients(found: SpatialFindings, *, dummies: bool) -> list[str]:
    title = {"smooth": "MEAN COEFFICIENTS OVER THE MAP"}.get(found.pattern, "COEFFICIENTS")
    design = found.design
    if hidden := len(design.encoding.fixed_names[design.dummies_at]) * (not dummies):
        found = replace(found, coef_table=found.coef_table.iloc[:-hidden])
    legend = {
        "regimes": "A number before a name is the regime.",
        "regions": "A label before a name is the region.",
    }.get(found.pattern, "Terms marked 0_ were free to vary.")
    if found.coef_table["var_names"].str.startswith("_Global_").any():
        legend += " _Global_ terms are the same everywhere."
    if len(found.groups) > 1:
        legend += " The terms' partitions cross to make these regimes, so slopes repeat."
    if found.nr > 1 and smooth_columns(found):
        legend += " A smooth term shows its mean over the regime."
    if found.design.encoding.compositions:
        legend += (
            " A part's coefficient multiplies the log of its share, and the parts sum to "
            "zero; substitution_effect() turns them into changes in y."
        )
    legend += " The periods' dummies are in full_summary." * bool(hidden)
    return [
        title,
        *coefficients(found, "z-Statistic"),
        *paragraph(f"{legend} {found.errors}"),
    ]


def _surfaces(found: SpatialFindings) -> list[str]:
    if not (names := smooth_columns(found)):
        return []
    params = found.params[names]
    table = params.quantile([0.05, 0.5, 0.95]).T.assign(error=found.params_se.median())
    return [
        "COEFFICIENT SURFACES",
        *text_table(table.reset_index(), ("5%", "Median", "95%", "Median S.E."), bounded=4),
    ]


def _jumps(found: SpatialFindings) -> list[str]:
    if found.jumps is None or not len(found.jumps):
        return []
    table = found.jumps.nsmallest(_MOST_JUMPS, "p")[["jump", "std_err", "lower", "upper"]]
    table.index = [f"{first} to {second}" for first, second in table.index]
    headings = ("Jump", "Std.Error", "Lower 95%", "Upper 95%")
    legend = (
        "Each interval is for one border, and does not allow for the choice among them."
    )
    if len(found.jumps) > len(table):
        legend += f" These are the clearest of {len(found.jumps)}; see jumps."
    return [
        "THE LEVEL AT THE REGIONS' BORDERS",
        *text_table(table.reset_index(), headings, first="Border", bounded=4),
        *paragraph(legend),
    ]


def _ratios(found: SpatialFindings) -> list[str]:
    if found.ratios is None:
        return []
    kind = str(found.design.family_record.ratio)
    table = found.ratios[~found.ratios["var_names"].str.endswith("_" + CONSTANT)]
    return [
        f"{kind.upper()}S, FOR ONE UNIT OF EACH COLUMN",
        *text_table(table, (kind, "Lower 95%", "Upper 95%"), bounded=4),
    ]
