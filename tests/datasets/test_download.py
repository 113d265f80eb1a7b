"""The download, against a loopback server with made-up rows in each source's format."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest

from spatial_fusion.datasets import _download, load_boundaries, load_copd

KEY = "made-up-key"
MEASURES = ["v009", "v011", "v051", "v052", "v058", "v065", "v081", "v127"]


def places(codes, query):
    value = {"AgeAdjPrv": 7.5, "CrdPrv": 9.5}[query["datavaluetypeid"]]
    assert query["measureid"] == "COPD"
    rows = [f'"{code}","{value}"' for code in ["59", *codes] if not code.startswith("12")]
    return "\n".join(['"locationid","data_value"', *rows[: int(query.get("$limit", 1000))]])


def census(codes, query):
    if query["key"] != KEY:
        return "<html><title>Invalid Key</title></html>"
    assert query["for"] == "county:*"
    values = ["500", *map(str, range(1, 20, 2))]
    rows = [[*values, code[:2], code[2:]] for code in [*codes, "72001"]]
    rows[codes.index("48301")][6] = "-666666666"
    return json.dumps([[*query["get"].split(","), "state", "county"], *rows])


def rankings(codes, _query):
    heading = ",".join(["fipscode", "state", *(f"{m}_rawvalue" for m in MEASURES)])
    rows = [f"{code},ZZ,0.15,0.35,9000,0.2,0.5,0.6,0.01,400" for code in ["48000", *codes]]
    return "\n".join(["5-digit FIPS Code,State Abbreviation" + "," * 8, heading, *rows])


@pytest.fixture
def server(monkeypatch):
    codes = list(load_boundaries("us_counties").index)
    answers = dict(zip(_download.SOURCES, (places, places, census, rankings), strict=True))

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url = urlsplit(self.path)
            source = list(answers)[int(url.path[1:])]
            server.asked.append(source)
            body = answers[source](codes, dict(parse_qsl(url.query))).encode()
            status, body, length = server.faults.get(source, lambda b: (200, b, len(b)))(
                body
            )
            self.send_response(status)
            self.send_header("Content-Length", length)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.faults = [], {}
        for k, source in enumerate(answers):
            url = f"http://127.0.0.1:{server.server_port}/{k}"
            monkeypatch.setitem(_download.SOURCES, source, url)
        monkeypatch.delenv("SPATIAL_FUSION_DATA", raising=False)
        monkeypatch.setenv("CENSUS_API_KEY", KEY)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_the_table_is_built_and_cached(server, tmp_path):
    texas = load_copd("texas", cache=tmp_path / "new")
    expected = {"copd": 7.5, "copd_crude_2022": 9.5, "households": 500, "hh_ge200k": 19}
    expected |= {"inc_low": 9, "inc_lowmid": 16, "inc_mid": 24, "inc_high": 51}
    expected |= {"smoking": 15, "obesity": 35, "under18": 20, "rural": 50, "free_lunch": 60}
    expected |= {"asian": 1, "population": 9000, "premature_mortality": 400}
    assert len(texas) == 254
    assert texas.loc["48001", list(expected)].to_dict() == expected
    assert np.isnan(texas.loc["48301", "inc_mid"])
    assert load_copd("us_counties", cache=tmp_path / "new")["copd"].isna().sum() == 67
    assert len(server.asked) == 4
    assert [file.name for file in (tmp_path / "new").iterdir()] == ["us_counties.csv"]


def whole(body):
    return 200, body, len(body)


@pytest.mark.parametrize(
    "source, fault, message",
    [
        ("ACS", lambda b: (503, b, len(b)), "503"),
        ("PLACES 2024", lambda b: (200, b[:900], len(b)), "IncompleteRead"),
        ("PLACES 2023", lambda b: whole(b"\n".join(b.splitlines()[:1001])), "covers 32%"),
        (
            "County Health Rankings",
            lambda b: whole(b.replace(b"v127", b"v1")),
            "has changed",
        ),
        ("County Health Rankings", lambda b: whole(b.replace(b"0.35", b"35")), "exceeds 1"),
    ],
)
def test_a_bad_answer_caches_nothing(server, tmp_path, source, fault, message):
    server.faults[source] = fault
    with pytest.raises(OSError, match=f"{source}.*{message}") as caught:
        load_copd("texas", cache=tmp_path)
    assert KEY not in str(caught.value)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("key, requests", [("", 0), ("wrong", 1)])
def test_a_missing_or_wrong_key_is_named(server, tmp_path, monkeypatch, key, requests):
    monkeypatch.setenv("CENSUS_API_KEY", key)
    with pytest.raises(OSError, match="CENSUS_API_KEY"):
        load_copd("texas", cache=tmp_path)
    assert len(server.asked) == requests


@pytest.mark.usefixtures("server")
def test_an_interrupted_write_leaves_no_file(tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(_download.os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        load_copd("texas", cache=tmp_path)
    assert not list(tmp_path.iterdir())
