"""Later code returns what the third release did, and opens what it stored."""

import gzip
import json
import pickle

import pytest
import released_3
from released import assert_holds, of_model
from support import DATA, through_plain_pickle

FOLDER = DATA / "release_3"
EXPECTED = json.loads(gzip.decompress((FOLDER / "results.json.gz").read_bytes()))


def stored(name):
    return pickle.loads(gzip.decompress((FOLDER / f"{name}.pickle.gz").read_bytes()))


@pytest.mark.parametrize("case", [*released_3.CASES, *released_3.EXACT])
def test_a_program_gives_what_it_gave(case):
    assert_holds(released_3.result(case), EXPECTED[case])


@pytest.mark.parametrize("name", released_3.FORMULAS)
def test_a_stored_fit_opens_whole_and_can_be_stored_again(name):
    for m in (stored(name), through_plain_pickle(stored(name))):
        assert_holds(released_3.of_stored(m, name), EXPECTED[f"stored {name}"])
        assert "END OF REPORT" in m.summary


def test_stored_regimes_open_whole():
    assert_holds(of_model(stored("regimes")), EXPECTED["stored regimes"])


def test_the_stored_fits_hold_what_they_are_named_for():
    assert stored("mixed").patterns[["age", "dust"]].nunique() == 2
    assert stored("curves").components.index.str.contains("dust").any()
    assert stored("lag").rho > 0.2
