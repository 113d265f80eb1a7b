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
    assert_holds(released_2.result(case), EXPECTED[case])


@pytest.mark.parametrize("name", released_2.FORMULAS)
def test_a_stored_fit_opens_whole_and_can_be_stored_again(name):
    for m in (stored(name), through_plain_pickle(stored(name))):
        assert_holds(released_2.of_stored(m, name), EXPECTED[f"stored {name}"])
        assert "END OF REPORT" in m.summary
