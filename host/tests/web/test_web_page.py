"""The page in a real Chromium and a real Firefox."""

import contextlib
import io
import shutil
import threading
from types import SimpleNamespace

import pytest
from matplotlib.image import imread

from psds.core.addresses import Name
from psds.core.ranges import RangeRecord
from psds.positioning.health import AnchorHealth
from psds.positioning.monitor import AnchorEvent
from psds.positioning.position import Position
from psds.positioning.zones import Zone, ZoneEvent
from psds.web.address import Address
from psds.web.floor_plan import Extent
from psds.web.links import LinkFeed
from psds.web.positions import MapFeed
from psds.web.server import File, serve

playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
expect = playwright.expect
expect.set_options(timeout=30_000)

ANY_PORT = Address("127.0.0.1", 0)
ANCHORS = {1: (0, 0, 0), 2: (8, 0, 0), 3: (8, 6, 0), 4: (0, 6, 0)}
PLAN = {"/floor-plan": File("image/svg+xml", b'<svg xmlns="http://www.w3.org/2000/svg" width="80" height="60"/>')}
MARKUP = "<img src=x><b>door</b>"
PHONE = {"width": 360, "height": 740}


class Door(int):
    def __str__(self):
        return MARKUP


# For each browser: the names of its program, and options that keep it off the network.
BROWSERS = {
    "chromium": (
        ("chromium", "chromium-browser", "google-chrome"),
        {"args": ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]},
    ),
    "firefox": (
        ("firefox-esr", "firefox"),
        {"channel": "moz-firefox", "firefox_user_prefs": {"network.dns.disabled": True, "network.proxy.type": 0}},
    ),
}


@pytest.fixture(scope="module", params=BROWSERS)
def browser(request):
    programs, options = BROWSERS[request.param]
    path = next(filter(None, map(shutil.which, programs)), None)
    if path is None:
        pytest.skip(f"{request.param.title()} is not installed")
    with playwright.sync_playwright() as driver:
        yield driver[request.param].launch(executable_path=path, **options).new_context()


@pytest.fixture
def page(browser):
    errors = []
    with browser.new_page() as page:
        page.on("pageerror", lambda error: errors.append(error))
        yield page
    assert errors == []


@contextlib.contextmanager
def flowing(feed, rows):
    """Adds `rows`, which the test may change, ten times a second."""
    stop = threading.Event()

    def pump():
        while not stop.wait(0.1):
            for row in list(rows):
                feed.add(row)

    thread = threading.Thread(target=pump)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def is_painted(page, x, y):
    """Whether the canvas is opaque at a point of the page."""
    script = """([x, y]) => new Promise((done) => requestAnimationFrame(() => {
        const canvas = document.querySelector("canvas"), box = canvas.getBoundingClientRect();
        done(canvas.getContext("2d").getImageData(x - box.x, y - box.y, 1, 1).data[3] === 255);
    }))"""
    return page.evaluate(script, [x, y])


def test_links_show_distances_then_failures_then_silence_and_the_page_reconnects(page):
    feed, rows = LinkFeed(MARKUP), [RangeRecord(0, 1, Door(2), "ok", "psds", 4, 7.504, rx_dbm=-81.2)]
    with serve(ANY_PORT, feed) as address:
        page.goto(address.url)
        expect(page.locator("#status")).to_have_text("Waiting for data")
        with flowing(feed, rows):
            expect(page.locator(".distance")).to_have_text("7.50")
            expect(page.locator(".signal")).to_have_text("−81 dBm")
            expect(page.locator(".name")).to_have_text(f"1 – {MARKUP}")
            expect(page.locator("#title")).to_have_text(MARKUP)
            assert page.locator(".distance").bounding_box()["height"] > 200
            rows[0] = RangeRecord(0, 1, 2, "no_reply", "psds", 4)
            expect(page.locator(".fault")).to_have_text("No answer")
            expect(page.locator(".distance")).to_be_hidden()
            expect(page.locator(".loss")).to_have_class("loss bad")
        expect(page.locator("#notice")).to_contain_text("The data stopped")
    expect(page.locator("#status")).to_have_text("Disconnected")

    feed = LinkFeed("")
    with serve(address, feed), flowing(feed, [RangeRecord(0, 1, 3, "ok", "psds", 4, 2.0)]):
        expect(page.locator(".name")).to_have_text(["1 – 3"])
        expect(page.locator("#status")).to_have_text("Live")


