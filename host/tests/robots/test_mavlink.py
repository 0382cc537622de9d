"""What an autopilot receives, as pymavlink's parser reads it."""

import contextlib
import itertools
import math
import os
import select
import socket
import sys
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from host.tests.positioning.walks import BOX, rows_of, run, walk, write_anchors, write_table
from psds.core.anchors import Anchors
from psds.core.errors import PsdsError
from psds.core.ranges import Range, RangeRecord
from psds.outputs import mavlink
from psds.outputs.base import Setup
from psds.positioning.position import TagState, located
from psds.robots import autopilot_link
from psds.robots.autopilot_link import Link
from psds.robots.autopilot_url import SCHEMES, Autopilot, Origin, parse_autopilot
from psds.robots.frames import Estimate, north_east_down

dialect = pytest.importorskip("pymavlink.dialects.v20.common")

TAG, START_S, PATIENCE_S = 11, 1_800_000_000.0, 20
POSITION = "VISION_POSITION_ESTIMATE"
URL = "mavlink+udp://127.0.0.1:14550"


def parsed(data):
    return dialect.MAVLink(None).parse_buffer(data) or []


class Vehicle(contextlib.nullcontext):
    """Stands in for the link, and drives the output with a made-up clock."""

    def __init__(self, monkeypatch, url=URL, bearing_deg=0.0, check=False):
        super().__init__()
        monkeypatch.setattr(mavlink, "Link", lambda *_: self)
        self.messages, self.said, self.reply = [], [], b""
        options = {"bearing_deg": bearing_deg, "check_bearing": check}
        self.output = mavlink.Mavlink(
            url, Setup("positions", options, self.said.append, self.said.append, anchors=Anchors(BOX), tags=[TAG])
        )

    def send(self, data):
        self.messages += parsed(data)

    def received(self):
        return self.reply

    def round(self, time_s, *states, late_s=0.004, answering=(1, 2, 3)):
        for anchor in BOX:
            status = "ok" if anchor in answering else "timeout"
            self.output.range(RangeRecord(START_S + time_s, TAG, anchor, status, "psds", 1))
            self.output.range(RangeRecord(START_S + time_s, 12, anchor, "ok", "psds", 1))
        for state in states or [fix(time_s)]:
            self.output.position(state)
        self.output.tick(START_S + time_s + late_s)

    def got(self, kind=POSITION):
        return [message for message in self.messages if message.get_type() == kind]


def fix(time_s, place=(1.0, 2.0, 3.0), resets=0, variances=(0.01, 0.04, 0.09, 0.005)):
    return located(START_S + time_s, TAG, place, variances, resets=resets)


@pytest.mark.parametrize(("bearing_deg", "north_east"), [(0, (2, 1)), (90, (-1, 2)), (180, (-2, -1)), (-90, (1, -2))])
def test_a_position_is_north_east_down_with_its_own_time_and_no_attitude(monkeypatch, bearing_deg, north_east):
    vehicle = Vehicle(monkeypatch, bearing_deg=bearing_deg)
    vehicle.round(0.25)
    (message,) = vehicle.got()
    assert (message.x, message.y, message.z) == pytest.approx((*north_east, -3))
    assert message.usec == 1_800_000_000_250_000
    assert all(map(math.isnan, (message.roll, message.pitch, message.yaw)))
    variances = (0.01, 0.04, 0.09) if bearing_deg % 180 else (0.04, 0.01, 0.09)
    assert [message.covariance[at] for at in (0, 6, 11)] == pytest.approx(variances)
    assert all(map(math.isfinite, message.covariance))


def test_the_covariance_turns_with_the_position():
    axes = np.array([north_east_down(Estimate(axis, (0, 0, 0), 0), 33).position_m for axis in np.eye(3)]).T
    expected = axes @ [[1, 0.7, 0], [0.7, 4, 0], [0, 0, 9]] @ axes.T
    turned = north_east_down(Estimate((0, 0, 0), (1, 4, 9), 0.7), 33)
    assert (*turned.variances_m2, turned.covariance_m2) == pytest.approx((*expected.diagonal(), expected[0, 1]))


