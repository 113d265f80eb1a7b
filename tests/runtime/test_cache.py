"""Posteriors and factors that one fit keeps for its later steps."""

import numpy as np
import pandas as pd
from support import internals, toy
from town import town

import spatial_fusion as sf
from spatial_fusion._data.options import Options
from spatial_fusion._inference import budget
from spatial_fusion._model.linalg.factor import Factor


def test_the_cache_spares_factorisations_and_changes_no_digit(monkeypatch):
    monkeypatch.setattr("spatial_fusion._model.effort._MANY_UNITS", 0)
    gdf, made, factorise = town(11), [], Factor.__init__
    gdf["a"] = np.random.default_rng(5).normal(size=len(gdf))
    gdf = gdf.eval("y = 2 * sin(north / 3) * a + 4 * (east > 5) + error")
    monkeypatch.setattr(Factor, "__init__", lambda *a: made.append(factorise(*a)))
    roomy, count = sf.fit("y ~ a", gdf), len(made)
    monkeypatch.setattr(budget, "_MOST_SPARE", 0)
    tight = sf.fit("y ~ a", gdf)
    assert len(made) - count > count and tight.summary == roomy.summary
    pd.testing.assert_frame_equal(tight.to_frame(), roomy.to_frame(), check_exact=True)


def test_the_cache_takes_only_what_max_memory_leaves():
    sample = internals(toy()).sample
    need = budget._need(sample, Options())
    assert budget.spare_memory(sample, Options(max_memory=need + 1000)) == 1000
    assert budget.spare_memory(sample, Options(max_memory=1e12)) == 250e6
