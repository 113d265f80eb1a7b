import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spatial_fusion import composition as c

COUNTS = pd.DataFrame([[1, 1, 2], [2, 6, 2], [0, 5, 5]], list("pqr"), list("abc"))


def test_closure_keeps_labels():
    expected = [[0.25, 0.25, 0.5], [0.2, 0.6, 0.2], [0, 0.5, 0.5]]
    expected = pd.DataFrame(expected, COUNTS.index, COUNTS.columns)
    pd.testing.assert_frame_equal(c.closure(COUNTS), expected)
    assert_allclose(c.closure([1, 3]), [0.25, 0.75])


@pytest.mark.parametrize("given, used", [(None, 0.65 * 0.2), (0.01, 0.01)])
def test_only_zeros_are_replaced(given, used):
    replaced = c.replace_zeros(COUNTS, given)
    assert_allclose(replaced.iloc[:2], c.closure(COUNTS).iloc[:2])
    assert_allclose(replaced.iloc[2], np.array([used, 0.5, 0.5]) / (1 + used))


def test_helmert_coordinates_are_the_textbook_balances():
    a, b, d = 0.2, 0.3, 0.5
    expected = [np.log(a / b) / 2**0.5, np.log(a * b / d**2) / 6**0.5]
    assert_allclose(c.to_helmert(np.array([[a, b, d]]))[0], expected)


@pytest.mark.parametrize("p", [2, 3, 10])
def test_round_trip_and_sum_to_zero(p):
    rng = np.random.default_rng(p)
    shares, coefs = rng.dirichlet(np.ones(p), 20), rng.normal(size=p - 1)
    assert_allclose(c.from_helmert(c.to_helmert(shares)), shares)
    by_part = c.part_coefficients(coefs)
    assert by_part.sum() == pytest.approx(0, abs=1e-12)
    assert_allclose(np.log(shares) @ by_part, c.to_helmert(shares) @ coefs)
    assert_allclose(c.helmert_basis(p) @ c.helmert_basis(p).T, np.eye(p - 1), atol=1e-12)


def test_zeros_are_not_logged():
    with pytest.raises(ValueError, match="replace_zeros"):
        c.to_helmert(COUNTS)


def test_amalgamate_adds_and_keeps_gaps():
    counts = COUNTS.astype(float)
    counts.loc["q", "a"] = np.nan
    grouped = c.amalgamate(counts, {"ab": ["a", "b"], "c": ["c"]})
    assert_allclose(grouped, [[2, 2], [np.nan, 2], [5, 5]])


@pytest.mark.parametrize(
    "groups, culprit",
    [
        ({"u": ["a", "b"], "v": ["b", "c"]}, "'b'"),
        ({"u": ["a", "z"], "v": ["b", "c"]}, "'z'"),
    ],
)
def test_amalgamate_refuses_overlaps_and_unknown_parts(groups, culprit):
    with pytest.raises(ValueError, match=culprit):
        c.amalgamate(COUNTS, groups)


def test_negative_parts_are_refused():
    with pytest.raises(ValueError, match="'b' is negative.*'q'"):
        c.closure(COUNTS.replace(6, -666666666))
