"""The web map in headless Chromium, with its scripts served from a local folder."""

import os
import shutil
from pathlib import Path

import pytest
from support import oddly_named, toy

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
FILES = {
    "leaflet.js": "leaflet/dist/leaflet.js",
    "leaflet.css": "leaflet/dist/leaflet.css",
    "jquery": "jquery/dist/jquery.min.js",
}


@pytest.fixture
def page():
    api = pytest.importorskip("playwright.sync_api")
    modules, chromium = (
        os.environ.get("SPATIAL_FUSION_NODE_MODULES"),
        shutil.which("chromium"),
    )
    if not modules or not chromium:
        pytest.skip("needs chromium, and leaflet and jquery in SPATIAL_FUSION_NODE_MODULES")

    def serve(route):
        found = [file for key, file in FILES.items() if key in route.request.url]
        return route.fulfill(path=Path(modules, found[0])) if found else route.abort()

    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        page = browser.new_page()
        page.route("**/*", serve)
        yield page
        browser.close()


def test_tooltips_show_each_units_results_as_text(page, data):
    m, errors = oddly_named(data), []
    page.on("pageerror", lambda error: errors.append(error))
    page.set_content(m.explore(data.geometry[::-1], tooltip="<i>$y$").get_root().render())
    shapes = page.locator("path.leaflet-interactive")
    assert shapes.count() == 64
    assert "<i>$y$: 2 regimes" in page.locator(".regime-legend").inner_text()
    for unit in (9, 54):
        shapes.nth(unit).hover()
        tooltip = page.locator(".leaflet-tooltip", has_text=data.y.index[unit])
        rows = dict(row.split("\t") for row in tooltip.locator("tr").all_inner_texts())
        assert rows["regime"] == str(m.clusters[unit])
        assert float(rows["<i>$y$"]) == pytest.approx(data.y.iloc[unit], rel=1e-3)
        assert float(rows["slope: <b>"]) == pytest.approx(m.params.iloc[unit, 0], rel=1e-3)
    assert not errors


def test_the_report_page_opens_offline(page, spatial_model, tmp_path):
    spatial_model.to_html(path := tmp_path / "report.html", toy(side=10).geometry)
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.set_content(path.read_text("utf-8"))
    assert "The slopes vary" in page.locator(".verdict").inner_text()
    assert (
        min(page.eval_on_selector_all("img", "all => all.map(i => i.naturalWidth)")) > 300
    )
    assert not asked
