"""New places in another CRS land where they are."""

import geopandas as gpd
import pytest
import shapely
from town import spatial, town


def at(m, shape, crs=4326):
    return m.predict(gpd.GeoDataFrame({"age": [3.0]}, geometry=[shape], crs=crs)).item()


@pytest.mark.parametrize("crs", [4326, 5070])
def test_a_long_edge_is_followed(crs):
    m = spatial("hilly ~ age", town(9, (-122, 28), 2.5, 4326).to_crs(crs))
    for shape in (
        shapely.box(-122, 45.7, -100, 46.2),
        shapely.LineString([(-121, 45.2), (-100, 45.2)]),
    ):
        assert at(m, shape) == pytest.approx(at(m, shape.segmentize(0.05)), abs=0.02)


@pytest.mark.parametrize("crs", [3857, 4326, 3832])
def test_a_polygon_across_the_date_line(crs):
    m = spatial("hilly ~ age", town(7, (173, -20), crs=4326).to_crs(crs))
    whole, inside = shapely.box(177.2, -18, 180.4, -16), shapely.box(177.2, -18, 180, -16)
    wrapped = shapely.Polygon([(177.2, -18), (-179.6, -18), (-179.6, -16), (177.2, -16)])
    pacific = gpd.GeoSeries([whole], crs=4326).to_crs(3832).item()
    for shape, own in ((whole, 4326), (wrapped, 4326), (pacific, 3832)):
        assert at(m, shape, own) == pytest.approx(at(m, inside), abs=0.05)


@pytest.mark.parametrize("crs", [4326, 32632, 3857])
def test_a_polygon_that_holds_the_whole_map(crs):
    m = spatial("hilly ~ age", town(7, (6, 44), crs=4326).to_crs(crs))
    wanted = at(m, shapely.box(-2, 36, 22, 58))
    for shape, own in (
        (shapely.box(-180, -90, 180, 90), 4326),
        (shapely.box(-179, -80, 179, 80), 4326),
        (shapely.box(-2e7, -2e7, 2e7, 2e7), 3857),
        (shapely.Point(0, 0).buffer(7e6), 3413),
    ):
        assert at(m, shape, own) == pytest.approx(wanted, abs=1e-6)
