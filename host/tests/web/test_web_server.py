"""The page's server and what it is fed, without a browser."""

import contextlib
import http.client
import json
import math
import re
import signal
import socket
import sys

import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from hil_tests.commands import PSDS, process
from psds.cli import psds
from psds.core.errors import PsdsError
from psds.core.ranges import RangeRecord
from psds.positioning.monitor import AnchorEvent
from psds.positioning.position import Position
from psds.web import floor_plan, samples, server
from psds.web.address import Address, parse_address
from psds.web.links import LinkFeed
from psds.web.positions import MapFeed
from psds.web.server import serve

ANY_PORT = Address("127.0.0.1", 0)
ANCHORS = {1: (0, 0, 0), 2: (5, 0, 0), 3: (0, 4, 0)}
ROW = RangeRecord(0.0, 1, 2, "ok", "psds", 4, 7.5)
quick = settings(max_examples=100, derandomize=True, deadline=None, database=None)


def ask(address, path, method="GET", **headers):
    with contextlib.closing(http.client.HTTPConnection(*address, timeout=10)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()


def statuses(feed):
    return [sample[1] for sample in feed.state(None)["series"][0]["samples"]]


@pytest.mark.parametrize(
    ("text", "url"),
    [("8000", "http://127.0.0.1:8000/"), ("LocalHost:80", "http://localhost:80/"), ("[::1]:0", "http://[::1]:0/")],
)
def test_the_host_is_loopback_unless_it_is_named(text, url):
    assert parse_address(text).url == url


@pytest.mark.parametrize("text", ["", ":8000", "65536", "-1", "localhost", "http://localhost:80", "８０"])  # noqa: RUF001
def test_a_bad_address_is_refused(text):
    with pytest.raises(PsdsError, match="`web` 8000"):
        parse_address(text)


@quick
@given(st.text() | st.text("0123456789:,.[]-einfa"))
def test_no_text_breaks_a_parser(text):
    with contextlib.suppress(PsdsError):
        assert 0 <= parse_address(text).port < 2**16
    with contextlib.suppress(PsdsError):
        assert all(map(math.isfinite, floor_plan.parse_extent(text)))
    assert not ANY_PORT.accepts(text + ".example")


@quick
@given(st.ip_addresses(), st.integers(0, 65535))
def test_an_address_is_read_back_and_accepted_as_a_host(ip, port):
    text = f"[{ip}]:{port}" if ip.version == 6 else f"{ip}:{port}"
    assert parse_address(text) == (str(ip), port)
    assert ANY_PORT.accepts(text)


def test_it_serves_only_its_own_files_under_its_own_names_and_only_reads():
    with serve(ANY_PORT, LinkFeed("")) as address:
        assert b"<title>psds" in ask(address, "/")[1]
        assert ask(address, "/state", Host=f"localhost:{address.port}")[0] == 200
        assert {ask(address, "/state", Host=host)[0] for host in ("other.example", "localhost.example", "")} == {403}
        assert {ask(address, path)[0] for path in ("/../server.py", "/static/", "/floor-plan")} == {404}
        assert {ask(address, "/state", method)[0] for method in ("POST", "PUT", "DELETE")} == {501}


def test_a_browser_gets_only_what_is_new_unless_the_run_has_changed():
    feed = LinkFeed("title")
    feed.add(ROW._replace(rx_dbm=math.nan))
    with serve(ANY_PORT, feed) as address:
        later = json.loads(ask(address, f"/state?run={feed.run}&since=1e9")[1])
        assert (later["setup"], later["series"][0]["samples"]) == (None, [])
        for query in ("", "?run=old&since=1e9", f"?run={feed.run}&since=soon"):
            state = json.loads(ask(address, f"/state{query}")[1])
            assert state["setup"]["title"] == "title"
            assert state["series"][0]["samples"][0][1:] == ["ok", 7.5, None, 1, 0]


def test_stalled_browsers_hold_up_nothing_and_their_number_is_bounded(monkeypatch, capfd):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 3)
    feed = LinkFeed("")
    with contextlib.ExitStack() as stack, serve(ANY_PORT, feed, {"/big": server.File("a/b", bytes(2**24))}) as address:
        for request in (b"GET /big HTTP/1.1\r\nHost: localhost\r\n\r\n", b"GET /sta"):
            stack.enter_context(socket.create_connection(address)).sendall(request)
        feed.add(ROW)
        third = stack.enter_context(contextlib.closing(http.client.HTTPConnection(*address, timeout=10)))
        third.request("GET", "/state")
        assert b"7.5" in third.getresponse().read()
        with pytest.raises(ConnectionError):
            ask(address, "/state")
    assert capfd.readouterr() == ("", "")


