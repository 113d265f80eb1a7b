"""Inputs that would give a wrong answer in silence."""

import numpy as np
import pandas as pd
import pytest
from libpysal.weights import KNN, W
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import allowing, cut_off, fit, toy, with_value, words

import spatial_fusion as sf


@pytest.fixture(scope="module")
def big():
    return toy(side=12, noise=0.3)


def assert_withheld(m):
    text = words(m.summary + m._repr_html_())
    assert "No conclusion can be drawn" in text
    assert "slopes vary over the map" not in text


OUTCOMES = {
    "is binary.*binomial": lambda d: 3 + 2 * (d.y > d.y.median()),
    "small counts.*poisson": lambda d: np.random.default_rng(0).poisson(np.exp(d.y / 4)),
    "heap of zeros": lambda d: (d.y - d.y.quantile(0.3)).clip(lower=0),
    "own 'low'\\.": lambda d: (100 * d.composition["low"]).round(1),
    "own 'mid'\\.": lambda d: np.log(d.composition["mid"]),
    "own 'low', 'high'": lambda d: d.composition["low"] + 2 * d.composition["high"],
}


@pytest.mark.parametrize("message", OUTCOMES)
def test_outcomes_that_regimes_would_copy(big, message):
    with pytest.warns(sf.UnsuitableDataWarning, match=message):
        assert_withheld(fit(big, y=OUTCOMES[message](big)))


@pytest.mark.parametrize("through", ["composition", "x"])
def test_points_that_carry_their_tracts_values(data, through):
    rng, tract = np.random.default_rng(0), np.repeat(np.arange(64), 3)
    w = KNN(np.c_[np.divmod(tract, 8)] + rng.random((192, 2)), k=8)
    given = {
        "x": None,
        "composition": None,
        through: getattr(data, through).to_numpy()[tract],
    }
    with pytest.warns(sf.UnsuitableDataWarning, match="repeat their neighbours'.*unit="):
        assert_withheld(fit(data, y=rng.normal(size=192), w=w, **given))


def test_a_year_that_some_neighbours_share_is_not_a_tracts_value(data):
    rng, street = np.random.default_rng(0), np.repeat(np.arange(225), 4)
    w = KNN(
        np.c_[np.divmod(street, 15)] + 0.3 * rng.random((900, 2)),
        k=3,
        silence_warnings=True,
    )
    years = rng.integers(1950, 2000, 225)[street]
    years = np.where(rng.random(900) < 0.3, rng.integers(1950, 2000, 900), years)
    options = {"y": rng.normal(size=900), "w": w, "composition": None}
    with allowing(sf.IslandsWarning):
        assert "No conclusion" not in fit(data, x=years[:, None], **options).summary
        with pytest.warns(sf.UnsuitableDataWarning, match="repeat their neighbours'"):
            fit(data, x=(years + street / 1000)[:, None], **options)


@pytest.mark.parametrize("joined", [False, True])
def test_a_graph_built_from_a_long_table(data, joined):
    rng = np.random.default_rng(0)
    one = data.w.sparse + sparse.eye_array(64)
    w = sparse.kron(np.ones((3, 3)) if joined else np.eye(3), one)
    parts = np.tile(data.composition, (3, 1)) * rng.lognormal(0, 0.1, (192, 3))
    with pytest.raises(ValueError, match="look like a panel"):
        fit(data, y=rng.normal(size=192), x=None, composition=parts, w=w)