def test_32_tags_fit_a_phone_and_lost_tags_and_suspect_anchors_show(page):
    health = [SimpleNamespace(address=Name("desk"), ranges=50, residual_m=0.42, rejected_share=0.3, suspected=True)]
    health[0].loss_share = 0.7
    feed = MapFeed({1: (0, 0, 0), Name("desk"): (8, 6, 0)}, "live", lambda: health)
    rows = [Position(0, tag, "ok", tag / 8, 3.0, 1.0, 0.1) for tag in (*range(10, 41), Door(41))]
    page.set_viewport_size(PHONE)
    with serve(ANY_PORT, feed) as address, flowing(feed, rows):
        page.goto(address.url)
        expect(page.locator(".tags tbody tr:not(.failed)")).to_have_count(32)
        expect(page.locator(".tags .name").first).to_have_text(MARKUP)
        expect(page.locator(".anchors tbody tr").nth(1)).to_contain_text("42 cm30%70%")
        expect(page.locator(".health.bad")).to_have_count(1)
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
        rows[:2] = [Position(0, 11, "ambiguous")]
        expect(page.locator(".failed .fault")).to_contain_text(["Lost: no data for", "Fits more than one place"])
        expect(page.locator(".failed .x").first).to_be_hidden()
        expect(page.locator("#status")).to_have_text("Live")


def test_a_lost_gateway_stops_only_its_own_links(page):
    feed, rows = LinkFeed(""), [RangeRecord(0, at, 9, "ok", "psds", 4, 2.0) for at in (1, 2)]
    with serve(ANY_PORT, feed) as address, flowing(feed, rows):
        page.goto(address.url)
        expect(page.locator(".distance")).to_have_text(["2.00", "2.00"])
        del rows[0]
        expect(page.locator(".link.failed")).to_have_count(1)
        feed.add_outage([(1, 9)], "disconnected")
        expect(page.locator(".fault").first).not_to_contain_text("No data")
        expect(page.locator(".distance")).to_have_text(["", "2.00"])
        expect(page.locator("#status")).to_have_text("Live")


def test_health_and_events_follow_the_slider_and_zones_are_drawn(page):
    figures = []
    zone = Zone(MARKUP, [[[(0, 0), (4, 0), (4, 3), (0, 3), (0, 0)]]])
    feed = MapFeed(ANCHORS, "file", lambda: figures, Extent(0, 0, 8, 6), [zone])
    for time_s in range(41):
        figures[:] = [AnchorHealth(at, time_s + 1, time_s / 100, 0.0, False) for at in ANCHORS]
        feed.add(Position(time_s, 9, "ok", 7, 5, 1.0, 0.1))
    feed.add_event(ZoneEvent(5, "zone_leave", 9, f"Tag 9 left {MARKUP}.", MARKUP))
    feed.add_event(AnchorEvent(23, "anchor_silent", 3, "Anchor 3: silent since 20.0 s.", 20))
    feed.finish()
    with serve(ANY_PORT, feed, PLAN) as address:
        page.goto(address.url)
        expect(page.locator(".health")).to_have_text(["Good", "Good", "Silent 20 s", "Good"])
        expect(page.locator(".events li")).to_have_count(2)
        page.get_by_label("Time").fill("10")
        expect(page.locator(".health")).to_have_text(["Good"] * 4)
        expect(page.locator(".residual").first).to_have_text("10 cm")
        expect(page.locator(".events li")).to_have_text([f"5 s ago: Tag 9 left {MARKUP}."])
        plan, picture = page.locator(".plan").bounding_box(), imread(io.BytesIO(page.screenshot()))
        inside, outside = (
            picture[int(plan["y"] + 0.73 * plan["height"]), int(plan["x"] + share * plan["width"])]
            for share in (0.2, 0.7)
        )
        assert inside[0] < outside[0] - 0.03


def test_the_page_follows_the_theme(page, request):
    if "firefox" in request.node.name:
        pytest.skip("Playwright cannot set the theme of a stock Firefox")
    with serve(ANY_PORT, LinkFeed("")) as address:
        page.goto(address.url)
    for scheme, colour in (("dark", "rgb(13, 18, 25)"), ("light", "rgb(243, 245, 248)")):
        page.emulate_media(color_scheme=scheme)
        expect(page.locator("body")).to_have_css("background-color", colour)


