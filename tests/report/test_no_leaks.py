"""A stored fit and a web map hold no more than they need."""

import json
import pickle
import re
from html import unescape
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import fit
from town import quick, town

SECRET = "Confidential"


def weighted(table, values):
    return table["rain"].to_numpy().mean() * values


@pytest.mark.parametrize(
    "term",
    [
        "I(register.rain)",
        "np.exp(register['rain'])",
        "I(register.rain.to_numpy())",
        "I(register.iloc[:, 0])",
        "I(dust - register.rain.mean())",
        "I(project.tables['all'].rain)",
        "I(dust * project.scale)",
        "I(dust * settings['scale'])",
        "I(ward.map(register.set_index('ward').rain))",
        "I(by_ward.loc[ward, 'rain'].to_numpy())",
        "weighted(register, dust)",
        "I(wider)",
    ],
)
def test_only_what_the_formula_read_is_stored(term):
    gdf = town().set_index("ward", drop=False).assign(**{SECRET: 1})
    register = gdf[["dust", "ward"]].set_axis(["rain", "ward"], axis=1).assign(who=SECRET)
    by_ward = register  # noqa: F841
    project = SimpleNamespace(tables={"all": register}, scale=2.0)  # noqa: F841
    settings = {"scale": 2.0, "password": SECRET}  # noqa: F841
    wider = pd.concat([register["rain"], pd.Series({SECRET: 1.0})])  # noqa: F841
    m = quick(f"rent ~ age + {term}", gdf)
    assert SECRET.encode() not in (stored := pickle.dumps(m))
    assert_allclose(pickle.loads(stored).predict(gdf), m.predict())


def test_the_outcomes_table_and_unused_categories_are_not_stored():
    gdf = town()
    other = pd.DataFrame({"paid": gdf["rent"], "who": SECRET})  # noqa: F841
    gdf["use"] = pd.Categorical(gdf["use"], ["flat", "shop", "yard", SECRET])
    assert SECRET.encode() not in pickle.dumps(quick("np.log(other.paid) ~ age * use", gdf))


def held(page):
    layer = next(each for each in page._children.values() if hasattr(each, "data"))
    names = json.loads(re.search(r"aliases = (.*);", page.get_root().render())[1])
    table = pd.DataFrame([each["properties"] for each in layer.data["features"]])
    return table.drop(columns=["colour", "fitted", "marked"]).set_axis(names, axis=1)


def test_a_web_map_holds_what_was_asked_for():
    wards = town().set_index("ward")
    homes = wards.set_geometry(wards.centroid)
    assert list(held(quick("rent ~ age", wards).explore(column="predy"))) == ["id", "predy"]
    m = quick("rent ~ age", homes)
    assert list(held(m.explore(column="predy"))) == ["predy"]
    asked = held(m.explore(column="predy", tooltip=["id", "rent"]))
    assert asked["id"].tolist() == list(homes.index)
    assert np.allclose(asked["rent"].astype(float), homes["rent"], rtol=1e-3)
    with pytest.raises(ValueError, match="Did you mean 'rent'"):
        m.explore(tooltip="rents")


def test_a_web_map_does_not_run_a_name_as_a_template(data):
    m = fit(data, y=data.y.rename(name := "{{ 7 * 7 }} {% raw"))
    assert unescape(held(m.explore(data.geometry, tooltip=name)).columns[-1]) == name
