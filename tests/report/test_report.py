"""The pages in headless Chromium, and users' names in pages and spreadsheets."""

import csv
import shutil

import plotly.graph_objects as go
import pytest
from playwright.sync_api import sync_playwright

import restoration_agent as ra
from testbed.replays import battery, order, recorded, with_battery, with_transformer
from testbed.small import dg, ring, study_of

MARKUP = "</script><b id=injected>&amp;"
FORMULA = "=1+1"

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    net, out = ring(tie_mva=1.1, sgens={"B": 0}), tmp_path_factory.mktemp("report")
    net.switch.loc[8, "name"], net.line.loc[1, "name"] = FORMULA, FORMULA
    net.load.loc[0, "name"] = net.bus.loc[1, "name"] = net.line.loc[2, "name"] = MARKUP
    keys = {"dg": [dg("B", 0.91)], "load": [{"id": ["B", "C"], "priority": 2}]}
    keys["solver"] = {"time_limit_seconds": 5}
    study = study_of(net, event=[{"kind": "lock", "id": 6, "at_minutes": 45}], **keys)
    result = ra.run(study, out)
    assert all(isinstance(figure, go.Figure) for figure in result.figures().values())
    ra.sweep(study, out, elements=["line"], workers=1)
    return out


@pytest.fixture(scope="module")
def browser():
    if (chromium := shutil.which("chromium") or shutil.which("google-chrome")) is None:
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as launched:
        yield launched


@pytest.fixture(scope="module")
def pages():
    """Each is loaded once, since plotly takes a second to start."""
    return {}


@pytest.fixture
def open_page(browser, pages):
    def show(path):
        if path not in pages:
            page, trouble = pages[path] = browser.new_context(offline=True).new_page(), []
            page.on("pageerror", trouble.append)
            page.on("request", lambda sent: sent.url.startswith(("file:", "data:")) or trouble.append(sent))
            page.goto(path.as_uri())
        pages[path][0].emulate_media(media="screen")
        return pages[path][0]

    yield show
    for page, trouble in pages.values():
        assert page.locator("#injected").count() == 0 and not trouble


def test_the_report_has_its_parts_and_works_offline(open_page, folder):
    page = open_page(folder / "report.html")
    assert page.inner_text("#verdict") == "Safe: no violation in any second."
    for name in ("diagram", "timeline", "supply", "limits", "dgs"):
        page.wait_for_selector(f"#{name} .main-svg")
    assert f"close switch {FORMULA}" in page.inner_text("#sheet")
    assert "a switch was locked" in page.inner_text("#plans")
    dark = page.inner_text("#dark")
    assert MARKUP in dark and "the loading limit of line 4 ('C-D')" in dark and "at its rating" in dark


def test_the_slider_moves_through_time(open_page, folder):
    page = open_page(folder / "report.html")
    rail = page.locator("#diagram .slider-rail-touch-rect")
    title = page.locator("#diagram .gtitle")
    rail.click(position={"x": 2, "y": 10})
    title.filter(has_text="The normal state").wait_for()
    assert page.evaluate("diagram.data.find(trace => trace.name == 'load off').hovertext.length") == 0
    rail.click(position={"x": rail.bounding_box()["width"] - 2, "y": 10})
    title.filter(has_text="1.000 MW not supplied").wait_for()
    assert page.evaluate("diagram.data.find(trace => trace.name == 'load off').hovertext.length") == 1


def test_the_sheet_prints_alone(open_page, folder):
    page = open_page(folder / "report.html")
    page.evaluate("window.print = () => {}")
    page.click("#sheet button")
    page.emulate_media(media="print")
    assert page.is_visible("#sheet table") and not page.is_visible("#diagram")


def test_the_report_shows_islands_charge_taps_curtailment_and_what_others_do(open_page, tmp_path):
    net = with_transformer(with_battery(ring(sgens={"C": 2})))
    net.bus.loc[2, "name"] = net.storage["name"] = net.sgen["name"] = net.trafo["name"] = MARKUP
    keys = {"storage": [battery(id=0, grid_forming=True)], "curtail": [{"id": 0}], "tap": [{"id": 0}]}
    study = study_of(net, **keys)
    actions = [
        (0, lambda plant: plant.set_bus_power("load", 2, 0.5)),
        order(0, "storage", 0, "form"),
        order(1, "sgen", 0, "setpoint", p_mw=1.0),
        order(2, "trafo", 0, "tap_down"),
        order(3, "load", 3, "open", MARKUP),
        order(1800, "storage", 0, "stop"),
        order(1830, "switch", 8, "close"),
    ]
    page = open_page(ra.Result(study, recorded(study, actions)).write(tmp_path) / "report.html")
    page.wait_for_selector("#curtailment .main-svg")
    assert page.evaluate("diagram.data.find(trace => trace.name == 'island').x.length") == 3
    used_mwh = (3.5 * 1770 - 1.0 * 1470) / 3600
    assert page.evaluate("storages._fullData.at(-1).y.at(-1)") == pytest.approx(100 - 10 * used_mwh, abs=0.01)
    assert page.evaluate("tap_pos._fullData[0].y.at(-1)") == -1
    assert "stopped" in page.inner_text("#islands") and MARKUP in page.inner_text("#others")
    assert "handed over; 3 more like it" in page.inner_text("#findings")
    assert "other simulators on 1 bus" in page.inner_text("#gap")


def test_the_sweep_page(open_page, folder):
    page = open_page(folder / "sweep.html")
    page.wait_for_selector("#map .main-svg")
    assert page.locator("#ranking .bars .point").count() == 5
    assert MARKUP in page.inner_text("#faults") and MARKUP in page.text_content("#ranking")


@pytest.mark.parametrize("name", ["sheet.csv", "sweep.csv"])
def test_a_name_is_no_formula_in_a_spreadsheet(folder, name):
    with (folder / name).open(encoding="utf-8-sig") as file:
        names = [row["name"] for row in csv.DictReader(file)]
    assert f"'{FORMULA}" in names and FORMULA not in names
