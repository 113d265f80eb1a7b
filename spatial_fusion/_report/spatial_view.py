"""How a spatial fit shows itself: its report, its table and its maps."""

from __future__ import annotations

import os
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._data.encoding import CONSTANT
from .._data.geography.layout import shapes_of
from .._data.read.labels import find
from .._inference.quantities.scenarios import Scenarios
from .._support.checks import check_choice
from .._support.messages import first_few
from .._support.typing import Array
from .display import Column, Panels
from .files import tables as files
from .files.staging import Stage, staged
from .html import html_report
from .path_display import PathDisplays
from .sections import spatial_words as words
from .sections.spatial_summary import full_report, spatial_report
from .spatial_record import SpatialFindings
from .text import Printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .maps.classes import Classifier
    from .maps.layers import Layer

_PLOTTED = 40_000  # predictions for one curve, beyond which the eye sees no difference


class SpatialDisplays(PathDisplays):
    """It reads the findings, and knows nothing of how they were reached."""

    @property
    @abstractmethod
    def _findings(self) -> SpatialFindings: ...

    @abstractmethod
    def to_frame(self, by: str = "row") -> pd.DataFrame: ...

    @abstractmethod
    def _effect(self, term: str, values: None, level: float, most: int) -> pd.DataFrame: ...

    @property
    @abstractmethod
    def _scenarios(self) -> Scenarios: ...

    @cached_property
    def summary(self) -> str:
        """The report: what was found, and then spreg's layout and the usual models."""
        return spatial_report(self._findings)

    @cached_property
    def full_summary(self) -> str:
        """That report with the scores, the components, the noise and every dummy."""
        return full_report(self._findings)

    @property
    def methods(self) -> str:
        """A paragraph for a paper's methods section, which describes this fit."""
        return Printable(self._findings.methods)

    def _found_panels(self) -> Panels:
        found = self._findings
        steps = ["regime"] * (found.nr > 1)
        if len(found.groups) > 1:
            steps = [f"regime_{terms[0]}" for terms in found.groups]
        level = [f"regime_{CONSTANT}"] * (CONSTANT in found.partitions)
        shifts = (
            s.column for t, s in found.shifts.items() if found.patterns[t] == "smooth"
        )
        slopes = {
            **dict.fromkeys(steps),
            **found.local_effects,
            **dict.fromkeys([*(f"b_{name}" for name in found.surfaces), *shifts]),
        }
        # What is sure comes before what is in doubt.
        surer = found.doubt and not found.doubts.get(CONSTANT)
        panels = dict.fromkeys(level * bool(surer)) | slopes | dict.fromkeys(level)
        plain = ["standardised", "rate", "spatial_effect" if found.spatial else "u"]
        return panels or {next(name for name in plain if name in found.table): None}

    def _layer(self, column: str, classifier: Classifier, cmap: Any) -> Layer:
        from .maps.term_layers import found_layer

        found = found_layer(self._findings, column, classifier, cmap)
        return found or super()._layer(column, classifier, cmap)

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

        found = self._findings
        p = found.analysis.test.p
        test = "not tested" if pd.isna(p) else words.p_value(p)
        return plot_evidence(
            found.evidence,
            found.pattern,
            f"{found.design.name_y}: test of constant slopes, {test}",
            ax,
            figsize,
        )

    def plot_effects(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        ax: Any = None,
        figsize: Any = None,
    ) -> Array:
        """Plot each term's :meth:`effect`, with its 95% interval and the values fitted.

        In a panel, each slope's path over time follows, unless ``ax`` is given.

        Parameters
        ----------
        terms : str or list of str, optional
            By default, every numeric column and part. For counts, curves are rates.
        ax : sequence of Axes, optional
            One for each term.
        figsize : tuple, optional
            As in geopandas.

        Returns
        -------
        ndarray of Axes
        """
        from .charts import plot_curves

        design = self._findings.design
        names = (
            [terms]
            if isinstance(terms, str)
            else self._scenarios.numbers
            if terms is None
            else terms
        )
        if not len(names):
            raise ValueError("There is no numeric column or part to plot. See coef_table.")
        curves = {
            name: (
                self._effect(name, None, 0.95, _PLOTTED),
                self._scenarios.values(name).to_numpy(),
            )
            for name in names
        }
        title = f"{design.name_y}: one rule for the whole map, with 95% intervals"
        if self._findings.pattern != "constant":
            title = f"{design.name_y}: the mean curves over the map, with 95% intervals"
        scale = "Rate of a typical row" if design.family_record.ratio else "Effect"
        found, paths = self._findings, {}
        if found.time_paths is not None and ax is None:
            terms = found.time_paths.index.unique(0)
            for name in (t for t in terms if {t, *self._scenarios.behind(t)} & {*names}):
                said = "changes" if name in found.changing else "no clear change"
                paths[f"{name}: {said}"] = found.time_paths.xs(name)
        return plot_curves(curves, paths, (title, scale), ax, figsize)

    def plot(
        self,
        gdf: Any = None,
        *,
        column: Column = None,
        period: Any = None,
        scheme: str | None = None,
        k: int = 6,
        classification_kwds: dict[str, Any] | None = None,
        ax: Axes | None = None,
        figsize: Any = None,
        cmap: Any = None,
    ) -> Axes:
        """Map what was found: a panel for each partition and each surface.

        A constant slope has none. With nothing else to show, it is the smoothed rate or
        the spatial effect.

        Parameters
        ----------
        gdf, column, scheme, k, classification_kwds, ax, figsize, cmap : optional
            As in :meth:`FusionRegimes.plot`.
        period : optional
            In a panel, map this period's ``column`` of ``to_frame("period")``: by default
            its level or, for counts, its rate.

        Returns
        -------
        Axes
            The first, if there are several. Its ``figure`` holds them all.
        """
        from .maps.classes import Classifier

        if period is None:
            return super().plot(
                gdf,
                column=column,
                scheme=scheme,
                k=k,
                classification_kwds=classification_kwds,
                ax=ax,
                figsize=figsize,
                cmap=cmap,
            )
        if not (column is None or isinstance(column, str)):
            raise TypeError("With period, column is a name. Or select the table's period.")
        table = self.to_frame("period")
        periods = table.index.unique(1)
        if (at := find(periods, [period])[0]) < 0:
            raise ValueError(
                f"period must be one of {first_few(periods, 20)}; got {period!r}."
            )
        column = column or next(n for n in ("standardised", "rate", "level") if n in table)
        check_choice("column", column, list(table))
        about = f"{self._findings.design.name_y} in {period}"
        values = table[column].to_numpy()[at :: len(periods)]
        classify = Classifier(scheme, k, classification_kwds or {})
        layer = self._values(values, column, about, classify, cmap)
        return self._draw(gdf, [layer], ax, figsize)[0]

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
        by : {"row", "unit", "period"}
            As in :meth:`to_frame`.
        layer : str, optional
            The layer of a GeoPackage to add or replace. By default it is called after the
            file, and replaces only earlier results that nobody has edited.
        """
        path = Path(path).expanduser()
        with staged(path) as stage:
            self._write_table(path, gdf, by, layer, stage)

    def _write_table(
        self, path: Path, gdf: Any, by: str, layer: str | None, stage: Stage
    ) -> None:
        design, own, by_row = self._findings.design, self._findings.row_shapes, by == "row"
        taken = [*self._findings.data_columns, *map(str, getattr(gdf, "columns", ()))]
        table = files.with_ids(design, self.to_frame(by), by_row, taken)
        shapes = (
            self._findings.shapes
            if gdf is None
            else shapes_of(gdf, design, "gdf", "the fit")
        )
        if by_row and shapes is not None:
            shapes = own if gdf is None and own is not None else shapes.iloc[design.units]
        if by == "period" and shapes is not None:
            shapes = shapes.iloc[np.arange(len(table)) * len(shapes) // len(table)]
        files.write_table(table, shapes, path, layer, stage)

    def to_html(self, path: str | os.PathLike[str], gdf: Any = None) -> None:
        """Write one page that opens offline: the findings, the maps and the full report.

        Parameters
        ----------
        path : str or path
            The file, which is replaced once the new one is whole.
        gdf : GeoDataFrame or GeoSeries, optional
            The units' shapes. After :func:`fit` they are known; with none there are no
            maps.
        """
        path = Path(path).expanduser()
        with staged(path) as stage:
            (stage.scratch / path.name).write_text(self._page(self._pictures(gdf)), "utf-8")

    def _page(self, pictures: dict[str, bytes]) -> str:
        from .files.page import page

        return page(self._findings, self.full_summary, pictures)

    def _pictures(self, gdf: Any = None) -> dict[str, bytes]:
        """The maps and plots that this pattern calls for, as PNG files by title."""
        import matplotlib.pyplot as plt

        from .files.page import as_png

        found = self._findings
        maps: dict[str, Callable[[], Any]] = {}
        if gdf is not None or found.shapes is not None:
            maps["Map"] = lambda: self.plot(gdf)
            if found.nr > 1:
                maps["Slopes"] = lambda: self.plot_params(gdf)[0]
            if found.pattern == "regimes":
                maps["Membership"] = lambda: self.plot_membership(gdf)
            if found.spatial and "spatial_effect" not in self._found_panels():
                maps["Spatial effect"] = lambda: self.plot(gdf, column="spatial_effect")
            rate = "standardised" if "standardised" in found.table else "rate"
            if rate in found.table:
                maps["Rates"] = lambda: self.plot(gdf, column=rate)
        bent = {term for bend in found.bends for term in bend.terms}
        shown = {
            n for term in (*bent, *found.changing) for n in self._scenarios.behind(term)
        }
        shown |= set(found.changing)
        if names := [name for name in self._scenarios.numbers if name in shown]:
            maps["Effects"] = lambda: self.plot_effects(names)[0]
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

    def _repr_html_(self) -> str:
        found = self._findings
        about = f"n = {found.design.used.sum():,}, {found.found}"
        return html_report(found, about)
