"""The pictures and tables that both models have."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd

from .._data.geography.geometry import absent, are_polygons
from .._data.geography.layout import shapes_of
from .._inference.bootstrap import Bootstrap
from .._support.checks import check_choice, check_flag
from .._support.messages import first_few, warn
from .._support.typing import Array
from ..exceptions import SpatialFusionWarning
from . import regime_table
from .findings import Findings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .maps.classes import Classifier
    from .maps.layers import Layer

Column: TypeAlias = str | pd.Series | pd.DataFrame | None
# Each panel's values, or None where its name is that of a column of the results.
Panels: TypeAlias = Mapping[str, pd.DataFrame | None]
_TITLES = {
    "predy": "Predicted",
    "u": "Residual",
    "spatial_effect": "Spatial effect",
    "level": "Level",
    "rate": "Smoothed rate",
    "standardised": "Standardised rate",
    "membership": "Probability of the assigned regime",
    "exceedance": "Probability of exceeding the overall rate",
}
_OF_A_TERM = {
    "me_se_": "Standard error of the marginal effect of",
    "me_": "Marginal effect of",
    "rate_me_": "Marginal effect on the rate of",
    "direct_se_": "Standard error of the direct effect of",
    "indirect_se_": "Standard error of the indirect effect of",
    "total_se_": "Standard error of the total effect of",
    "direct_": "Direct effect of",
    "indirect_": "Indirect effect of",
    "total_": "Total effect of",
}


def _title(column: str) -> str:
    for prefix, text in _OF_A_TERM.items():
        if column.startswith(prefix):
            return f"{text} {column.removeprefix(prefix)}"
    return _TITLES.get(column, column)


class Displays(ABC):
    """Units that were not fitted are hatched. A doubtful result says so in every title."""

    @property
    @abstractmethod
    def _findings(self) -> Findings: ...

    @abstractmethod
    def bootstrap(self) -> Bootstrap: ...

    def _found_panels(self) -> Panels:
        """What shows the finding, the most telling first."""
        return {"regime": None}

    def plot(
        self,
        gdf: Any = None,
        *,
        column: Column = None,
        scheme: str | None = None,
        k: int = 6,
        classification_kwds: dict[str, Any] | None = None,
        ax: Axes | None = None,
        figsize: Any = None,
        cmap: Any = None,
    ) -> Axes:
        """Map what was found: a panel for each partition and each surface.

        A constant slope has none. With nothing else to show, it is the spatial effect.

        Parameters
        ----------
        gdf : GeoDataFrame or GeoSeries, optional
            The units' shapes, matched by id, or by position if either side has no ids.
            After :func:`fit` they are known. A map in degrees is projected if it crosses
            the 180th meridian, or if it has Alaska or Hawaii, which become insets.
        column : str, Series or DataFrame, optional
            Map this column of ``params`` or of :meth:`to_frame` instead, or these values,
            such as ``slopes(by="unit")`` or ``predict(grid)``. Values that are indexed as
            ``gdf`` is are drawn on its shapes, which need not be the fit's.
        scheme, k, classification_kwds : optional
            The classes, as in :meth:`plot_params`.
        ax : Axes, optional
            Where to draw. Of several panels it gets the first.
        figsize, cmap : optional
            As in geopandas.

        Returns
        -------
        Axes
            The first, if there are several. Its ``figure`` holds them all.
        """
        from .maps.classes import Classifier
        from .maps.static import draw

        classify = Classifier(scheme, k, classification_kwds or {})
        shapes, used, panels = self._placed(gdf, column)
        found = [
            self._panel(name, table, classify, cmap)
            for name, table in [*panels.items()][: None if ax is None else 1]
        ]
        return draw(shapes, used, found, ax, figsize)[0]

    def _placed(self, gdf: Any, column: Column) -> tuple[gpd.GeoSeries, Array, Panels]:
        """Return the shapes, which of them were fitted, and what each panel shows."""
        from .maps import given

        design = self._findings.design
        if column is None or isinstance(column, str):
            panels = self._found_panels() if column is None else {column: None}
            return self._shapes(gdf), design.observed, panels
        return given.placed(design, gdf, column, self._shapes)

    def _panel(
        self, name: str, table: pd.DataFrame | None, classify: Classifier, cmap: Any
    ) -> Layer:
        from .maps import given

        if table is None:
            return self._layer(name, classify, cmap)
        title = self._findings.titled(f"{self._findings.design.name_y}: {name}".strip(": "))
        return given.layer(title, table, classify, cmap)

    def plot_params(
        self,
        gdf: Any = None,
        terms: Any = None,
        *,
        scheme: str | None = None,
        k: int = 6,
        classification_kwds: dict[str, Any] | None = None,
        ax: Any = None,
        figsize: Any = None,
        cmap: Any = None,
    ) -> Array:
        """Map each varying coefficient, on a diverging scale centred on zero.

        A dot marks what is distinct from zero or, where most values are, a cross marks
        what is not. The false discovery rate is 5% for each map, and for regimes it takes
        their number as given. Unless ``cmap`` is given, a map of both signs has lines over
        the areas of its rarer sign, so that it can be printed in grey.

        Parameters
        ----------
        gdf : GeoDataFrame or GeoSeries, optional
            The units' shapes. After :func:`fit` they are known.
        terms : str or list of str, optional
            Columns of ``params``; by default all.
        scheme : str, optional
            A mapclassify classifier, such as ``"FisherJenks"``. By default the classes are
            even steps or, for skewed values, quantiles. A class that would span zero is
            split there.
        k : int, default 6
            The number of classes. With no more regimes than this, each is its own class.
        classification_kwds : dict, optional
            For the classifier, as in geopandas: ``{"bins": [...]}`` for ``"UserDefined"``.
        ax : Axes or sequence of Axes, optional
            One for each term.
        figsize, cmap : optional
            As in geopandas.

        Returns
        -------
        ndarray of Axes
        """
        from .maps.classes import Classifier
        from .maps.layers import coefficients

        classifier = Classifier(scheme, k, classification_kwds or {})
        found = [
            coefficients(self._findings, term, classifier, cmap)
            for term in self._terms(terms)
        ]
        return self._draw(gdf, found, ax, figsize)

    def plot_membership(
        self,
        gdf: Any = None,
        regime: int | None = None,
        *,
        ax: Axes | None = None,
        figsize: Any = None,
        cmap: Any = None,
    ) -> Axes:
        """Map how sure the assignment of each unit is.

        Parameters
        ----------
        gdf : GeoDataFrame or GeoSeries, optional
            The units' shapes. After :func:`fit` they are known.
        regime : int, optional
            Map the probability of this regime; by default, of each unit's own.
        ax : Axes, optional
            Where to draw.
        figsize, cmap : optional
            As in geopandas.

        Returns
        -------
        Axes
        """
        from .maps.classes import Classifier
        from .maps.layers import probabilities

        found = self._findings
        if regime is None:
            return self._draw(
                gdf, [self._layer("membership", Classifier(), cmap)], ax, figsize
            )[0]
        if regime not in range(found.nr):
            raise ValueError(f"regime must be from 0 to {found.nr - 1}; got {regime!r}.")
        title = found.titled(f"Probability of regime {regime}")
        return self._draw(
            gdf,
            [probabilities(found.membership[regime].to_numpy(), title, cmap)],
            ax,
            figsize,
        )[0]

    def plot_coefficients(
        self,
        terms: Any = None,
        *,
        bootstrap: Bootstrap | None = None,
        ax: Any = None,
        figsize: Any = None,
        cmap: Any = None,
    ) -> Array:
        """Plot each regime's coefficients with their intervals.

        Parameters
        ----------
        terms : str or list of str, optional
            Columns of ``params``; by default all.
        bootstrap : Bootstrap, optional
            Use its intervals, which include the search. Without it they are 95% intervals
            that take the regimes as given, and the title says so.
        ax : sequence of Axes, optional
            One for each term.
        figsize, cmap : optional
            As in geopandas.

        Returns
        -------
        ndarray of Axes
        """
        from .charts import plot_intervals

        found = self._findings
        table, about = (
            regime_table.table(found, bootstrap),
            regime_table.about(found, bootstrap),
        )
        return plot_intervals(found, table, self._terms(terms), about, ax, figsize, cmap)

    def regime_table(
        self, bootstrap: Bootstrap | None = None, *, latex: bool = False
    ) -> pd.DataFrame | str:
        """Tabulate regimes by terms, with intervals that include the search.

        Parameters
        ----------
        bootstrap : Bootstrap, optional
            From :meth:`bootstrap`, which is called if this is left out: 200 refits.
        latex : bool, default False
            Give a ``tabular`` for a paper, with the global terms and a closing note.

        Returns
        -------
        DataFrame or str
            A row for each regime: its number of ``units``, and for each varying term the
            ``estimate``, ``lower`` and ``upper``.
        """
        check_flag("latex", latex)
        bootstrap = self.bootstrap() if bootstrap is None else bootstrap
        return (regime_table.as_latex if latex else regime_table.table)(
            self._findings, bootstrap
        )

    def explore(
        self,
        gdf: Any = None,
        *,
        column: Column = None,
        scheme: str | None = None,
        k: int = 6,
        classification_kwds: dict[str, Any] | None = None,
        cmap: Any = None,
        tiles: Any = None,
        tooltip: str | Sequence[str] = (),
    ) -> Any:
        """Make a web map of what was found, with each unit's value in a tooltip.

        Whoever gets the page gets all that it holds. So it holds only the shapes, the
        column mapped (for regimes, with their slopes) and, for areas, their ids. It needs
        folium, from the ``explore`` extra.

        Parameters
        ----------
        gdf : GeoDataFrame or GeoSeries, optional
            The units' shapes, with a CRS. After :func:`fit` they are known.
        column, scheme, k, classification_kwds, cmap : optional
            As in :meth:`plot`. Of several panels, it draws the first.
        tiles : str or TileProvider, optional
            A base map, as in folium. There is none by default, since OpenStreetMap blocks
            pages opened from a file, which send no Referer, and CARTO asks for a key.
        tooltip : str or list of str, optional
            More to show: columns of :meth:`to_frame`, ``"id"``, or the outcome by its name.

        Returns
        -------
        folium.Map
        """
        from .maps.classes import Classifier
        from .maps.interactive import folium_map

        m, design = self._findings, self._findings.design
        classify = Classifier(scheme, k, classification_kwds or {})
        shapes, used, panels = self._placed(gdf, column)
        first, table = next(iter(panels.items()))
        layer = self._panel(first, table, classify, cmap)
        if table is not None and column is not None:
            if len(tooltip):
                raise ValueError(
                    "tooltip needs column to be a name. Add to the table instead."
                )
            return folium_map(shapes, table, layer, used, tiles)
        known = {
            design.name_y: m.observed,
            **m.params,
            **m.table,
            "id": design.ids.map(str),
            **({} if table is None else {first: table["estimate"]}),
        }
        names = [*["id"] * are_polygons(shapes[~absent(shapes)].array), first]
        if first == "regime":
            names += ["membership", *(f"b_{term}" for term in m.params)]
        names += [tooltip] if isinstance(tooltip, str) else tooltip
        for name in names:
            check_choice("tooltip", name, known)
        facts = pd.DataFrame({name: np.asarray(known[name]) for name in names})
        facts = facts.rename(columns={f"b_{term}": f"slope: {term}" for term in m.params})
        return folium_map(shapes, facts, layer, used, tiles)

    def _layer(self, column: str, classifier: Classifier, cmap: Any) -> Layer:
        from .maps import layers

        found = self._findings
        check_choice("column", column, [*found.table, *found.params])
        if column == "regime":
            return layers.regimes(found.clusters, found.regime_names, found.caption, cmap)
        term = column.removeprefix("b_") if column in found.table else column
        if term in found.params and (term != column or column not in found.table):
            return layers.coefficients(found, term, classifier, cmap)
        values = found.table[column].to_numpy(float)
        return self._values(values, column, found.design.name_y, classifier, cmap)

    def _values(
        self, values: Array, column: str, about: str, classifier: Classifier, cmap: Any
    ) -> Layer:
        from .maps import layers

        if column in ("rate", "standardised"):
            title = f"{about}: {_title(column).lower()}"
            family = self._findings.design.family_record
            layer = layers.rates(
                values, classifier, title, cmap, family.ratio == "Rate ratio"
            )
            return replace(layer, title=self._findings.titled(layer.title))
        title = self._findings.titled(f"{_title(column)}, {about}")
        if column == "exceedance":
            return layers.exceedance(values, title, cmap)
        if column == "membership":
            return layers.probabilities(values, title, cmap)
        return layers.numbers(
            values,
            classifier,
            title,
            cmap,
            signed=column in ("u", "spatial_effect", "level"),
        )

    def _terms(self, terms: Any) -> list[str]:
        known = list(self._findings.params.columns)
        chosen = (
            known if terms is None else [terms] if isinstance(terms, str) else list(terms)
        )
        for term in chosen or [None]:
            check_choice("terms", term, known)
        return chosen

    def _draw(self, gdf: Any, layers: Sequence[Layer], ax: Any, figsize: Any) -> Array:
        from .maps.static import draw

        return draw(self._shapes(gdf), self._findings.design.observed, layers, ax, figsize)

    def _shapes(self, gdf: Any) -> gpd.GeoSeries:
        design, shapes = self._findings.design, self._findings.shapes
        if gdf is None and shapes is None:
            raise TypeError(
                "This fit has no geometry. Pass gdf, the units' shapes, or fit with "
                "spatial_fusion.fit."
            )
        if gdf is not None:
            shapes = shapes_of(gdf, design, "gdf", "the fit")
        if absent(shapes).any():
            warn(
                f"There is no geometry at ids {first_few(design.ids[absent(shapes)])}, so "
                "the map leaves them out.",
                SpatialFusionWarning,
            )
        return shapes
