"""A fit does only the work that its answer needs, in whatever order it is asked."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from town import town, years

import spatial_fusion as sf
from spatial_fusion._inference import procedure
from spatial_fusion._model import assembly
from spatial_fusion._model.components.base import Component

ASKED = [
    lambda m: m.evidence,
    lambda m: m.varies,
    lambda m: m.as_pattern("regimes").to_frame(),
    lambda m: m.predict_interval(),
    lambda m: m.path,
    lambda m: pd.DataFrame([m.summary.splitlines()]),
]


def data(step):
    gdf = town(11)
    gdf[[*"ab"]] = np.random.default_rng(5).normal(size=(len(gdf), 2))
    return gdf.eval(f"y = {step} * (east > 5) * a + b + error")


def forbid(monkeypatch, *names):
    for name in names:
        monkeypatch.setattr(procedure, name, None)


def test_constant_slopes_need_no_test_and_no_search(monkeypatch):
    forbid(monkeypatch, "search_for", "with_surfaces", "slopes", "by_term")
    m = sf.fit("y ~ a + b", data(0), pattern="constant")
    assert m.params["b"].iloc[0] == pytest.approx(1, abs=3 * m.params_se["b"].iloc[0])
    assert m.predict().notna().all()


def test_no_regimes_are_sought_for_the_report_of_constant_slopes(monkeypatch):
    with monkeypatch.context() as patch:
        forbid(patch, "search_for")
        m = sf.fit("y ~ a + b", data(0))
        assert "no clear evidence" in m.summary and len(m.to_frame()) == 121
    assert m.evidence["weight"].to_dict()["regimes"] == 0


@pytest.mark.parametrize(("step", "many"), [(0, 1000), (3, 0)])
def test_no_result_depends_on_the_order_of_asking(monkeypatch, step, many):
    monkeypatch.setattr("spatial_fusion._model.effort._MANY_UNITS", many)
    first, second, third = (sf.fit("y ~ a + b", data(step), n_jobs=k) for k in (1, 2, 1))
    wanted = [ask(first) for ask in ASKED]
    backwards = [ask(second) for ask in reversed(ASKED)][::-1]
    stored = pickle.loads(pickle.dumps(third))
    for found in (backwards, [ask(stored) for ask in ASKED]):
        for each, other in zip(found, wanted, strict=True):
            pd.testing.assert_frame_equal(each, other, check_exact=True)


def test_several_threads_may_ask_at_once():
    first, second = (sf.fit("y ~ a + b", data(0)) for _ in range(2))
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda ask: ask(second), ASKED))
    for each, ask in zip(found, ASKED, strict=True):
        pd.testing.assert_frame_equal(each, ask(first))


@dataclass(frozen=True, eq=False)
class Idle(Component):
    name, role = "idle", "shared"

    def columns(self, rows, _):
        return np.zeros((len(rows.varying), 3))

    def precision(self, _):
        return np.ones(3)


def test_a_shared_component_from_outside_leaves_the_paths_over_time(monkeypatch):
    panel = years(5).eval("rent = rent + 0.5 * t * dust")
    options = {"unit": "ward", "time": "t", "pattern": "constant"}
    before = sf.fit("rent ~ dust", panel, **options).time_paths
    monkeypatch.setattr(assembly, "SPATIAL", [*assembly.SPATIAL, lambda _: Idle()])
    after = sf.fit("rent ~ dust", panel, **options).time_paths
    assert np.diff(before["slope"]) == pytest.approx(0.5, abs=0.25)
    pd.testing.assert_frame_equal(after, before, rtol=1e-5)
