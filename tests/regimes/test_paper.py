import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import arguments, fit, words

import spatial_fusion as sf


def test_path_runs_to_full_fusion_and_bic_selects(data):
    m = fit(data, method="paper", r=[1, 2])
    path = m.path
    for _, rows in path.groupby("r"):
        assert rows["lam"].is_monotonic_increasing
        assert rows["n_regimes"].iloc[-1] == 1
    allowed = path[path["n_regimes"] * 2 + 3 < 64]
    assert len(allowed) < len(path)
    assert m.bic == pytest.approx(allowed["bic"].min())
    assert path.loc[path["selected"], ["r", "lam"]].to_numpy().tolist() == [[m.r, m.lam]]
    assert_array_equal(m.path_point(path["selected"].idxmax()).params, m.params)
    assert_array_equal(m.membership.to_numpy(), np.eye(m.nr)[m.clusters])
    assert_allclose(m.params.sum(axis=1), 0, atol=1e-12)


def test_report_labels_penalised_and_refitted_coefficients(data):
    m = fit(data, method="paper", penalty="lasso", r=1, lam=0.5)
    refitted, penalised = m.summary.split("PENALISED SOLUTION")
    assert f"{m.regime_params.iloc[0, 0]:.5f}" in penalised
    assert f"{m.coef_table['coefficients'][0]:.5f}" in refitted


@pytest.mark.parametrize("penalty", ["mcp", "lasso"])
@pytest.mark.parametrize("lam", [1e-5, 1e-3])
def test_a_single_lam_is_returned_even_when_saturated(data, penalty, lam):
    m = fit(data, method="paper", penalty=penalty, r=2, lam=lam, max_iter=300)
    assert m.lam == lam
    assert m.nr * 2 + 3 >= 64
    assert np.isnan(m.std_err).all()
    assert np.isfinite(m.params).all(axis=None)
    assert "standard errors and diagnostics are NaN" in words(m.summary)


def test_only_the_chosen_fit_warns_of_max_iter(data):
    with pytest.warns(sf.ConvergenceWarning, match="max_iter=3 ") as caught:
        m = sf.FusionRegimes(**arguments(data), method="paper", r=2, lam=[2, 3], max_iter=3)
    assert len(caught) == 1
    assert not m.converged
    assert not m.path["converged"][:2].any()
