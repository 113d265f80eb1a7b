import numpy as np
import pandas as pd
import pytest
from scipy.linalg import helmert
from support import coordinates, fit

import spatial_fusion as sf
from spatial_fusion.simulation import run_study, simulate
from spatial_fusion.simulation.__main__ import _main


def test_samples_follow_the_protocol():
    data = simulate("texas", 2, seed=1)
    b = data.params.to_numpy() @ helmert(3).T
    expected = 1 + 1.5 * (data.regimes - 1) / 2**0.5
    np.testing.assert_allclose(b, np.column_stack([expected] * 2), atol=1e-12)
    errors = data.y - (b * coordinates(data.composition)).sum(axis=1) - data.x.sum(axis=1)
    assert errors.var() == pytest.approx(0.1, rel=0.25)
    assert simulate("states").w.n_components == 1
    assert not data.y.equals(simulate("texas", 2, seed=2).y)


def test_the_study_averages_separate_fits():
    table = run_study(
        "states", designs=[3], methods="refined", schemes="adjusted", n_samples=3
    )
    samples = [simulate("states", 3, seed=seed) for seed in range(3)]
    fits = [(data, fit(data)) for data in samples]
    rand = [sf.metrics.rand_index(data.regimes, m.clusters) for data, m in fits]
    mse = [((m.params - data.params) ** 2).sum(axis=1).mean() for data, m in fits]
    assert list(table.iloc[0][["RI", "beta_mse"]]) == pytest.approx(
        [np.mean(rand), np.mean(mse)]
    )


@pytest.mark.slow
def test_one_command_gives_both_methods_and_all_schemes(tmp_path, capsys):
    _main(
        ["--maps", "states", "--samples", "1", "--r", "2", "--csv", str(tmp_path / "t.csv")]
    )
    table = pd.read_csv(tmp_path / "t.csv")
    assert table[["design", "method", "scheme"]].nunique().tolist() == [4, 2, 4]
    assert len(capsys.readouterr().out.splitlines()) > len(table) == 32
