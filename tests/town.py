"""A small map with columns of every kind, for tests of formulas and files."""

from functools import partial

import geopandas as gpd
import numpy as np
import shapely
from numpy.testing import assert_allclose

import spatial_fusion as sf

# A partial, so that a formula sees the variables of the test that calls it.
quick = partial(sf.fit, pattern="constant", errors="independent", curvature=False, r=2)
spatial = partial(sf.fit, pattern="constant", r=2)


def town(side=7, corner=(0, 0), size=1.0, crs=3857, seed=0):
    rng, n = np.random.default_rng(seed), side * side
    north, east = np.divmod(np.arange(n), side)
    x, y = corner[0] + size * east, corner[1] + size * north
    age, dust, error = rng.uniform(1, 9, n), rng.normal(size=n), rng.normal(0, 0.3, n)
    people = rng.integers(30_000, 90_000, n)
    columns = {
        "rent": 9 + age - dust + error,
        "hilly": age + north + (east - side / 2) ** 2 / 2 + error,
        "age": age,
        "dust": dust,
        "error": error,
        "rooms": rng.integers(1, 7, n),
        "people": people,
        "ill": rng.poisson(people * np.exp(dust / 3) / 500),
        "use": rng.choice(["flat", "shop", "yard"], n),
        "ward": [f"W{k:02}" for k in range(n)],
        "east": east,
        "north": north,
    }
    return gpd.GeoDataFrame(
        columns, geometry=shapely.box(x, y, x + size, y + size), crs=crs
    )


def years(count=4, carry=0.0, side=7):
    """The town in each period ``t``, with a slope of 2 on ``dust``."""
    rng, wards = np.random.default_rng(1), town(side)
    errors = rng.normal(size=(len(wards), count))
    for t in range(1, count):
        errors[:, t] += carry * errors[:, t - 1]
    data = wards.loc[wards.index.repeat(count)].reset_index(drop=True)
    data = data.assign(t=np.arange(len(data)) % count, dust=rng.normal(size=len(data)))
    return data.assign(rent=data["age"] + 2 * data["dust"] + errors.ravel() / 2)


def assert_same_fit(first, second):
    assert (first.n, first.k) == (second.n, second.k)
    assert_allclose(first.predy, second.predy, rtol=1e-6, atol=1e-8)
