"""The picture methods that both models have."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd

from .._inputs.geometry import absent, read_geometry
from .._support.checks import check_choice
from .._support.messages import first_few, warn
from .._support.typing import Array
from ..exceptions import SpatialFusionWarning
from .findings import Findings
from .interactive import folium_map

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .maps import Canvas


class Displays(ABC):
    """Maps and plots. Units that were not fitted are hatched, in their regime's colour."""

    @property
    @abstractmethod
    def _findings(self) -> Findings: ...

    def plot(self, gdf: Any, *, ax: Axes | None = None) -> Axes:
        """Map the regimes.

        Parameters
        ----------
        gdf : GeoDataFrame or GeoSeries
            The units' shapes, matched by id, or by position if either side has no ids. A
            map in degrees that crosses the 180th meridian is projected, and Alaska and
            Hawaii become insets.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Axes
        """
        canvas, axes = self._canvas(gdf, 1, ax)
        return canvas.regimes(axes[0], self._findings.clusters, self._findings.caption)

    def plot_params(
        self,
        gdf: Any,
        terms: Any = None,
        *,
        scheme: str = "FisherJenks",
        k: int = 6,
        classification_kwds: dict[str, Any] | None = None,
        ax: Any = None,
    ) -> Array:
        """Map each varying coefficient, on a diverging scale centred on zero.

        Parameters
        ----------
        gdf : GeoDataFrame or GeoSeries
            The units' shapes.
        terms : str or list of str, optional
            Columns of ``params``; by default all.
        scheme : str, default "FisherJenks"
            A mapclassify classifier. A class that would span zero is split there.
        k : int, default 6
            The number of classes. With no more regimes than this, each is its own class.
        classification_kwds : dict, optional
            For the classifier, as in geopandas: ``{"bins": [...]}`` for ``"UserDefined"``.
        ax : Axes or sequence of Axes, optional
            One for each term.

        Returns
        -------
        ndarray of Axes
        """
        from .classes import Classifier

        classifier = Classifier(scheme, k, classification_kwds or {})
        terms = self._terms(terms)
        canvas, axes = self._canvas(gdf, len(terms), ax)
        for axis, term in zip(axes, terms, strict=True):
            values = self._findings.params[term].to_numpy()
            canvas.coefficients(axis, values, classifier, term + self._findings.doubt)
        return axes

    def plot_membership(
        self, gdf: Any, regime: int | None = None, *, ax: Axes | None = None
    ) -> Axes:
        """Map how sure the assignment of each unit is.

        Parameters
        ----------
        gdf : GeoDataFrame or GeoSeries
            The units' shapes.
        regime : int, optional
            Map the probability of this regime; by default, of each unit's own.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Axes
        """
        m = self._findings
        if regime is None:
            values, title = m.membership.max(axis=1), "Probability of the assigned regime"
        elif regime in range(m.nr):
            values, title = m.membership[regime], f"Probability of regime {regime}"
        else:
            raise ValueError(f"regime must be from 0 to {m.nr - 1}; got {regime!r}.")
        canvas, axes = self._canvas(gdf, 1, ax)
        return canvas.probabilities(axes[0], values.to_numpy(), title)

    def explore(self, gdf: Any, *, tiles: Any = None) -> Any:
        """Make a web map of the regimes, with each unit's results in a tooltip.

        It needs folium, from the ``explore`` extra.

        Parameters
        ----------
        gdf : GeoDataFrame or GeoSeries
            The units' shapes, with a CRS.
        tiles : str or TileProvider, optional
            A base map, as in folium. There is none by default, since OpenStreetMap blocks
            pages opened from a file, which send no Referer, and CARTO asks for a key.

        Returns
        -------
        folium.Map
        """
        m, design = self._findings, self._findings.design
        shapes = self._shapes(gdf)
        about = [
            ("id", list(map(str, design.ids))),
            ("regime", m.clusters),
            ("probability", m.membership.max(axis=1)),
            (design.name_y, m.observed),
            ("predicted", m.predicted),
            *(
                (f"slope: {term}" if term != "CONSTANT" else term, m.params[term])
                for term in m.params
            ),
        ]
        facts = pd.concat(
            [pd.Series(np.asarray(values), name=name) for name, values in about], axis=1
        )
        return folium_map(
            shapes, facts, m.clusters, design.used, self._findings.caption, tiles
        )

    def _terms(self, terms: Any) -> list[str]:
        known = list(self._findings.params.columns)
        chosen = (
            known if terms is None else [terms] if isinstance(terms, str) else list(terms)
        )
        for term in chosen or [None]:
            check_choice("terms", term, known)
        return chosen

    def _canvas(self, gdf: Any, count: int, ax: Any) -> tuple[Canvas, Array]:
        from .maps import Canvas, panels

        return Canvas(self._shapes(gdf), self._findings.design.used), panels(count, ax)

    def _shapes(self, gdf: Any) -> gpd.GeoSeries:
        design = self._findings.design
        shapes = read_geometry(
            gdf, design.ids, "gdf", "the fit", index=design.index, needed=False
        )
        if absent(shapes).any():
            warn(
                f"gdf has no geometry at ids {first_few(design.ids[absent(shapes)])}, so "
                "the map leaves them out.",
                SpatialFusionWarning,
            )
        return shapes
