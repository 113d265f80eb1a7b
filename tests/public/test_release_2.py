"""Later code returns what the second release did, and opens what it stored."""

import gzip
import json
import pickle

import pytest
import released_2
from released import assert_holds
from support import DATA, through_plain_pickle

FOLDER = DATA / "release_2"
EXPECTED = json.loads(gzip.decompress((FOLDER / "results.json.gz").read_bytes()))


def stored(name):
    return pickle.loads(gzip.decompress((FOLDER / f"{name}.pickle.gz").read_bytes()))


@pytest.mark.parametrize("case", [*released_2.CASES, *released_2.FORMULAS])
def test_a_program_gives_what_it_gave(case):
    # That release's intervals at new places were not those of least squares. Today's are,
    # as ``test_coordinates.py`` shows.
    for pattern in {"constant", "regions"} & EXPECTED[case].keys():
        EXPECTED[case][pattern]["new"] = {"predy": EXPECTED[case][pattern]["new"]["predy"]}
    assert_holds(released_2.result(case), EXPECTED[case])


@pytest.mark.parametrize("name", released_2.FORMULAS)
def test_a_stored_fit_opens_whole_and_can_be_stored_again(name):
    for m in (stored(name), through_plain_pickle(stored(name))):
        assert_holds(released_2.of_stored(m, name), EXPECTED[f"stored {name}"])
        assert "END OF REPORT" in m.summary


@pytest.mark.parametrize("name", ["panel", "poisson"])
def test_a_stored_fit_can_be_bootstrapped(name):
    m = stored(name).as_pattern("smooth")
    draws = m.bootstrap(4, level=0.5)
    assert 0.1 < ((draws.upper - draws.lower) / m.params_se).median(axis=None) < 4
    assert ("level at their means" in " ".join(m.notes)) == (name == "poisson")
