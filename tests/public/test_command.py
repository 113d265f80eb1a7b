import pytest
from matplotlib.image import imread
from support import python

from spatial_fusion.__main__ import _main


def test_the_main_job(tmp_path):
    done = python("-m", "spatial_fusion", cwd=tmp_path, text=True)
    assert done.returncode == 0, done.stderr
    assert "REFINED METHOD" in done.stdout
    assert "END OF REPORT" in done.stdout
    assert imread(tmp_path / "midwest_regimes.png").std() > 0.1


@pytest.mark.parametrize(
    "flags, status", [(["--help"], 0), (["--output", "no/such.png"], 2)]
)
def test_help_and_bad_flags(flags, status, capsys):
    with pytest.raises(SystemExit) as stop:
        _main(flags)
    assert stop.value.code == status
    assert "usage: python -m spatial_fusion" in "".join(capsys.readouterr())


def test_heavy_libraries_wait_until_they_are_used():
    code = (
        "import sys, libpysal, spreg; before = set(sys.modules); import spatial_fusion; "
        "print({'cvxpy', 'matplotlib', 'mgwr', 'folium'} & set(sys.modules) - before)"
    )
    assert python("-c", code, text=True).stdout.strip() == "set()"
