"""The picture methods for the fusion path."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from .._inference.sensitivity import Sensitivity
from .._search.path.tables import PathPoint
from .._support.typing import Array
from .display import Displays


class PathDisplays(Displays):
    """For a model whose result is one point of the path."""

    path: pd.DataFrame
    r: Any

    @abstractmethod
    def path_point(self, row: int) -> PathPoint: ...

    @abstractmethod
    def sensitivity(self) -> Sensitivity: ...

    def plot_sensitivity(
        self,
        gdf: Any = None,
        result: Sensitivity | None = None,
        *,
        ax: Any = None,
        figsize: Any = None,
        cmap: Any = None,
    ) -> Array:
        """Map the partition at each ``r``, and then how often each unit keeps its regime.

        Parameters
        ----------
        gdf : GeoDataFrame or GeoSeries, optional
            The units' shapes. After :func:`fit` they are known.
        result : Sensitivity, optional
            From :meth:`sensitivity`, which is called if this is left out.
        ax : sequence of Axes, optional
            One for each ``r``, and one more.
        figsize, cmap : optional
            As in geopandas.

        Returns
        -------
        ndarray of Axes
        """
        from .maps import layers

        result, titled = (
            self.sensitivity() if result is None else result,
            self._findings.titled,
        )
        found = [
            layers.regimes(labels.to_numpy(), (), titled(f"r = {r:g}"), cmap)
            for r, labels in result.partitions.items()
        ]
        kept = layers.probabilities(
            result.stability.to_numpy(), titled("Share of r with the same regime")
        )
        return self._draw(gdf, [*found, kept], ax, figsize)

    def plot_path(self, terms: Any = None, *, ax: Any = None, figsize: Any = None) -> Array:
        """Plot the coefficients at the chosen ``r``, and the criterion, against ``lam``.

        Each line follows a unit, in the colour of its chosen regime. The last panel also
        shows the number of regimes.

        Parameters
        ----------
        terms : str or list of str, optional
            Columns of ``params``; by default all.
        ax : sequence of Axes, optional
            One for each term, and one more for the criterion.
        figsize : tuple, optional
            As in geopandas.

        Returns
        -------
        ndarray of Axes
        """
        from .path_plot import plot_path

        path = self.path[np.isfinite(self.path["lam"])]
        if path.empty:
            raise ValueError(
                "There is no path: no component of w was large enough for ADMM."
            )
        r = path["r"].iloc[0] if np.isnan(self.r) else self.r
        points = [
            self.path_point(row) for row in path.index[(path["r"] == r) | path["r"].isna()]
        ]
        return plot_path(
            self.path, points, self._findings.clusters, self._terms(terms), ax, figsize
        )
