"""``SpatialFusion`` as a scikit-learn estimator."""

from __future__ import annotations

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_consistent_length, check_is_fitted, validate_data

from ._support.typing import Array
from .formula import fit

_OUTCOME, _WEIGHT, _SHAPES = "_outcome", "_weight", "_shapes"


class SpatialFusionRegressor(RegressorMixin, BaseEstimator):
    """A :class:`SpatialFusion` for pipelines and cross-validation.

    Rows are matched to ``geometry`` by position. With scikit-learn's metadata routing
    switched on, ``geometry`` is requested by ``fit``, ``predict`` and ``score``.

    Parameters
    ----------
    terms : str, optional
        The right side of a formula, as in :func:`fit`, such as ``'age + shares("edu_*")'``.
        By default, every column. An array's columns are called ``x0``, ``x1`` and so on.
    w : {"queen", "rook"} or int, optional
        How neighbours are found among the rows fitted, as in :func:`fit`.
    family, pattern, curvature, scale, seed, n_jobs
        As in :class:`SpatialFusion`.

    Attributes
    ----------
    model_ : SpatialFusion
        The fit, with its report and maps.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> import spatial_fusion as sf
    >>> gdf = sf.datasets.load_midwest()
    >>> model = sf.SpatialFusionRegressor(pattern="constant")
    >>> model = model.fit(gdf[["metro"]], gdf["poverty"], geometry=gdf.geometry)
    >>> model.predict(gdf[["metro"]][:3], geometry=gdf.geometry[:3]).shape
    (3,)
    """

    __metadata_request__fit = {"geometry": True}
    __metadata_request__predict = {"geometry": True}
    __metadata_request__score = {"geometry": True}

    def __init__(
        self,
        terms: str | None = None,
        *,
        w: str | int | None = None,
        family: str = "gaussian",
        pattern: Any = "auto",
        curvature: Any = True,
        scale: str = "auto",
        seed: int = 0,
        n_jobs: int = 1,
    ) -> None:
        self.terms, self.w, self.family, self.pattern = terms, w, family, pattern
        self.curvature, self.scale, self.seed, self.n_jobs = curvature, scale, seed, n_jobs

    def fit(
        self,
        X: Any,  # noqa: N803
        y: Any,
        geometry: Any = None,
        sample_weight: Any = None,
    ) -> SpatialFusionRegressor:
        """Fit the model.

        Parameters
        ----------
        X, y, sample_weight : array_like
            As in scikit-learn. The columns of ``X`` are numbers.
        geometry : GeoSeries
            Each row's point or polygon.

        Returns
        -------
        SpatialFusionRegressor
        """
        x, y = validate_data(self, X, y, y_numeric=True, ensure_min_samples=2)
        data, options = self._table(x, geometry), self.get_params()
        del options["terms"]
        data[_OUTCOME] = y
        if sample_weight is not None:
            data[_WEIGHT], options["sample_weight"] = np.asarray(sample_weight), _WEIGHT
        terms = self.terms or " + ".join(f"Q({name!r})" for name in self._names)
        self.model_ = fit(f"{_OUTCOME} ~ {terms}", data, **options)
        return self

    def predict(self, X: Any, geometry: Any = None) -> Array:  # noqa: N803
        """Predict the outcome at any places.

        Parameters
        ----------
        X, geometry
            As in :meth:`fit`.

        Returns
        -------
        ndarray
        """
        check_is_fitted(self)
        data = self._table(validate_data(self, X, reset=False), geometry)
        return self.model_.predict(data).to_numpy()

    def score(
        self,
        X: Any,  # noqa: N803
        y: Any,
        geometry: Any = None,
        sample_weight: Any = None,
    ) -> float:
        """Return the R-squared of the predictions.

        Parameters
        ----------
        X, y, geometry, sample_weight
            As in :meth:`fit`.

        Returns
        -------
        float
        """
        return float(r2_score(y, self.predict(X, geometry), sample_weight=sample_weight))

    @property
    def _names(self) -> list[str]:
        plain = (f"x{k}" for k in range(self.n_features_in_))
        return list(getattr(self, "feature_names_in_", plain))

    def _table(self, x: Array, geometry: Any) -> gpd.GeoDataFrame:
        if geometry is None:
            raise TypeError(
                "geometry is required. In a pipeline or in cross-validation, call "
                "sklearn.set_config(enable_metadata_routing=True) and pass it there."
            )
        check_consistent_length(x, geometry)
        shapes = gpd.GeoSeries(getattr(geometry, "geometry", geometry)).array
        table = pd.DataFrame(x, columns=self._names).assign(**{_SHAPES: shapes})
        return gpd.GeoDataFrame(table, geometry=_SHAPES)