@pytest.mark.parametrize("label", [int, str, lambda k: k + 1, lambda k: str(k + 1)])
def test_align_says_how_to_read_row_numbers(data, model, label):
    order, near = np.random.default_rng(0).permutation(64), data.w.sparse.tolil().rows
    links = {label(int(i)): [label(j) for j in near[i]] for i in order}
    w = W(links, id_order=list(links))
    tables = {k: getattr(data, k).reset_index(drop=True) for k in ("y", "x", "composition")}
    for each in (sf.FusionRegimes, sf.SpatialFusion):
        with pytest.raises(ValueError, match='align="id".*align="position"'):
            fit(data, each, w=w, **tables)
    by_position = fit(data, w=w, **tables, align="position")
    assert_array_equal(by_position.betas, fit(data, w=w.sparse, **tables).betas)
    m = fit(data, w=w, **tables, align="id")
    assert_allclose(m.betas, model.betas)
    assert m.explore(data.geometry.reset_index(drop=True))


@pytest.mark.parametrize("dtype, whole", [(float, 1), (float, 100), ("float32", 1)])
def test_a_remainders_dust_is_zero(data, dtype, whole):
    counts = np.random.default_rng(0).integers(5, 90, (64, 4))
    counts[::3, 3] = 0
    exact = (whole * counts / counts.sum(axis=1, keepdims=True)).astype(dtype)
    dusty = exact.copy()
    dusty[:, 3] = whole - exact[:, 0] - exact[:, 1] - exact[:, 2]
    assert dusty[:, 3].min() < 0 < dusty[::3, 3].max()
    with allowing(sf.ZeroShareWarning):
        a, b = (fit(data, composition=parts, n_regimes=1) for parts in (exact, dusty))
    assert_allclose(a.betas, b.betas, atol=1e-4)


@pytest.mark.parametrize("codes", [[0], [0, 0, 18], [-1], [9998], [7777, 7777]])
def test_codes_among_years_are_refused(data, codes):
    built = np.random.default_rng(0).integers(1940, 2014, 64)
    built[: len(codes)] = codes
    with pytest.raises(ValueError, match=f"'built' holds {codes[0]}"):
        fit(data, x=data.x.assign(built=built))


def test_a_long_tail_is_no_code(data):
    people = np.random.default_rng(0).integers(100, 9000, 64)
    people[0] = 2_345_678
    assert not fit(data, x=data.x.assign(people=people)).notes


def test_rows_of_zeros_are_dropped_on_request(data):
    y = with_value(data.y, [0, 1], np.nan)
    m = fit(data, y=y, composition=with_value(data.composition, [0, 1], 0), missing="drop")
    assert_allclose(m.betas, fit(data, y=y, missing="drop").betas)


def test_large_pieces_are_not_called_islands(data):
    with pytest.warns(sf.IslandsWarning, match="sizes 40, 24") as caught:
        fit(data, w=cut_off(data.w, data.y.index[:24]))
    assert "without neighbours" not in str(caught[0].message)


@pytest.mark.parametrize("at", [None, ["99999"]])
def test_an_unknown_place_gets_the_recipe(data, model, at):
    with pytest.raises(ValueError, match="put it in w.*y missing"):
        model.predict(data.x[:1].set_axis(["99999"]), at=at)


def test_too_many_levels_are_named_before_they_are_built(big, monkeypatch):
    monkeypatch.setattr("spatial_fusion._data.encoding.Encoding.encode", pytest.fail)
    x = big.x.assign(block=pd.Categorical(np.arange(144) % 70))
    with pytest.raises(sf.ProblemTooLargeError, match="'block' has 70 levels"):
        fit(big, x=x, max_memory=1e6)


@pytest.mark.parametrize("model", [sf.FusionRegimes, sf.SpatialFusion])
def test_a_thousand_varying_levels_are_refused_with_ample_memory(model, monkeypatch):
    monkeypatch.setattr("spatial_fusion._data.encoding.Encoding.encode", pytest.fail)
    line, n = sparse.eye_array(212, k=1), 212**2
    x = pd.DataFrame({"tract": pd.Categorical(np.arange(n) % 1369)})
    with pytest.raises(sf.ProblemTooLargeError, match="'tract' has 1,369 levels"):
        model(np.sin(np.arange(n)), x, sparse.kronsum(line, line), max_memory=2e10)