def test_a_port_in_use_or_an_unknown_host_is_explained(monkeypatch):
    with serve(ANY_PORT, LinkFeed("")) as address, pytest.raises(PsdsError, match="already in use"):
        serve(address, LinkFeed("")).__enter__()

    def unknown(*_):
        raise socket.gaierror(socket.EAI_NONAME, "unknown")

    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    with pytest.raises(PsdsError, match="not an address of this computer"):
        serve(Address("elsewhere", 0), LinkFeed("")).__enter__()


def test_live_samples_are_bounded():
    recent = samples.RecentSamples()
    for step in range(5000):
        recent.add(0, (step / 50, "ok"))
        recent.add(step, (step / 50, "ok"))
    kept = recent.since(None)
    assert (len(kept), len(kept[0]), kept[0][-1][0]) == (samples.MAX_SERIES, samples.RECENT_SAMPLES, 99.98)
    assert recent.overflowed


def test_a_long_file_is_thinned_evenly_in_any_order(monkeypatch):
    monkeypatch.setattr(samples, "MAX_FILE_SAMPLES", 100)
    whole = samples.FileSamples()
    for time_s in (*range(5000, 10_000), *range(5000)):
        whole.add(1, (time_s, "ok"))
    times_s = [time_s for time_s, _ in whole.in_order()[1]]
    assert 50 <= len(times_s) <= 100
    assert all(0 < b - a < 300 for a, b in zip([0, *times_s], [*times_s, 10_000], strict=True))


def test_one_failed_range_does_not_lose_a_tag_but_a_lost_track_does():
    feed = MapFeed(ANCHORS, "file")
    for time_s, status in ((0, "ok"), (0.2, "no_range"), (0.4, "lost"), (0.6, "ok"), (1, "no_range"), (2, "no_range")):
        feed.add(Position(time_s, 9, status))
    assert feed.state(None)["reading"]
    feed.finish()
    assert statuses(feed) == ["ok", "lost", "ok", "no_range"]


def test_the_parts_of_a_log_whose_clock_restarts_follow_each_other():
    feed = MapFeed(ANCHORS, "file")
    for time_s, status, x_m in (0, "ok", 1), (9, "ok", 2), (0, "late", None), (1, "ok", 3), (2, "ok", 4):
        feed.add(Position(time_s, 9, status, x_m, 0, 0, 0.1))
    feed.finish()
    assert [(each[0], each[2]) for each in feed.state(None)["series"][0]["samples"]] == [
        (0, 1),
        (9, 2),
        (14, 3),
        (15, 4),
    ]


def test_a_swap_holds_from_when_it_began_and_clears_the_anchors_that_it_made_look_wrong():
    feed = MapFeed(ANCHORS, "file")
    feed.add(Position(2, 9, "ok"))
    for time_s, status, anchor in (4, "disagrees", 3), (5, "disagrees", 1), (8, "swapped", 1), (8, "swapped", 2):
        feed.add_event(AnchorEvent(time_s, f"anchor_{status}", anchor, "", 2 if status == "swapped" else time_s))
    assert feed.state(None)["changes"] == {"1": [(2, "swapped", "")], "2": [(2, "swapped", "")], "3": []}


