"""The scikit-learn estimator."""

import geopandas as gpd
import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from town import town

import spatial_fusion as sf

PLAIN = {"pattern": "constant", "curvature": False}


class Placed(sf.SpatialFusionRegressor):
    """The checks pass no geometry, so each row gets a place from its own values."""

    def _table(self, x, _):
        seeds = np.asarray(x, float) @ np.arange(1, x.shape[1] + 1)
        places = gpd.GeoSeries.from_xy(np.sin(1e3 * seeds), np.cos(777 * seeds))
        return super()._table(x, places)


# These checks fit data that the model refuses on purpose.
REFUSED = {
    "check_sample_weights_shape": "every row is repeated, as in a panel",
    "check_sample_weights_not_overwritten": "every row is repeated, as in a panel",
    "check_sample_weight_equivalence_on_dense_data": "more columns than rows",
    "check_regressors_no_decision_function": "y is one of the columns",
}


@pytest.mark.filterwarnings("ignore::spatial_fusion.SpatialFusionWarning")
@parametrize_with_checks([Placed(**PLAIN)], expected_failed_checks=lambda _: REFUSED)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_it_predicts_as_the_formula_does_whatever_the_columns_are_called():
    gdf, new = town(), town(5, (0.5, 0.5), seed=1)
    names = {"age": "age `in' years", "dust": "np"}
    x, other = (each[[*names]].rename(columns=names) for each in (gdf, new))
    model = sf.SpatialFusionRegressor(**PLAIN).fit(x, gdf["rent"], gdf.geometry)
    expected = sf.fit("rent ~ age + dust", gdf, **PLAIN).predict(new)
    assert_allclose(model.predict(other, new.geometry), expected, rtol=1e-6)


def test_geometry_is_routed_through_a_pipeline_in_cross_validation():
    gdf = town(9)
    given = gdf[["age", "dust"]], gdf["hilly"]
    steps = make_pipeline(StandardScaler(), sf.SpatialFusionRegressor(w=6, **PLAIN))
    folds = KFold(3, shuffle=True, random_state=0)
    with sklearn.config_context(enable_metadata_routing=True):
        found = cross_val_score(steps, *given, cv=folds, params={"geometry": gdf.centroid})
    assert found.min() > 0.8  # the columns alone explain under a third


def test_without_geometry_it_says_what_to_do():
    with pytest.raises(TypeError, match="geometry is required.*enable_metadata_routing"):
        sf.SpatialFusionRegressor().fit(town()[["age"]], town()["rent"])