@pytest.mark.parametrize(("rate_hz", "sent_hz"), [(5, 5), (10, 10), (20, 20), (33, 20), (60, 20), (400, 20)])
def test_the_rate_is_one_that_ardupilot_accepts(monkeypatch, rate_hz, sent_hz):
    vehicle = Vehicle(monkeypatch)
    for at in range(3 * rate_hz):
        vehicle.round(at / rate_hz + 0.001 * (at % 3))
    gaps_ms = [(second.usec - first.usec) / 1000 for first, second in itertools.pairwise(vehicle.got())]
    assert 20 < min(gaps_ms) <= max(gaps_ms) < 300
    assert len(vehicle.got()) == pytest.approx(3 * sent_hz, abs=1)
    assert vehicle.said == []


def test_a_round_gives_one_message_with_its_last_position_although_an_anchor_failed(monkeypatch):
    vehicle = Vehicle(monkeypatch)
    vehicle.round(0, fix(0), fix(0.001, (5, 5, 5)), TagState(START_S, TAG, "no_range"), TagState(START_S, 12, "lost"))
    assert [message.x for message in vehicle.got()] == [5]


def test_without_a_current_position_only_the_heartbeat_goes_on(monkeypatch):
    vehicle = Vehicle(monkeypatch)
    vehicle.round(0)
    vehicle.round(0.1, fix(0.1), TagState(START_S + 0.1, TAG, "lost"))
    vehicle.round(0.2, late_s=0.25)
    for at in range(50, 350):
        vehicle.output.tick(START_S + at / 100)
    assert len(vehicle.got()) == 1
    assert len(vehicle.got("HEARTBEAT")) == 4
    assert {message.get_type() for message in vehicle.messages} == {POSITION, "HEARTBEAT"}
    assert "0.25 s old" in vehicle.said[0]


@pytest.mark.parametrize("answering", [(), (1,), (1, 2)])
def test_a_track_that_coasts_on_too_few_anchors_is_not_sent(monkeypatch, answering):
    vehicle = Vehicle(monkeypatch)
    vehicle.round(0)
    for at in range(1, 30):
        vehicle.round(at / 20, answering=answering)
    assert vehicle.got()[-1].usec / 1e6 - START_S == pytest.approx(0.15, abs=1e-3)
    assert ["getting no position" in text for text in vehicle.said] == [True]


def test_a_feed_that_never_begins_gives_a_warning(monkeypatch):
    vehicle = Vehicle(monkeypatch)
    for at in range(5):
        vehicle.output.tick(START_S + at)
    assert ["getting no position" in text for text in vehicle.said] == [True]


def test_a_jump_is_marked(monkeypatch):
    vehicle = Vehicle(monkeypatch)
    for at, resets in enumerate((0, 1, 1, 256)):
        vehicle.round(at / 10, fix(at / 10, resets=resets))
    assert [message.reset_counter for message in vehicle.got()] == [0, 1, 1, 0]


def test_the_origin_is_repeated_when_asked_for(monkeypatch):
    vehicle = Vehicle(monkeypatch, f"{URL}?origin=-35.3632621,149.1652374,584.5&system=7")
    for at in range(25):
        vehicle.round(at / 10)
    origins = [(m.target_system, m.latitude, m.longitude, m.altitude) for m in vehicle.got("SET_GPS_GLOBAL_ORIGIN")]
    assert origins == [(7, -353632621, 1491652374, 584500)] * 3
    assert [message.get_seq() for message in vehicle.messages] == list(range(31))
    assert {message.get_srcSystem() for message in vehicle.messages} == {7}


