"""Steps of one fit that run side by side."""

import threading
import weakref

import numpy as np
import pandas as pd
import pytest
from support import internals, toy
from town import town

import spatial_fusion as sf
from spatial_fusion._inference import budget, kept
from spatial_fusion._inputs.options import Options
from spatial_fusion._support import threads
from spatial_fusion._support.lanes import Lanes


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr("spatial_fusion._model.sample._MANY_UNITS", 0)
    monkeypatch.setattr(threads, "cpu_count", lambda: 4)


@pytest.mark.usefixtures("large")
def test_lanes_change_no_digit(monkeypatch):
    gdf, seen, describe = town(11), set(), kept.estimate
    gdf[[*"abc"]] = np.random.default_rng(5).normal(size=(len(gdf), 3))
    gdf = gdf.eval("y = 3 * (east > 5) * a + 2 * sin(north / 3) * b + c + error")

    def watched(*arguments):
        seen.add(threading.get_ident())
        return describe(*arguments)

    monkeypatch.setattr(kept, "estimate", watched)
    one = sf.fit("y ~ a + b + c", gdf)
    assert len(seen) == 1 and one.patterns[["a", "b"]].tolist() == ["regimes", "smooth"]
    three = sf.fit("y ~ a + b + c", gdf, n_jobs=3)
    assert len(seen) > 1 and three.summary == one.summary
    for table in (sf.SpatialFusion.to_frame, sf.SpatialFusion.predict_interval):
        pd.testing.assert_frame_equal(table(one), table(three), check_exact=True)


@pytest.mark.usefixtures("large")
def test_only_as_many_steps_run_at_once_as_memory_holds():
    sample = internals(toy()).sample
    counts = [
        budget.steps_at_once(sample, Options(n_jobs=-1, max_memory=limit))
        for limit in np.geomspace(1e4, 1e9, 60)
    ]
    assert counts == sorted(counts) and set(counts) == {1, 2, 3, 4}


def test_the_caller_does_what_no_lane_has_reached_and_nobody_what_is_dropped():
    gate, done = threading.Event(), []
    with Lanes(1) as lanes:
        lanes.ahead(gate.wait, 60)
        wanted, dropped = lanes.ahead(threading.get_ident), lanes.ahead(done.append, 1)
        lanes.now(done.append, 2)
        dropped.drop()
        assert wanted.result() == threading.get_ident()
        gate.set()
        assert lanes.map(abs, [-3, -1, -2]) == [3, 1, 2]
    assert done == [2]


@pytest.mark.parametrize("spare", [0, 1])
def test_an_error_reaches_the_caller_and_a_finished_step_frees_its_arguments(spare):
    with Lanes(spare) as lanes:
        with pytest.raises(ZeroDivisionError):
            lanes.ahead(divmod, 1, 0).result()
        kept = weakref.ref(values := np.ones(3))
        task = lanes.now(np.sum, values)
        del values
        assert task.result() == 3 and kept() is None
