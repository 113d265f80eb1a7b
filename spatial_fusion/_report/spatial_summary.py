"""The text report of ``SpatialFusion``."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from .._inference.analysis import MIXED, Analysis
from .._inference.cautions import Residuals
from .._inputs.encoding import CONSTANT
from .._model.components.shocks import PERSISTENCE
from .._model.estimate import Noise
from .._model.rule import Bend
from .._support.messages import first_few
from .._support.typing import Array
from . import panel_summary
from .findings import Findings
from .summary import (
    coefficients,
    framed,
    heading_of_tests,
    pairs,
    regime_sizes,
    row_of_test,
    text_table,
)
from .text import WIDTH, Printable, columns_of, figure, number, one_line, paragraph

_NAME, _MOST_JUMPS = 28, 10  # columns for a term's name, and rows of borders
_CURVE_MATTERS = 0.05  # as a share of all the noise


@dataclass(frozen=True)
class SpatialFindings(Findings):
    """With the evidence, the noise and the residuals."""

    pattern: str
    patterns: pd.Series
    groups: list[list[str]]  # of the terms that share a partition, where each has its own
    partitions: dict[str, Array]
    level: Array  # of each unit at the columns' means, about the map's
    by_term: pd.DataFrame
    jumps: pd.DataFrame | None
    as_scored: bool  # whether the fit shown is the one in its row of the evidence
    analysis: Analysis
    evidence: pd.DataFrame
    varies: pd.DataFrame
    ratios: pd.DataFrame | None
    noise: Noise
    bends: tuple[Bend, ...]
    theta: dict[str, float]
    components: pd.DataFrame
    spatial: bool
    residuals: Residuals
    row_shapes: Any
    r2: float
    logll: float | None
    beside_usual: pd.DataFrame | None
    time_test: pd.DataFrame | None
    time_paths: pd.DataFrame | None
    changing: list[str]  # the rows of those paths whose term changes
    impacts: pd.DataFrame | None
    methods: str

    def term_of(self, column: str) -> str:
        encoding = self.design.encoding
        return next(
            (t for t in encoding.term_spans if column in encoding.shown_as(t)), column
        )

    def labels_of(self, column: str) -> Array:
        if column == CONSTANT:
            return self.clusters * (not smooth_columns(self))
        return self.table.get(
            f"regime_{self.term_of(column)}", 0 * self.table["regime"]
        ).to_numpy()

    def names_of(self, column: str) -> list[str]:
        if column == CONSTANT:
            return self.regime_names
        return self.regimes_of(self.term_of(column))

    def regimes_of(self, term: str) -> list[str]:
        if self.patterns[term] == "regions":
            return list(map(str, self.design.region_names))
        return [f"Regime {k}" for k in range(self.table[f"regime_{term}"].max() + 1)]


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
    sections: tuple[Callable[[SpatialFindings], list[str]], ...] = (
        _verdict,
        _terms,
        _evidence,
        _header,
        _coefficients,
        _surfaces,
        _jumps,
        _ratios,
        lambda each: panel_summary.impacts(each.impacts),
        lambda each: panel_summary.within_and_between(each.beside_usual),
        lambda each: panel_summary.over_time(each.time_test),
        _components,
        _noise,
        _residuals,
    )
    return framed(found, *(section(found) for section in sections))


def _value(x: float, decimals: int = 4) -> str:
    return number(x, 12, decimals)


def _share(x: float) -> str:
    return number(x, 12, 3, bounded=True)


def _verdict(found: SpatialFindings) -> list[str]:
    return [
        "VERDICT",
        *(line for text in (found.verdict, *found.qualifiers) for line in paragraph(text)),
    ]


def _terms(found: SpatialFindings) -> list[str]:
    def line(name: str, *cells: str) -> list[str]:
        rest = "{:<12}{:>11}{:>11}{:>8}  {}".format(*cells).rstrip()
        if (room := _NAME - columns_of(name)) > 0:
            return [name + " " * room + rest]
        return [*paragraph(name), " " * _NAME + rest]

    lines = ["TERMS", "-" * WIDTH, *line("Term", "Pattern", "From", "To", "p", "Its kind")]
    for name, (pattern, low, high, p, kind) in found.by_term.iterrows():
        ends = (
            number(end, 10, 3) if len(figure(end)) > 10 else figure(end)
            for end in (low, high)
        )
        test = "" if np.isnan(p) else f"{max(p, 0.001):.3f}"
        lines += line(one_line(str(name)), pattern, *ends, test, kind)
    legend = (
        "From and To span the slopes of nine units in ten, for one unit of the column or "
        "of a part's log share. A slope's p is for being constant, and the level's for "
        "having no steps. The kind is clear when no other is within two standard errors "
        "and a surface is fine enough to compete."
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
            + " Its row is for the terms' own patterns."
            * (analysis.chosen == MIXED)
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
    if not np.isnan(analysis.level_test[1]):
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
            _value(y.mean()),
            "Number of Units",
            str(design.observed.sum()),
        ),
        (
            "S.D. dependent var",
            _value(y.std(ddof=1)),
            "Number of Variables",
            str(found.nr * design.p + design.q),
        ),
        ("Family", design.family, "Pseudo R-squared", _share(found.r2)),
    ]
    if found.logll is not None:
        rows.append(("Log likelihood", _value(found.logll, 3)))
    return pairs(rows) + (regime_sizes(found) if found.nr > 1 else [])


def _coefficients(found: SpatialFindings) -> list[str]:
    title = {"smooth": "MEAN COEFFICIENTS OVER THE MAP"}.get(found.pattern, "COEFFICIENTS")
    legend = {
        "regimes": "A number before a name is the regime.",
        "regions": "A label before a name is the region.",
    }.get(
        found.pattern, "Terms marked 0_ were free to vary."
    ) + " _Global_ terms are the same everywhere."
    if found.groups and found.patterns.drop(CONSTANT).size > len(found.groups[0]):
        legend += (
            " Here a regime is a cell in which the terms' partitions cross, so cells "
            "repeat a slope. A smooth term shows its mean over the cell."
        )
    if found.design.encoding.compositions:
        legend += (
            " A part's coefficient multiplies the log of its share, and the parts sum to "
            "zero; substitution_effect() turns them into changes in y."
        )
    return [
        title,
        *coefficients(found, "z-Statistic"),
        *paragraph(f"{legend} {found.errors}"),
    ]


def smooth_columns(found: SpatialFindings) -> list[str]:
    """Of ``params``."""
    encoding = found.design.encoding
    terms = (term for term in encoding.term_spans if found.patterns[term] == "smooth")
    return [name for term in terms for name in encoding.shown_as(term)]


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


def _components(found: SpatialFindings) -> list[str]:
    table, points = found.components, found.design.points
    if len(table) < 2:
        return []
    legend = (
        "These are the parts beyond the coefficients above. Parameters are effective ones."
    )
    if points is not None:
        units = "kilometres" if points.shape[1] == 3 else "the coordinates' units"
        legend += f" A range is in {units}: at that distance, correlation has all but gone."
    lines = text_table(
        table.assign(variance=table["variance"] ** 0.5).reset_index(),
        ("S.D.", "Share", "Parameters", "Range"),
        first="Component",
        decimals=3,
        bounded=1,
    )
    return [
        "COMPONENTS",
        *(re.sub(r" nan\b", "    ", line).rstrip() for line in lines),
        *paragraph(legend),
    ]


def _noise(found: SpatialFindings) -> list[str]:
    noise, theta, design, said = found.noise, found.theta, found.design, []
    rows: list[tuple[str, ...]] = []
    if "noise" in theta:
        rows.append(("Typical error S.D.", _value(np.nanmedian(noise.error) ** 0.5)))
    if noise.phi:
        rows.append(("Serial correlation", _share(noise.phi)))
    if PERSISTENCE in theta:
        rows.append(("Shocks' persistence", _share(expit(theta[PERSISTENCE]))))
    if "weight" in theta:
        rows.append(("Power of the weight", _share(theta["weight"])))
        said.append(
            "The error variance goes as the sample weight to the power "
            f"{-theta['weight']:.2f}; weighted least squares assumes -1, and OLS 0."
        )
    if found.spatial and "noise" in theta:
        low, high = np.quantile(noise.local[design.observed], [0.05, 0.95])
        rows.append(
            (
                "Variance by place",
                number(high / low, 12, 2),
                "Power of extremeness",
                _share(theta.get("extremeness", 0)),
            )
        )
        said.append(
            "Variance by place compares noisy neighbourhoods with quiet ones (95th and 5th "
            "percentiles). A positive power of extremeness means that rows with unusual "
            "predictors are noisier."
        )
    if len(noise.widths) > 1:
        outliers = design.row_ids[
            np.argsort(-np.nan_to_num(noise.outlying), kind="stable")
        ][: np.sum(noise.outlying > 0.5)]
        rows.append(("Outliers", str(len(outliers))))
        if len(outliers):
            said.append(f"Outliers count for less in the fit: {first_few(outliers)}.")
    if found.components["share"].get("curve", 0) >= _CURVE_MATTERS:  # in a stored fit
        said.append(
            "The relationship curves enough to matter. Each slope is an average over the "
            "range of its column, and predictions include the curve."
        )
    said.append(design.family_record.remark)
    return ["THE NOISE", *pairs(rows), *paragraph(" ".join(said))] if rows else []


def _residuals(found: SpatialFindings) -> list[str]:
    seen = found.residuals
    rows = [
        (
            "Moran's I, plain fit",
            _share(seen.moran_before),
            "Moran's I, this fit",
            _share(seen.moran_after),
        ),
        ("Skewness", _share(seen.skewness), "Kurtosis", _share(seen.kurtosis)),
        ("Within 1.96 S.D.", _share(seen.inside)),
    ]
    remark = (
        "The plain fit has constant slopes and no spatial effect. The other lines are of "
        "standardised left-out residuals; normal ones give 0, 3 and 0.95. No p-values are "
        "given, since the usual tests do not hold after such a fit."
    )
    if not found.spatial and seen.moran_after > 2 / np.sqrt(found.design.observed.sum()):
        remark += (
            " The residuals look autocorrelated, which the test and the standard errors "
            'do not allow for: use errors="spatial".'
        )
    return [
        "RESIDUAL DIAGNOSTICS",
        *pairs(rows[int(np.isnan(seen.moran_before)) :]),
        *paragraph(remark),
    ]