def carry(vehicle, headings_deg, bearing_deg=350, x_sign=1):
    """Nose first, 2.5 m at each heading, on a site whose +y has that bearing."""
    autopilot, x_m, y_m = dialect.MAVLink(None, 1, 1), 0.0, 0.0
    with contextlib.ExitStack() as stack:
        vehicle.output.open(stack)
        for at, heading_deg in enumerate(np.repeat(headings_deg, 25)):
            yaw = math.remainder(math.radians(heading_deg), math.tau)
            vehicle.reply = b"\xfd\x00noise and rubbish" + autopilot.attitude_encode(0, 0, 0, yaw, 0, 0, 0).pack(
                autopilot
            )
            x_m += 0.1 * math.sin(math.radians(heading_deg - bearing_deg))
            y_m += 0.1 * math.cos(math.radians(heading_deg - bearing_deg))
            vehicle.round(at / 10, fix(at / 10, (x_sign * x_m, y_m, 1.0)))


@pytest.mark.parametrize("given_deg", [None, 2])
def test_carrying_the_vehicle_finds_the_bearing_and_sends_no_position(monkeypatch, given_deg):
    vehicle = Vehicle(monkeypatch, f"{URL}?origin=1,2", given_deg, check=True)
    carry(vehicle, (180, 275))
    assert vehicle.said[-1] == "The legs agree: the bearing of +y is 350 degrees."
    assert {message.get_type() for message in vehicle.messages} == {"HEARTBEAT", "SET_GPS_GLOBAL_ORIGIN"}


@pytest.mark.parametrize(
    ("given_deg", "headings_deg", "x_sign", "words"),
    [
        (80, (0, 90), 1, "350 degrees, not 80"),
        (None, (0, 90), -1, "mirrored"),
        (None, (10, 190), 1, "two directions"),
        (None, (), 1, "No heading"),
    ],
)
def test_the_ground_check_fails(monkeypatch, given_deg, headings_deg, x_sign, words):
    with pytest.raises(PsdsError, match=words):
        carry(Vehicle(monkeypatch, URL, given_deg, check=True), headings_deg, x_sign=x_sign)


@pytest.fixture
def udp():
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(PATIENCE_S)
        yield listener


@pytest.fixture
def locate(tmp_path, monkeypatch, udp):
    monkeypatch.chdir(tmp_path)
    write_anchors(tmp_path / "box.csv", BOX)
    write_anchors(tmp_path / "utm.csv", {at: (x + 5e5, y + 5e6, z) for at, (x, y, z) in BOX.items()})
    write_table(tmp_path / "ranges.csv", Range._fields, walk(seconds=1))
    return lambda words: run("locate", "--to", f"mavlink+udp://127.0.0.1:{udp.getsockname()[1]}", *words.split())


@pytest.mark.parametrize(
    ("words", "cure"),
    [
        ("--anchors box.csv --port nowhere --tag 11", "--bearing"),
        ("--anchors box.csv --port nowhere --tag 11 --bearing nan", "0 to 360"),
        ("--anchors box.csv --port nowhere --bearing 0", "--tag"),
        ("--anchors box.csv --port nowhere --bearing 0 --tag 11-12", "exactly one"),
        ("--anchors box.csv --port nowhere --bearing 0 --tag 11 --static", "only live"),
        ("--anchors box.csv ranges.csv --bearing 0 --tag 20", "only live"),
        ("--anchors utm.csv --port nowhere --bearing 0 --tag 11", "origin on the site"),
    ],
)
def test_it_refuses_to_start(locate, words, cure):
    result = locate(words)
    assert result.exit_code
    assert cure in result.stderr


