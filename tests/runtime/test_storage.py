import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import DATA, fit, through_plain_pickle, toy, with_value
from town import spatial, years

import spatial_fusion as sf
from spatial_fusion._model.components import shocks


def awkward(data, **options):
    kind = pd.cut(np.arange(64) % 5, 2)
    return fit(
        data,
        y=with_value(data.y, [4], np.nan),
        x=data.x.assign(kind=kind),
        sample_weight=np.linspace(1, 2, 64),
        missing="drop",
        **options,
    )


def test_round_trip(data, method):
    m = awkward(data, **method)
    again = through_plain_pickle(m)
    assert again.summary == m.summary
    for table in (
        lambda r: r.to_frame(),
        lambda r: r.membership,
        lambda r: r.bootstrap(2).lower,
    ):
        pd.testing.assert_frame_equal(table(again), table(m))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(64),
        pd.MultiIndex.from_product([list("abcdefgh"), range(8)], names=["state", "county"]),
        pd.CategoricalIndex([f"c{k}" for k in range(64)]),
        pd.Index(range(100, 164), dtype="Int64"),
        pd.date_range("2020-03-01", periods=64, tz="Europe/Berlin"),
        pd.period_range("2020-01", periods=64, freq="M"),
        pd.interval_range(0, 64),
        pd.MultiIndex.from_product([range(8), pd.date_range("2020", periods=8)]),
    ],
)
def test_every_kind_of_index_survives(data, index):
    m = fit(
        data,
        y=data.y.set_axis(index),
        x=None,
        composition=data.composition.to_numpy(),
        w=data.w.sparse,
    )
    again = through_plain_pickle(m).params.index
    assert (list(again), again.names) == (list(index), index.names)


def test_format_1_opens_with_its_stored_results():
    m = pickle.loads((DATA / "format_1.pickle").read_bytes())
    expected = json.loads((DATA / "format_1.json").read_text())
    assert m.clusters.tolist() == expected["clusters"]
    assert_allclose(m.betas[:, 0], expected["betas"])
    assert_allclose(m.predict(), expected["predy"])
    assert m.params.index.equals(toy().y.index)
    assert m.bootstrap(2).stability.mean() > 0.8


def test_a_later_format_is_refused(model):
    with pytest.raises(ValueError, match="format 99.*Upgrade"):
        object.__new__(sf.FusionRegimes).__setstate__(
            {**model.__getstate__(), "format": 99}
        )


def test_reruns_are_plain_data(model):
    for result in (model.bootstrap(3), model.sensitivity([1, 2]), model.path_point(0)):
        for name, value in vars(through_plain_pickle(result)).items():
            original = getattr(result, name)
            assert pd.DataFrame([value] if np.isscalar(value) else value).equals(
                pd.DataFrame([original] if np.isscalar(value) else original)
            )
    assert through_plain_pickle(model.regime_test) == model.regime_test


def test_format_2_opens_with_its_stored_results():
    m = pickle.loads((DATA / "format_2.pickle").read_bytes())
    expected, data = (
        json.loads((DATA / "format_2.json").read_text()),
        toy(side=6, noise=0.2),
    )
    assert m.pattern == expected["pattern"]
    assert_allclose(m.betas[:, 0], expected["betas"])
    assert_allclose(m.predict(), expected["predy"])
    gdf = data.geometry.join([data.x, data.composition])[:3]
    new = gdf.assign(a=0.5, geometry=gdf.translate(-1.2))
    assert_allclose(m.predict(new), expected["new"], rtol=1e-5)


def test_a_panel_whose_shocks_are_on_blocks_opens_whole(monkeypatch):
    monkeypatch.setattr(shocks, "block_count", lambda *_: 12)
    data = years()
    m = spatial("rent ~ dust", data, unit="ward", time="t")
    (own,) = (c for c in m._estimate.predictor.components if c.name == "shocks")
    assert own.weights.shape[1] < own.weights.shape[0]
    again, later = pickle.loads(pickle.dumps(m)), data.query("t == 3").assign(t=4)
    assert again.summary == m.summary
    pd.testing.assert_frame_equal(again.predict_interval(later), m.predict_interval(later))
