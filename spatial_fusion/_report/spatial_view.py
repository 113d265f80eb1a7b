"""How a spatial fit shows itself: its report, its table and its maps."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._inference import cautions, tables
from .._inference.analysis import Analysis, Model
from .._inference.effects import unknown_names
from .._inference.result import SpatialResult
from .._inputs.design import Design
from .._inputs.encoding import CONSTANT
from .._inputs.geometry import shapes_of
from .._inputs.places import place_shapes
from .._inputs.source import Source
from .._support.checks import check_choice
from .._support.storage import stored_as
from . import files
from . import spatial_words as words
from .html import html_report
from .layer_files import side_files
from .path_display import PathDisplays
from .spatial_summary import SpatialFindings, errors_text, spatial_report
from .staging import staged

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
        if self.pattern == "smooth" and tables.effect_is_at_zero(design, self._estimate):
            self.notes.append(
                "In this stored fit, spatial_effect is the level where the varying columns "
                "are zero. Fit again for the level at their means."
            )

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
            regime_names=words.regime_names(self.pattern, self.regimes_set),
            coef_table=self.coef_table,
            observed=tables.unit_means(design, design.y),
            table=self.to_frame("unit"),
            shapes=place_shapes(design, self._labels.source),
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

    def _found_columns(self) -> list[str]:
        if self.nr > 1:
            return ["regime"]
        if self.pattern == "constant":
            return ["spatial_effect" if self._model.errors == "spatial" else "u"]
        slopes = self.params.drop(columns=CONSTANT, errors="ignore")
        clearest = (slopes.std() / self.params_se[slopes.columns].mean()).round(9)
        return [
            f"b_{term}"
            for term in clearest.sort_values(ascending=False, kind="stable").index
        ]

    def plot_evidence(self, *, ax: Axes | None = None, figsize: Any = None) -> Axes:
        """Plot each pattern's score against the best, with two standard errors.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        figsize : tuple, optional
            As in geopandas.

        Returns
        -------
        Axes
        """
        from .charts import plot_evidence

        p = self.regime_test.p
        test = "not tested" if pd.isna(p) else words.p_value(p)
        return plot_evidence(
            self.evidence,
            self.pattern,
            f"{self.name_y}: test of constant slopes, {test}",
            ax,
            figsize,
        )

    def to_file(
        self,
        path: str | os.PathLike[str],
        gdf: Any = None,
        *,
        by: str = "row",
        layer: str | None = None,
    ) -> None:
        """Write :meth:`to_frame`, with the ids and the shapes, in the input's order.

        A file of that name is replaced, and only once the new one is whole. In a
        GeoPackage only one layer is, and the others stay.

        Parameters
        ----------
        path : str or path
            Its suffix gives the format: ``.gpkg``, ``.geojson`` (in degrees), ``.parquet``,
            ``.shp`` or ``.csv``. A shapefile's names are cut to ten bytes and kept
            distinct, and a ``_fields.csv`` beside it gives them in full. In a CSV file,
            text that a spreadsheet would run gets a leading apostrophe.
        gdf : GeoDataFrame or GeoSeries, optional
            The units' shapes. After :func:`fit` they are known.
        by : {"row", "unit"}
            As in :meth:`to_frame`.
        layer : str, optional
            The layer of a GeoPackage to add or replace. By default it is called after the
            file, and replaces only earlier results.
        """
        path = Path(path).expanduser()
        with staged(path.parent, side_files(path)) as scratch:
            self._write_table(path, gdf, by, layer, scratch)

    def _write_table(
        self, path: Path, gdf: Any, by: str, layer: str | None, scratch: Path
    ) -> None:
        design, source, by_row = self._design, self._labels.source, by == "row"
        table = files.with_ids(design, self.to_frame(by), by_row)
        shapes = (
            self._findings.shapes
            if gdf is None
            else shapes_of(gdf, design, "gdf", "the fit")
        )
        if by_row and shapes is not None:
            shapes = (
                source.geometry if gdf is None and source else shapes.iloc[design.units]
            )
        files.write_table(table, shapes, path, layer, scratch)

    def to_html(self, path: str | os.PathLike[str], gdf: Any = None) -> None:
        """Write one page that opens offline: the verdict, the tables and the maps.

        Parameters
        ----------
        path : str or path
            The file, which is replaced once the new one is whole.
        gdf : GeoDataFrame or GeoSeries, optional
            The units' shapes. After :func:`fit` they are known; with none there are no
            maps.
        """
        self._write_page(Path(path).expanduser(), self._pictures(gdf))

    def _write_page(self, path: Path, pictures: dict[str, bytes]) -> None:
        from .page import page

        with staged(path.parent) as scratch:
            (scratch / path.name).write_text(
                page(self._findings, self.summary, pictures), "utf-8"
            )

    def _pictures(self, gdf: Any = None) -> dict[str, bytes]:
        """The maps and plots that this pattern calls for, as PNG files by title."""
        import matplotlib.pyplot as plt

        from .page import as_png

        maps: dict[str, Callable[[], Any]] = {}
        if gdf is not None or self._findings.shapes is not None:
            maps["Map"] = lambda: self.plot(gdf)
            if self.nr > 1:
                maps["Slopes"] = lambda: self.plot_params(gdf)[0]
            if self.pattern == "regimes":
                maps["Membership"] = lambda: self.plot_membership(gdf)
            if self.pattern != "constant" and self._model.errors == "spatial":
                maps["Spatial effect"] = lambda: self.plot(gdf, column="spatial_effect")
            if self.rates is not None:
                rate = "standardised" if "standardised" in self.rates else "rate"
                maps["Rates"] = lambda: self.plot(gdf, column=rate)
        maps |= {
            "Coefficients": lambda: self.plot_coefficients()[0],
            "Scores": self.plot_evidence,
        }
        pictures = {}
        for title, draw in maps.items():
            with plt.ioff():
                figure = draw().figure
            pictures[title] = as_png(figure)
            plt.close(figure)
        return pictures

    def __repr__(self) -> str:
        p = self.regime_test.p
        test = "no test" if pd.isna(p) else words.p_value(p)
        return (
            f"<SpatialFusion: {self.name_y}, n = {self.n}, "
            f"{words.described(self.pattern, self._analysis)}, {test}>"
        )

    def _repr_html_(self) -> str:
        return html_report(self._findings, f"n = {self.n:,}, {self._findings.found}")