def test_a_missing_library_is_named(locate, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymavlink.dialects.v20", None)
    assert "pip install pymavlink" in locate("--anchors box.csv --port nowhere --bearing 0 --tag 11").stderr


def test_the_simulated_tag_is_heard_until_it_is_switched_off(locate, udp, tmp_path, monkeypatch):
    monkeypatch.setattr(autopilot_link, "_MAX_WAIT_S", PATIENCE_S)
    nodes = [f"[[node]]\naddress = {at}\nposition = {list(point)}\n" for at, point in {**BOX, TAG: (3, 2, 1)}.items()]
    fault = f"[[fault]]\nkind = 'power_off'\nnode = {TAG}\nat_s = 2.2\nduration_s = 99\n"
    (tmp_path / "s.toml").write_text("".join(nodes) + fault)
    port = "sim://?scene=s.toml&realtime=0"
    result = locate(f"--anchors box.csv --port {port} --bearing 90 --tag 11 --duration 2 --every 0.05 --record r.jsonl")
    assert result.exit_code == 0, result.stderr
    udp.setblocking(False)
    messages = []
    with contextlib.suppress(BlockingIOError):
        while True:
            messages += [message for message in parsed(udp.recv(999)) if message.get_type() == POSITION]
    assert len(messages) >= 5
    assert (messages[-1].x, messages[-1].y, messages[-1].z) == pytest.approx((-3, 2, -1), abs=0.15)
    last_range_s = max(float(row["time_s"]) for row in rows_of(run("compute", "r.jsonl").stdout) if row["distance_m"])
    assert -0.1 < messages[-1].usec / 1e6 - last_range_s < 0.3


def repeat(link, data, until):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (result := until()):
        assert time.monotonic() < deadline_s
        link.send(data)
        time.sleep(0.01)
    return result


def ready(source):
    return select.select([source], [], [], 0)[0]


def test_tcp_connects_late_and_again_and_keeps_nothing_old(monkeypatch):
    monkeypatch.setattr(autopilot_link, "_RETRY_S", 0.01)
    said = []
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        with Link(
            parse_autopilot(f"mavlink+tcp://127.0.0.1:{server.getsockname()[1]}"), said.append, said.append
        ) as link:
            repeat(link, b"old", lambda: said)
            time.sleep(0.06)
            server.listen()
            for _ in range(2):
                repeat(link, b"new", lambda: ready(server))
                with server.accept()[0] as peer:
                    repeat(link, b"new", lambda: ready(peer))
                    assert peer.recv(3) == b"new"
                    peer.sendall(b"hello")
                    assert repeat(link, b"new", link.received) == b"hello"
    assert [text.split()[0] for text in said[:4]] == ["Cannot", "The", "Cannot", "The"]


@pytest.mark.skipif(sys.platform == "win32", reason="It needs a pseudo-terminal")
def test_a_serial_port_is_opened_again_after_it_was_unplugged(monkeypatch, tmp_path):
    monkeypatch.setattr(autopilot_link, "_RETRY_S", 0.01)
    device, said = tmp_path / "tty", []
    with Link(parse_autopilot(f"mavlink+serial://{device}?baud=921600"), said.append, said.append) as link:
        for _ in range(2):
            far, near = os.openpty()
            device.symlink_to(os.ttyname(near))
            repeat(link, b"\xfd\n", lambda: ready(far))  # noqa: B023
            assert os.read(far, 2) == b"\xfd\n"
            said.clear()
            device.unlink()
            os.write(far, b"!")
            repeat(link, b"", link.received)
            os.close(far)
            os.close(near)
            repeat(link, b"", lambda: any("Cannot reach" in text for text in said))


def test_urls():
    assert parse_autopilot("MAVLink+TCP://[::1]:5760/") == Autopilot("tcp", "::1", 5760, 57600, 1, None)
    assert parse_autopilot("mavlink+serial://COM3?origin=1,-2") == ("serial", "COM3", 0, 57600, 1, Origin(1, -2, 0))


@pytest.mark.parametrize(
    "rest", ["host", ":1", "h:0", "a..b:1", "h:1?baud=57600", "h:1?system=0", "h:1?origin=91,0", "h:1?origin=1"]
)
def test_a_bad_url_is_refused(rest):
    with pytest.raises(PsdsError, match="MAVLink URL"):
        parse_autopilot(f"mavlink+udp://{rest}")


PIECES = st.sampled_from(["h", ":1", "?", "&", "origin=", "system=", "baud=", "1", ",", "nan", "[", "%00", "²"])


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.sampled_from(SCHEMES), st.lists(PIECES | st.text("a.-/@#]\n é", max_size=2), max_size=10).map("".join))
def test_any_url_is_usable_or_refused(scheme, rest):
    with contextlib.suppress(PsdsError):
        autopilot = parse_autopilot(f"{scheme}://{rest}")
        assert autopilot.address.isprintable()
        assert 0 < autopilot.system < 256
        assert all(map(math.isfinite, autopilot.origin or ()))
