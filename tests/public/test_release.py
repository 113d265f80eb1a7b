"""Later code returns what the first release did, and opens what it stored."""

import gzip
import json
import pickle

import pytest
import released
from released import assert_holds
from support import DATA

import spatial_fusion as sf

FOLDER = DATA / "release_1"
EXPECTED = json.loads(gzip.decompress((FOLDER / "results.json.gz").read_bytes()))
EXPECTED["command"] = [  # its upgrade step fits one point of the path
    line.replace("compared       :           8", "compared       :           1")
    for line in EXPECTED["command"]
]


def stored(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("case", released.CASES)
def test_the_numbers_are_those_released(case):
    if case == "comparison":
        pytest.importorskip("scipy", "1.17", reason="SciPy breaks Skater's ties otherwise")
    assert_holds(released.result(case), EXPECTED[case])


def test_a_stored_fit_opens_whole():
    assert_holds(released.of_model(stored("fit")), EXPECTED["awkward"])


@pytest.mark.parametrize("name", ["bootstrap", "sensitivity"])
def test_stored_reruns_open_whole(name):
    pytest.importorskip("pandas", "3", reason="these files hold pandas 3's own objects")
    assert_holds(released.plain(vars(stored(name))), EXPECTED["reruns"][name])


def test_stored_parts_of_a_result_open():
    pytest.importorskip("pandas", "3", reason="this file holds pandas 3's own objects")
    test, chow, point, summary = stored("pieces")
    assert (type(test), type(chow), type(point)) == (sf.RegimeTest, sf.Chow, sf.PathPoint)
    assert f"{test.statistic:.3f}" in summary
