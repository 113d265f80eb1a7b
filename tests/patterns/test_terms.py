"""Each term gets its own pattern, and the level its steps."""

from functools import cache
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import internals, through_plain_pickle, toy, words
from town import town

import spatial_fusion as sf
from spatial_fusion._cli.main import main
from spatial_fusion._inference.analysis import Model
from spatial_fusion._inference.tests.slopes import SurfacesTest, terms_vary
from spatial_fusion._model.assembly import surfaces
from spatial_fusion._model.even import with_surfaces
from spatial_fusion._model.held import optimise_and_prune
from spatial_fusion._search.patterns.chooser import _shares_well
from spatial_fusion._search.patterns.regimes import price_of_pieces
from spatial_fusion.metrics import adjusted_rand_index

MIX = "y ~ a + b + c + d"


@cache
def city(side=13):
    rng, gdf = np.random.default_rng(5), town(side)
    gdf[[*"abcd"]] = rng.normal(size=(len(gdf), 4))
    sides = {"right": gdf["east"] > side // 2, "top": gdf["north"] > side // 3}
    gdf = gdf.assign(**{name: 1 * each for name, each in sides.items()})
    return gdf.eval("wave = sin(east / 4 + north / 3)")


@cache
def mixed():
    gdf = city().eval("y = 2 * right * a - 2 * top * b + wave * c + d + error")
    return gdf, sf.fit(MIX, gdf, r=2)


@cache
def stepped():
    gdf = city().eval("y = a + wave / 2 + 3 * right + error")
    return gdf, sf.fit("y ~ a", gdf, r=2)


def slopes(gdf):
    return pd.DataFrame(
        {"a": 2 * gdf["right"], "b": -2 * gdf["top"], "c": gdf["wave"], "d": 1}
    )


def test_each_term_gets_its_own_pattern():
    gdf, m = mixed()
    assert m.patterns[[*"abcd"]].tolist() == ["regimes", "regimes", "smooth", "constant"]
    assert list(m.patterns.index) == [*m.varies.index, "CONSTANT"] == list(m.term_clusters)
    assert m.pattern == "regimes" == m.evidence["weight"].idxmax()
    assert (m.varies["p"] <= 0.05).tolist() == [True, True, True, False]
    for term, side in (("a", "right"), ("b", "top")):
        assert adjusted_rand_index(gdf[side], m.term_clusters[term]) > 0.85
    assert not m.term_clusters[["c", "d", "CONSTANT"]].any(axis=None)
    gaps = (m.params - slopes(gdf)).drop(columns="CONSTANT").abs()
    assert (gaps <= 1.96 * m.params_se[gaps.columns]).mean().min() > 0.85
    assert gaps.median().max() < 0.12 and m.params["d"].nunique() == 1


@pytest.mark.parametrize("seed", [3, 8])
def test_a_flat_term_is_tested_as_if_it_had_never_had_a_surface(seed):
    gdf = city().assign(error=np.random.default_rng(seed).standard_t(3, len(city())))
    m = sf.fit(MIX, gdf.eval("y = 3 * wave * a + b + c + d + error"), r=2)
    assert m.patterns[[*"abcd"]].tolist() == ["smooth", *["constant"] * 3]
    constant = optimise_and_prune(Model().start(m._design))
    sample = constant.sample
    for term in sample.terms[1:]:
        others = surfaces(sample, [each for each in sample.terms if each is not term])
        afresh = SurfacesTest(with_surfaces(constant, others), [term], 0).result
        found = terms_vary(m._analysis._free, [term], {}, 0)[term.name].test
        assert found.statistic == pytest.approx(afresh.statistic, abs=0.5)


@pytest.mark.parametrize("seed", [2, 3, 5])
def test_a_second_terms_strong_step_is_not_taken_for_noisy_places(seed):
    gdf = city(10).assign(error=np.random.default_rng(seed).normal(0, 0.3, 100))
    m = sf.fit("y ~ a + b + c", gdf.eval("y = 2 * right * (a - b) + c + error"), r=2)
    assert m.patterns[[*"abc"]].tolist() == ["regimes", "regimes", "constant"]


@pytest.mark.parametrize("seed", [0, 6, 10])
def test_a_term_that_made_up_for_anothers_surface_does_not_join_its_regimes(seed):
    gdf = city().assign(error=np.random.default_rng(seed).normal(0, 0.3, len(city())))
    gdf = gdf.eval("b = b / 2 + a * (2 * right - 1) * (abs(east - 6.5) < 2)")
    m = sf.fit("y ~ a + b + c", gdf.eval("y = 4 * right * a + b + c + error"), r=2)
    assert m.patterns[[*"abc"]].tolist() == ["regimes", "constant", "constant"]


def test_cells_are_where_partitions_cross():
    _, m = mixed()
    crossed = 2 * m.term_clusters["a"] + m.term_clusters["b"]
    assert m.nr == 4 and adjusted_rand_index(crossed, m.clusters) == 1
    assert_allclose(m.regime_params, m.params.groupby(m.clusters).mean(), atol=1e-9)
    assert_allclose(m.membership.sum(axis=1), 1)
    assert_array_equal(m.membership.idxmax(axis=1), m.clusters)
    assert_array_equal(m.to_frame()["regime_b"], m.term_clusters["b"])


def test_the_report_and_the_maps_tell_of_each_term(tmp_path):
    _, m = mixed()
    text = words(m.full_summary)
    assert "'c' changes gradually. There is no clear evidence of variation for 'd'" in text
    assert text.index("TERMS") < text.index("a 2 regimes") < text.index("EVIDENCE")
    panels = m.plot().figure.axes
    titles = [words(each.get_title()) for each in panels]
    assert [title.split(",")[0].split(" (")[0] for title in titles] == [
        "y: steps in a",
        "y: steps in b",
        "y: slope of c",
    ]
    keys = [each.get_text() for each in panels[0].get_legend().get_texts()]
    assert any(f"a {m.params['a'].max():.2f}" in key for key in keys)
    assert "Not distinct from 0" in panels[2].get_legend().get_texts()[-1].get_text()
    assert len(panels[0].collections) == 2  # the areas, and the borders
    m.to_html(tmp_path / "page.html")
    assert "<td>2 regimes</td>" in (tmp_path / "page.html").read_text("utf-8")
    plt.close("all")


def test_a_mix_is_stored_shown_otherwise_and_predicts_at_new_places():
    gdf, m = mixed()
    again = through_plain_pickle(m)
    assert again.summary == m.summary
    smooth = again.as_pattern("smooth")
    assert set(smooth.patterns[[*"abcd"]]) == {"smooth"} and "on request" in smooth.summary
    assert smooth.as_pattern("auto").summary == m.summary
    new = gdf.set_geometry(gdf.centroid).assign(a=gdf["b"], b=gdf["c"], c=gdf["a"])
    found = again.predict_interval(new)
    truth = (new[[*"abcd"]] * slopes(gdf)).sum(axis=1)
    assert (found["predy"] - truth).abs().median() < 0.15
    assert truth.between(found["lower"], found["upper"]).mean() > 0.95


@pytest.mark.slow
def test_the_bootstrap_of_a_mix_agrees_with_its_errors():
    _, m = mixed()
    boot = m.bootstrap(7, level=0.7)
    ratios = ((boot.upper - boot.lower) / (2 * 1.04 * m.params_se)).median()
    assert ratios[[*"abcd"]].between(0.4, 2.5).all() and boot.stability.mean() > 0.85


@pytest.mark.slow
def test_the_order_of_terms_and_rows_changes_nothing():
    gdf, m = mixed()
    other = sf.fit("y ~ d + c + b + a", gdf.sample(frac=1, random_state=0), r=2)
    assert other.patterns.to_dict() == m.patterns.to_dict()
    assert_allclose(other.params.reindex_like(m.params), m.params, atol=1e-3)


def test_terms_that_step_together_share_a_partition():
    gdf = city(10).eval("y = 2 * right * (a - b) + c + error")
    m = sf.fit("y ~ a + b + c", gdf, r=2)
    assert m.nr == 2 and m.patterns["c"] == "constant"
    assert "The slopes of 'a' and 'b' change in steps" in words(m.summary)


def test_a_step_far_from_zero_is_found_with_its_level():
    gdf = city(10).eval("a = a + 4").eval("y = 1.5 * right * a + b + error")
    m = sf.fit("y ~ a + b", gdf, r=2)
    assert m.patterns.tolist() == ["regimes", "constant", "regimes"]
    assert_allclose(np.sort(m.regime_params["a"]), [0, 1.5], atol=0.15)


@pytest.mark.parametrize("side", [10, 12])
def test_a_strong_step_does_not_pass_for_a_noisy_region(side):
    m = sf.fit("y ~ a", city(side).eval("y = 3 * (east > 7) * a + error"), r=2)
    assert m.pattern == "regimes"


def test_counts_have_a_pattern_for_each_term():
    gdf = city(11).eval("rate = exp(0.6 * right * a + b / 4) / 500")
    gdf["ill"] = np.random.default_rng(0).poisson(gdf["rate"] * gdf["people"])
    m = sf.fit("ill ~ a + b", gdf, family="poisson", exposure="people", r=2)
    assert m.patterns[["a", "b"]].tolist() == ["regimes", "constant"]
    assert_allclose(np.sort(m.regime_params["a"]), [0, 0.6], atol=0.05)


def test_given_patterns_with_independent_errors_are_least_squares():
    gdf = city(9).eval("y = 2 * right * a + b + error")
    plain = {"errors": "independent", "curvature": False, "regions": "right", "r": 2}
    m = sf.fit("y ~ a + b", gdf, pattern={"a": "regions", "b": "constant"}, **plain)
    columns = gdf.eval("ra = right * a")[["a", "b", "right", "ra"]]
    peer = sm.OLS(gdf["y"], sm.add_constant(columns)).fit()
    assert_allclose(m.predy[:, 0], peer.fittedvalues, atol=2e-3)
    assert_allclose(m.params_se["b"], peer.bse["b"], rtol=1e-3)
    assert m.varies["regions_p"]["a"] <= 0.05 < m.varies["regions_p"]["b"]
    assert m.pattern == "regions" and m.jumps is None and np.isnan(m.level_test.p)


def test_a_dict_insists_on_some_terms_and_leaves_the_rest():
    gdf = city(9).eval("y = 3 * right * a + b + error")
    m = sf.fit("y ~ a + b", gdf, pattern={"b": "smooth", "CONSTANT": "constant"}, r=2)
    assert m.patterns.tolist() == ["regimes", "smooth", "constant"]
    assert "on request" in words(m.summary) and "graph field" not in m.components.index
    assert m.as_pattern("auto").patterns["b"] == "constant"
    assert m.as_pattern({"a": "constant"}).pattern == "constant"


@pytest.mark.parametrize(
    "options, message",
    [
        ({"pattern": {"z": "smooth"}}, "'z', which is no varying term. Choose from: 'a'"),
        ({"pattern": {"b": "smooth"}}, r"Write it in vary\(\)"),
        ({"pattern": {"a": "wavy"}}, r"pattern\['a'\]"),
        ({"pattern": {"a": "regions"}}, "needs regions"),
        ({"pattern": {"CONSTANT": "regimes"}, "errors": "independent"}, 'errors="spatial"'),
    ],
)
def test_misuse_is_explained(options, message):
    with pytest.raises(ValueError, match=message):
        sf.fit("rent ~ vary(a) + b", city(6), **options)


def test_the_command_takes_a_pattern_for_each_term(tmp_path, capsys):
    city(7).to_file(tmp_path / "in.gpkg")
    command = [
        "fit",
        str(tmp_path / "in.gpkg"),
        "rent ~ age + dust",
        "--out",
        str(tmp_path),
    ]
    assert main([*command, "--pattern", "age=smooth, dust=constant"]) == 0
    assert "shows smooth slopes for age on request" in words(capsys.readouterr().out)
    with pytest.raises(SystemExit):
        main([*command, "--pattern", "age=wavy"])


def test_a_step_in_the_level_is_no_varying_slope():
    gdf, m = stepped()
    assert m.pattern == "constant" and m.nr == 1 and m.level_test.p <= 0.01
    assert m.patterns.to_dict() == {"a": "constant", "CONSTANT": "regimes"}
    assert adjusted_rand_index(gdf["right"], m.term_clusters["CONSTANT"]) > 0.9
    assert np.std(m.spatial_effect - gdf.eval("wave / 2 + 3 * right")) < 0.2
    assert "steps in the level" in m.plot().get_title()
    assert "The level changes in steps" in words(through_plain_pickle(m).summary)
    boot = m.bootstrap(4, level=0.5)
    assert (boot.upper - boot.lower)["a"].iloc[0] < 4 * m.params_se["a"].iloc[0]
    plt.close("all")


def test_a_steep_but_smooth_level_has_no_steps_and_no_jump():
    gdf = city().eval("y = a + 3 * wave + error")
    m = sf.fit("y ~ a", gdf, regions="right", r=2)
    assert m.patterns["CONSTANT"] == "smooth" and m.level_test.p > 0.05
    assert m.jumps["lower"].item() < 0 < m.jumps["upper"].item()
    assert "shows no clear jump" in words(m.summary)


def test_jumps_are_between_regions_that_meet():
    gdf = city().eval("y = a + wave + 2 * right + error")
    gdf["zone"] = np.select([gdf["east"] < 3, gdf["right"] == 0], ["west", "mid"], "east")
    m = sf.fit("y ~ a", gdf, regions="zone", r=2)
    assert m.jumps.index.tolist() == [("east", "mid"), ("mid", "west")]
    assert ((m.jumps["jump"] - [-2, 0]).abs() < 2.5 * m.jumps["std_err"]).all()
    assert m.jumps["std_err"].max() < 0.25 and m.patterns["CONSTANT"] == "regions"


def test_each_further_piece_of_a_regime_has_a_price():
    chain = sparse.csr_array(np.pad(np.eye(9, k=1) + np.eye(9, k=-1), (0, 1)))
    whole, cut = [0, 0, 0, 0, 1, 1, 1, 1, 1, 0], [0, 0, 0, 0, 1, 1, 0, 0, 1, 1]
    assert price_of_pieces(chain, np.array(whole)) == 0  # the island is free
    assert price_of_pieces(chain, np.array(cut)) == pytest.approx(0.7 * np.log(3 * 2))


@pytest.mark.parametrize(
    ("regimes", "lead", "shared"),
    [(2, -0.5, True), (2, -3, False), (3, 0.5, False), (3, 20, True), (4, 0.5, False)],
)
def test_one_partition_replaces_two_on_a_tie_only_if_it_saves_a_regime(
    regimes, lead, shared
):
    fit, scores = internals(toy()), np.random.default_rng(0).normal(size=(2, 64))
    joint = SimpleNamespace(further_regimes=regimes - 1, score=lead, scores=scores[0])
    apart = SimpleNamespace(further_regimes=2, score=0, scores=scores[1], fit=fit)
    assert _shares_well(joint, apart) == shared


def test_a_large_maps_quicker_search_comes_to_the_same(monkeypatch):
    monkeypatch.setattr("spatial_fusion._model.effort._MANY_UNITS", 0)
    gdf, m = mixed.__wrapped__()
    m = through_plain_pickle(m)  # so that every step has run
    monkeypatch.undo()
    exact = mixed()[1]
    assert m.patterns.equals(exact.patterns)
    for term in "ab":
        assert adjusted_rand_index(m.term_clusters[term], exact.term_clusters[term]) > 0.9
    assert np.mean((m.params - exact.params).abs() < exact.params_se) > 0.98
    charge = 0.7 * np.log(len(gdf)) + 1  # for one more regime of one slope
    assert_allclose(m.evidence["score"], exact.evidence["score"], atol=charge / 2)


def test_true_steps_of_the_level_in_small_pieces_beat_a_skewed_level():
    rng, gdf = np.random.default_rng(0), town(33)
    high = (rng.random((17, 17)) < 0.25)[gdf["east"] // 2, gdf["north"] // 2]
    gdf["a"] = rng.normal(size=len(gdf))
    gdf["y"] = 3 * high + gdf["a"] + rng.normal(0, 0.3, len(gdf))
    m = sf.fit("y ~ a", gdf, curvature=False)
    assert (m.pattern, m.patterns["CONSTANT"]) == ("constant", "regimes")
