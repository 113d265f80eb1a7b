"""The picture methods of ``FusionRegimes``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from .._inputs.geometry import read_geometry
from .._support.checks import check_choice, check_count
from .._support.messages import counted
from .._support.typing import Array
from .interactive import folium_map
from .verdict import is_weak

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._inference.sensitivity import Sensitivity
    from ..model import FusionRegimes
    from .maps import Canvas


class Displays:
    """Maps and plots. Units that were not fitted are hatched, in their regime's colour."""

    @property
    def _model(self) -> FusionRegimes:
        return cast("FusionRegimes", self)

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
        return canvas.regimes(axes[0], self._model.clusters, self._caption())

    def plot_params(
        self,
        gdf: Any,
        terms: Any = None,
        *,
        scheme: str = "FisherJenks",
        k: int = 6,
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
        ax : Axes or sequence of Axes, optional
            One for each term.

        Returns
        -------
        ndarray of Axes
        """
        from mapclassify import CLASSIFIERS

        known = {name.lower(): name for name in CLASSIFIERS}
        scheme = known.get(str(scheme).lower().replace("_", ""), scheme)
        check_choice("scheme", scheme, CLASSIFIERS)
        check_count("k", k, least=2)
        terms = self._terms(terms)
        canvas, axes = self._canvas(gdf, len(terms), ax)
        for axis, term in zip(axes, terms, strict=True):
            values = self._model.params[term].to_numpy()
            canvas.coefficients(axis, values, scheme, k, term + self._doubt())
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
        m = self._model
        if regime is None:
            values, title = m.membership.max(axis=1), "Probability of the assigned regime"
        elif regime in m.regimes_set:
            values, title = m.membership[regime], f"Probability of regime {regime}"
        else:
            raise ValueError(f"regime must be from 0 to {m.nr - 1}; got {regime!r}.")
        canvas, axes = self._canvas(gdf, 1, ax)
        return canvas.probabilities(axes[0], values.to_numpy(), title)

    def plot_sensitivity(
        self, gdf: Any, result: Sensitivity | None = None, *, ax: Any = None
    ) -> Array:
        """Map the partition at each ``r``, and then how often each unit keeps its regime.

        Parameters
        ----------
        gdf : GeoDataFrame or GeoSeries
            The units' shapes.
        result : Sensitivity, optional
            From :meth:`sensitivity`, which is called if this is left out.
        ax : sequence of Axes, optional
            One for each ``r``, and one more.

        Returns
        -------
        ndarray of Axes
        """
        result = self._model.sensitivity() if result is None else result
        canvas, axes = self._canvas(gdf, len(result.table) + 1, ax)
        for axis, (r, labels) in zip(axes[:-1], result.partitions.items(), strict=True):
            canvas.regimes(axis, labels.to_numpy(), f"r = {r:g}")
        canvas.probabilities(
            axes[-1], result.stability.to_numpy(), "Share of r with the same regime"
        )
        return axes

    def plot_path(self, terms: Any = None, *, ax: Any = None) -> Array:
        """Plot the coefficients at the chosen ``r``, and the criterion, against ``lam``.

        Each line follows a unit, in the colour of its chosen regime.

        Parameters
        ----------
        terms : str or list of str, optional
            Columns of ``params``; by default all.
        ax : sequence of Axes, optional
            One for each term, and one more for the criterion.

        Returns
        -------
        ndarray of Axes
        """
        from .path_plot import plot_path

        m = self._model
        path = m.path[np.isfinite(m.path["lam"])]
        if path.empty:
            raise ValueError(
                "There is no path: no component of w was large enough for ADMM."
            )
        r = path["r"].iloc[0] if np.isnan(m.r) else m.r
        points = [
            m.path_point(row) for row in path.index[(path["r"] == r) | path["r"].isna()]
        ]
        return plot_path(m.path, points, m.clusters, self._terms(terms), ax)

    def explore(self, gdf: Any, *, tiles: Any = "OpenStreetMap") -> Any:
        """Make a web map of the regimes, with each unit's results in a tooltip.

        It needs folium, from the ``explore`` extra.

        Parameters
        ----------
        gdf : GeoDataFrame or GeoSeries
            The units' shapes, with a CRS.
        tiles : str, TileProvider or None, default "OpenStreetMap"
            The base map, as in folium.

        Returns
        -------
        folium.Map
        """
        m, design = self._model, self._model._design
        shapes = read_geometry(gdf, design.ids, "gdf", "the fit")
        about = [
            ("id", list(map(str, design.ids))),
            ("regime", m.clusters),
            ("probability", m.membership.max(axis=1)),
            (m.name_y, design.y),
            ("predicted", m.predict()),
            *(
                (f"slope: {term}" if term != "CONSTANT" else term, m.params[term])
                for term in m.params
            ),
        ]
        facts = pd.concat(
            [pd.Series(np.asarray(values), name=name) for name, values in about], axis=1
        )
        return folium_map(shapes, facts, m.clusters, design.used, self._caption(), tiles)

    def _caption(self) -> str:
        return f"{self._model.name_y}: {counted(self._model.nr, 'regime')}{self._doubt()}"

    def _doubt(self) -> str:
        """A map travels without its report, so its title carries the warning too."""
        test = self._model.regime_test
        if not is_weak(self._model.nr, test):
            return ""
        return " (untested)" if np.isnan(test.p) else f" (weak evidence, p = {test.p:.2f})"

    def _terms(self, terms: Any) -> list[str]:
        known = list(self._model.params.columns)
        chosen = (
            known if terms is None else [terms] if isinstance(terms, str) else list(terms)
        )
        for term in chosen or [None]:
            check_choice("terms", term, known)
        return chosen

    def _canvas(self, gdf: Any, count: int, ax: Any) -> tuple[Canvas, Array]:
        from .maps import Canvas, panels

        design = self._model._design
        canvas = Canvas(read_geometry(gdf, design.ids, "gdf", "the fit"), design.used)
        return canvas, panels(count, ax)
