"""Later code returns what the third release did, and opens what it stored."""

import gzip
import json
import pickle
import re

import pytest
import released_3
from released import assert_holds, of_model
from support import DATA, through_plain_pickle

FOLDER = DATA / "release_3"
EXPECTED = json.loads(gzip.decompress((FOLDER / "results.json.gz").read_bytes()))


# These came from formulas of their own, which disagreed with the fit's predictions.
MENDED = re.compile(r"marginal_effects|impacts|effect$|(rate_)?me_|(in)?direct_|total_")


def unmended(found):
    if not isinstance(found, dict):
        return found
    return {name: unmended(each) for name, each in found.items() if not MENDED.match(name)}


def stored(name):
    return pickle.loads(gzip.decompress((FOLDER / f"{name}.pickle.gz").read_bytes()))


@pytest.mark.parametrize("case", [*released_3.CASES, *released_3.EXACT])
def test_a_program_gives_what_it_gave(case):
    assert_holds(released_3.result(case), EXPECTED[case])


@pytest.mark.parametrize("name", released_3.FORMULAS)
def test_a_stored_fit_opens_whole_and_can_be_stored_again(name):
    for m in (stored(name), through_plain_pickle(stored(name))):
        assert_holds(released_3.of_stored(m, name), unmended(EXPECTED[f"stored {name}"]))
        assert "END OF REPORT" in m.summary


def test_a_stored_fits_impacts_are_what_its_predictions_do():
    m, data = stored("lag"), released_3.cross_section()
    rise = (m.predict(data.eval("age = age + 1e-4")) - m.predict(data)).mean() / 1e-4
    assert m.impacts["total"]["age"] == pytest.approx(rise, rel=1e-4)
    assert m.change(data.eval("age = age + 1e-4"))[
        "estimate"
    ].item() / 1e-4 == pytest.approx(rise)


def test_stored_regimes_open_whole():
    assert_holds(of_model(stored("regimes")), EXPECTED["stored regimes"])


def test_the_stored_fits_hold_what_they_are_named_for():
    assert stored("mixed").patterns[["age", "dust"]].nunique() == 2
    assert stored("curves").components.index.str.contains("dust").any()
    assert stored("lag").rho > 0.2
