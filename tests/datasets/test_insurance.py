"""The insurance data, from a folder and from a loopback server."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from spatial_fusion.datasets import _insurance, load_insurance


@pytest.fixture
def served(tmp_path, monkeypatch):
    (folder := tmp_path / "served").mkdir()
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        monkeypatch.setattr(_insurance, "URL", f"http://127.0.0.1:{server.server_port}/f")
        monkeypatch.delenv("SPATIAL_FUSION_DATA", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield folder / "f"
        server.shutdown()


def test_the_table_is_downloaded_once(copd_folder, served, tmp_path):
    served.write_bytes((copd_folder / "analyses" / "insurance.rda").read_bytes())
    data = load_insurance(cache=tmp_path / "cache")
    assert data.shape == (3108, 31) and data.notna().all(axis=None)
    assert data.groupby("expanded")["state"].nunique().tolist() == [19, 30]
    served.unlink()
    assert _insurance._file(tmp_path / "cache").is_file()


@pytest.mark.parametrize("body", [None, b"something else"])
def test_a_failed_download_says_what_to_do_and_keeps_nothing(served, tmp_path, body):
    if body:
        served.write_bytes(body)
    with pytest.raises(OSError, match="name that folder in SPATIAL_FUSION_DATA"):
        load_insurance(cache=tmp_path / "cache")
    assert not list((tmp_path / "cache").glob("*"))


def test_another_file_of_that_name_is_refused(tmp_path, monkeypatch):
    (tmp_path / "insurance.rda").write_bytes(b"something else")
    monkeypatch.setenv("SPATIAL_FUSION_DATA", str(tmp_path))
    with pytest.raises(ValueError, match="checksum differs"):
        load_insurance()
