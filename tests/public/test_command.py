"""``python -m spatial_fusion``, and the package's imports."""

import runpy
import sys

import pytest
from support import python

from spatial_fusion._cli import main


@pytest.mark.parametrize("words, passed", [([], ["demo"]), (["fit", "a"], ["fit", "a"])])
def test_the_module_is_the_command(monkeypatch, words, passed):
    monkeypatch.setattr(main, "main", lambda arguments: arguments)
    monkeypatch.setattr(sys, "argv", ["spatial_fusion", *words])
    monkeypatch.delitem(sys.modules, "spatial_fusion.__main__", raising=False)
    with pytest.raises(SystemExit) as stop:
        runpy.run_module("spatial_fusion", run_name="__main__")
    assert stop.value.code == passed


def test_heavy_libraries_wait_until_they_are_used():
    code = (
        "import sys, libpysal, spreg; before = set(sys.modules); import spatial_fusion; "
        "print({'cvxpy', 'matplotlib', 'mgwr', 'folium'} & set(sys.modules) - before)"
    )
    assert python("-c", code, text=True).stdout.strip() == "set()"