def test_anchors_that_a_log_adds_later_reach_the_browser():
    anchors = dict(ANCHORS)
    feed = MapFeed(anchors, "live")
    run = feed.run
    anchors[4] = (5, 4, 0)
    feed.add(Position(0, 9, "few_anchors"))
    assert (feed.run != run, len(feed.setup()["anchors"])) == (True, 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--floor-plan plan.svg --extent 0,0,4,3", "Add --to web://"),
        ("--web 0 --floor-plan plan.svg", "all three"),
        ("--web 0 --floor-plan plan.svg --extent 0,0,4", "four numbers"),
        ("--web 0 --floor-plan plan.svg --extent 0,4,0,3", "no width"),
        ("--web 0 --floor-plan absent.png --extent 0,0,4,3", "Cannot read"),
        ("--web 0 --floor-plan plan.pdf --extent 0,0,4,3", "not a PNG"),
        ("--web 0 --floor-plan huge.svg --extent 0,0,4,3", "larger than"),
        ("--web 0 --floor-plan plan.svg --extent -1,-1,4,3", "There is no port"),
    ],
)
def test_the_floor_plan_is_checked(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(floor_plan, "MAX_PICTURE_BYTES", 100)
    (tmp_path / "plan.svg").write_text('<?xml version="1.0"?>\n<svg width="4" height="3"/>', "utf-8-sig")
    (tmp_path / "anchors.csv").write_text("address,x_m,y_m,z_m\n1,0,0,0\n2,5,0,0\n3,0,4,0")
    (tmp_path / "plan.pdf").write_text("%PDF-1.7")
    (tmp_path / "huge.svg").write_text("<svg " + " " * 100 + "/>")
    result = CliRunner().invoke(psds, f"locate --anchors anchors.csv --port none --height 0 {options}")
    assert message in result.output + str(result.exception)


def address_printed_by(command):
    return next(parse_address(found[1]) for line in command.stderr if (found := re.search("http://(.*)/", line)))


def test_range_serves_the_page_beside_its_rows():
    with process(*PSDS, "range", "--port", "sim://?distance=7.5", "--web", 0) as command:
        address = address_printed_by(command)
        assert all(command.stdout.readline() for _ in range(4))
        (link,) = json.loads(ask(address, "/state")[1])["series"]
        assert (link["name"], link["samples"][-1][2]) == ("1 – 2", pytest.approx(7.5, abs=0.1))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send Ctrl-C to one process")
def test_locate_finishes_its_output_and_then_serves_a_file_until_ctrl_c(tmp_path):
    site = dict(zip(("door", "desk", "shelf"), ANCHORS.values(), strict=True))
    ranges, anchors, track = tmp_path / "ranges.csv", tmp_path / "anchors.csv", tmp_path / "track.csv"
    anchors.write_text("name,x_m,y_m,z_m\n" + "".join(f"{name},{x},{y},{z}\n" for name, (x, y, z) in site.items()))
    rows = [f"{at / 10},cart,{name},{math.dist(site[name], (2, 1, 0))}\n" for at, name in enumerate([*site] * 10)]
    ranges.write_text("time_s,tag,anchor,distance_m\n" + "".join(rows))
    with process(*PSDS, "locate", ranges, "--anchors", anchors, "--height", 0, "-o", track, "--web", 0) as command:
        address = address_printed_by(command)
        assert any("Ctrl-C" in line for line in command.stderr)
        assert len(track.read_text().splitlines()) == 31
        state = json.loads(ask(address, "/state")[1])
        assert [anchor["name"] for anchor in state["setup"]["anchors"]] == [*site]
        assert {anchor["id"] for anchor in state["setup"]["anchors"]} == {*state["health"]}
        assert state["series"][0]["name"] == "cart"
        assert state["series"][0]["samples"][-1][2:4] == pytest.approx([2, 1], abs=0.05)
        command.send_signal(signal.SIGINT)
        assert command.wait(30) == 0