def test_a_file_has_a_slider_and_its_tag_is_drawn_to_scale_on_the_floor_plan(page):
    east_m = 500_000  # as in a map grid
    anchors = {address: (x + east_m, y, z) for address, (x, y, z) in ANCHORS.items()}
    feed = MapFeed(anchors, "file", extent=Extent(east_m, 0, east_m + 8, 6))
    with serve(ANY_PORT, feed, PLAN) as address:
        page.goto(address.url)
        expect(page.locator("#status")).to_have_text("Working")
        for step in (*range(40), *range(100, 141)):
            feed.add(Position(1.7e9 + step / 2, 9, "ok", east_m + step / 20, 1.5, 1.0, 0.1))
        feed.finish()
        expect(page.locator(".x")).to_have_text("500007.00")
        page.get_by_label("Time").fill("35")
        expect(page.locator(".fault")).to_have_text("Lost: no data for 15 s")
        page.get_by_label("Time").fill("10")
        expect(page.locator(".x")).to_have_text("500001.00")
        for _ in range(2):
            plan = page.locator(".plan").bounding_box()
            assert plan["width"] / plan["height"] == pytest.approx(8 / 6, rel=0.01)
            x, y = plan["x"] + plan["width"] / 8, plan["y"] + plan["height"] * 0.75
            assert (is_painted(page, x, y), is_painted(page, x + 40, y + 20)) == (True, False)
            page.get_by_label("Zoom out").click()
            is_painted(page, x, y)  # waits for the next frame
        expect(page.locator("#notice")).to_be_hidden()
        page.get_by_label("Speed").select_option("25")
        page.get_by_role("button", name="Play").click()
        expect(page.locator("output")).to_have_text("1:10.0")


def test_a_static_result_has_no_slider_and_a_stretched_plan_is_pointed_out(page):
    feed = MapFeed(ANCHORS, "static", extent=Extent(0, 0, 8, 3))
    feed.add(Position(None, None, "ok", 2.0, -0.001, 1.0, 0.1))
    feed.finish()
    with serve(ANY_PORT, feed, PLAN) as address:
        page.goto(address.url)
        expect(page.locator(".tags tbody tr")).to_contain_text("2.000.001.000.10")
        expect(page.locator(".player")).to_be_hidden()
        expect(page.locator("#notice")).to_contain_text("stretched")


def static_map(tags, east_m=0, extent=None):
    feed = MapFeed(
        {address: (x + east_m, y + east_m, z) for address, (x, y, z) in ANCHORS.items()}, "static", extent=extent
    )
    for at, tag in enumerate(tags):
        feed.add(Position(None, tag, "ok", east_m + 2.0 + at, east_m + 1.5, 1.0, 0.1))
    feed.finish()
    return feed


def test_long_names_and_large_coordinates_are_shown_whole(page):
    page.set_viewport_size(PHONE)
    with serve(ANY_PORT, static_map([Name("cordless drill 1"), Name("cordless drill 2")], 5_400_000)) as address:
        page.goto(address.url)
        expect(page.locator(".x").first).to_have_text("5400002.00")
        cut = "cells => cells.filter((cell) => cell.scrollWidth > cell.clientWidth).length"
        assert page.locator("aside, .tags .name, .tags td").evaluate_all(cut) == 0


def test_an_svg_plan_fills_its_extent(page):
    picture = b'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 9 9"><path d="M0 0H9V9H0z" fill="red"/></svg>'
    with serve(
        ANY_PORT, static_map([9], extent=Extent(0, 0, 8, 3)), {"/floor-plan": File("image/svg+xml", picture)}
    ) as at:
        page.goto(at.url)
        expect(page.locator("#notice")).to_contain_text("stretched")
        box = page.locator(".plan").bounding_box()
        red, green = imread(io.BytesIO(page.screenshot()))[int(box["y"]) + 9, int(box["x"]) + 9, :2]
        assert red > green + 0.3


def test_a_click_on_a_dot_follows_its_tag_until_the_map_is_dragged(page):
    with serve(ANY_PORT, static_map([9], extent=Extent(0, 0, 8, 6)), PLAN) as address:
        page.goto(address.url)
        expect(page.locator(".x")).to_have_text("2.00")
        plan, name = page.locator(".plan").bounding_box(), page.locator(".tags .name")
        x, y = plan["x"] + plan["width"] / 4, plan["y"] + plan["height"] * 0.75
        page.mouse.click(x + 3, y)
        expect(name).to_have_attribute("aria-pressed", "true")
        page.mouse.wheel(0, -200)
        page.wait_for_function("width => document.querySelector('.plan').width > width + 9", arg=plan["width"])
        expect(name).to_have_attribute("aria-pressed", "true")
        page.mouse.down()
        page.mouse.move(x + 50, y)
        page.mouse.up()
        expect(name).to_have_attribute("aria-pressed", "false")
