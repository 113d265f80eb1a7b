from html.parser import HTMLParser

import numpy as np
import pytest
from support import NAMES, ROOT, fit, oddly_named, python, words


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, _attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_summary_has_spregs_layout_and_each_part(model):
    lines = model.summary.splitlines()
    assert lines[:2] == ["REGRESSION RESULTS", "------------------"]
    assert lines[-1] == "=" * 32 + " END OF REPORT " + "=" * 37
    assert "helmert" not in model.summary.lower()
    assert "take the regimes as given" in words(model.summary)
    shown = {line.split()[0]: line.split()[1:] for line in lines if line.strip()}
    for name, *values in model.coef_table.itertuples(index=False):
        assert list(map(float, shown[name])) == pytest.approx(values, abs=1e-5)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e12])
def test_summary_stays_84_wide_and_keeps_its_digits(data, method, scale):
    long = "a_very_long_name_" * 3
    m = fit(
        data, y=(data.y * scale).rename(long), name_x=[long, "b"], name_ds=long, **method
    )
    lines = m.summary.splitlines()
    assert max(map(len, lines)) == 84
    shown = next(line for line in lines if "_Global_b " in line).split()[1]
    assert float(shown) == pytest.approx(m.betas[-1, 0], rel=1e-3)


def test_spat_diag_can_be_left_out(data):
    m = fit(data, spat_diag=False)
    assert m.moran_res is None
    assert "SPATIAL DEPENDENCE" not in m.summary


def test_names_stay_text_in_the_summary_and_html(data):
    m = oddly_named(data)
    page = Page(m._repr_html_())
    assert "table" in page.tags
    assert not page.tags & {"b", "i"}
    assert "$" not in m._repr_html_()
    for name in NAMES:
        assert name in m.summary
        assert name in page.text


def test_names_are_escaped_in_latex(data):
    summary = oddly_named(data, latex=True).summary
    for escaped in (r"0\_\textless{}b\textgreater{} &", r"0\_a\_b\% &", r"0\_\$x\$ &"):
        assert escaped in summary


def test_summary_prints_on_a_cp1252_console():
    code = "import support; print(support.oddly_named(support.toy()).summary)"
    done = python("-c", code, env={"PYTHONIOENCODING": "cp1252"}, cwd=ROOT / "tests")
    assert done.returncode == 0, done.stderr
    assert r"\u53ce\u5165" in done.stdout.decode("cp1252")


def test_the_report_says_that_bad_errors_make_regimes(data, model):
    wave = 0.3 * np.sin(np.arange(64) // 8)
    assert "autocorrelated. Such errors make regimes" in words(
        fit(data, y=data.y + wave, n_regimes=2).summary
    )
    assert "make regimes" not in words(model.summary)
