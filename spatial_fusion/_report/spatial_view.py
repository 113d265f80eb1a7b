"""How a spatial fit shows itself: its report, its table and its maps."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from .._inference import cautions, tables
from .._inference.analysis import Analysis, Model
from .._inference.effects import unknown_names
from .._inference.result import SpatialResult
from .._inputs.design import Design
from .._inputs.source import Source
from .._support.checks import check_choice
from .._support.storage import stored_as
from . import spatial_words as words
from .html import html_report
from .path_display import PathDisplays
from .spatial_summary import SpatialFindings, errors_text, spatial_report

if TYPE_CHECKING:
    pass


@stored_as("labels")
@dataclass(frozen=True)
class Labels:
    """What a result keeps beyond the fit."""

    name_w: str
    name_ds: str
    spat_diag: bool
    latex: bool
    notes: tuple[str, ...]
    source: Source | None = None


class SpatialView(SpatialResult, PathDisplays):
    def __init__(
        self, design: Design, model: Model, analysis: Analysis, labels: Labels
    ) -> None:
        super().__init__(design, model, analysis)
        self._labels, self.name_w, self.name_ds = labels, labels.name_w, labels.name_ds
        self.title = f"SPATIAL FUSION - {words.described(self.pattern, analysis).upper()}"
        moved = cautions.moved_from_pooled(design, analysis.scales, self._fit)
        collinear = cautions.collinear_terms(
            design, self._estimate, smooth=self.pattern == "smooth"
        )
        unknown = unknown_names(design, self._fit)
        self.notes = [
            *labels.notes,
            *words.cautions(design, moved, collinear, unknown, self.pattern, analysis),
        ]

    @cached_property
    def _findings(self) -> SpatialFindings:
        design, analysis, estimate = self._design, self._analysis, self._estimate
        case = (design, analysis, self._evidence, self.pattern)
        verdict, *qualifiers = words.verdict(*case)
        spatial, expected = self._model.errors == "spatial", self._forecast.expected
        return SpatialFindings(
            model="SpatialFusion",
            title=self.title,
            name_w=self.name_w,
            name_ds=self.name_ds,
            design=design,
            clusters=self.clusters,
            membership=self.membership,
            params=self.params,
            params_se=self.params_se,
            regime_names=list(map(str, self.regimes_set)),
            coef_table=self.coef_table,
            observed=tables.unit_means(design, design.y),
            predicted=tables.unit_means(design, expected),
            found=words.described(self.pattern, analysis),
            doubt=words.doubt(*case),
            verdict=verdict,
            errors=errors_text(self.pattern, spatial),
            notes=self.notes,
            latex=self._labels.latex,
            pattern=self.pattern,
            qualifiers=qualifiers,
            analysis=analysis,
            evidence=self.evidence,
            varies=self.varies,
            ratios=self.ratios,
            spatial_effect=estimate.effect,
            noise=estimate.noise,
            noise_shares=cautions.noise_shares(estimate.noise),
            spatial=spatial,
            residuals=cautions.describe_residuals(
                design, analysis.scales, estimate, expected, self._labels.spat_diag
            ),
            r2=self.pr2,
            logll=self.logll,
        )

    @cached_property
    def summary(self) -> str:
        """The report: the verdict and the evidence, and then spreg's layout."""
        return spatial_report(self._findings)

    def to_frame(self, by: str = "row") -> pd.DataFrame:
        """Tabulate the results with their uncertainty, ready to join.

        Parameters
        ----------
        by : {"row", "unit"}
            A line for each input row, or for each unit of ``w``. They differ only with
            ``unit``; a unit's fitted values are then the means of its rows'.

        Returns
        -------
        DataFrame
            ``regime``; ``predy`` with a 95% interval for the expected outcome, and ``u``;
            ``params`` and ``params_se`` with the prefixes ``b_`` and ``se_``;
            ``membership``, the probability of the unit's own regime; the spatial effect and
            its error; and for counts the columns of ``rates``.
        """
        check_choice("by", by, ("row", "unit"))
        parts = [
            pd.Series(self.clusters, self.params.index, name="regime"),
            self.params.add_prefix("b_"),
            self.params_se.add_prefix("se_"),
            self.membership.max(axis=1).rename("membership"),
            self.spatial_effect,
            self.spatial_effect_se,
        ]
        return tables.result_table(
            self._design, pd.concat(parts, axis=1), self._forecast, by_row=by == "row"
        )

    def __repr__(self) -> str:
        p = self.regime_test.p
        test = "no test" if pd.isna(p) else words.p_value(p)
        return (
            f"<SpatialFusion: {self.name_y}, n = {self.n}, "
            f"{words.described(self.pattern, self._analysis)}, {test}>"
        )

    def _repr_html_(self) -> str:
        return html_report(self._findings, f"n = {self.n:,}, {self._findings.found}")
