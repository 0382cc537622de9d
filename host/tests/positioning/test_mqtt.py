"""Against a real Mosquitto, which each test starts on loopback."""

import contextlib
import getpass
import json
import math
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from urllib.parse import quote

import pytest

from host.tests.positioning.walks import BOX, circle, point_of, rows_of, run, walk, write_anchors
from psds.core.errors import PsdsError
from psds.core.events import Outage
from psds.core.ranges import RangeRecord, as_record
from psds.mqtt import client
from psds.mqtt.broker import parse_broker
from psds.mqtt.client import Client, RangeSubscriber
from psds.mqtt.messages import decode_range, encode_range
from psds.outputs.base import Setup
from psds.outputs.mqtt import Mqtt
from psds.positioning.position import TagState

single = pytest.importorskip("paho.mqtt.publish", reason="paho-mqtt is not installed").single

PASSWORD = "s3cret/@#x"
ROW = RangeRecord(1.7e9, 1, 20, "ok", "psds-fit", 4, 3.25, 0.01, -2.5, -80.0, -82.0, 0.0)
GOOD = json.loads(encode_range(ROW, 1))
BAD = [
    "",
    "[1]",
    "{",
    "[" * 4000,
    json.dumps(GOOD | {"method": "x" * 5000}),
    *(json.dumps(GOOD | {"distance_m": value}) for value in (None, "3", math.nan, True, 10**400)),
    *(json.dumps(GOOD | {"responder": value}) for value in (None, -1, 2.5, [])),
    json.dumps(GOOD | {"time_s": 1.7e12}),
    json.dumps(GOOD | {"version": 2}),
    json.dumps(GOOD | {"status": 7}),
]


def tool(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin") or pytest.skip(f"no {name}")


def wait_for(condition):
    deadline_s = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.02)


class Mosquitto:
    def __init__(self, folder):
        self.program, self.folder, self.process = tool("mosquitto"), folder, None
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def start(self, *settings):
        lines = [
            f"user {getpass.getuser()}",
            f"listener {self.port} 127.0.0.1",
            *(settings or ["allow_anonymous true"]),
        ]
        (self.folder / "broker.conf").write_text("\n".join(lines) + "\n")
        log = self.folder / "broker.log"
        with log.open("w") as file:
            self.process = subprocess.Popen([self.program, "-c", "broker.conf"], cwd=self.folder, stderr=file)
        wait_for(lambda: "running" in log.read_text() or self.process.poll() is not None)
        assert self.process.poll() is None, log.read_text()
        return self.url

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.wait()


@pytest.fixture(autouse=True)
def _no_login(monkeypatch):
    for name in ("PSDS_MQTT_USERNAME", "PSDS_MQTT_PASSWORD", "PSDS_MQTT_CA"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def broker(tmp_path):
    broker = Mosquitto(tmp_path)
    yield broker
    broker.stop()


@contextlib.contextmanager
def listening(port, topic):
    """Another program, which knows only the documented topics."""
    heard, ready, other = [], [], client.new_client()
    other.on_message = lambda _, __, message: heard.append((message.topic, json.loads(message.payload)))
    other.on_subscribe = lambda *_: ready.append(True)
    other.connect("127.0.0.1", port)
    other.subscribe(topic)
    other.loop_start()
    try:
        wait_for(lambda: ready)
        yield heard
    finally:
        other.disconnect()
        other.loop_stop()


class RangePublisher(Client):
    def __init__(self, url, gateway, warn):
        super().__init__(url, warn)
        self.publish = lambda row: self.send(f"ranges/{gateway}", encode_range(row, gateway))


def round_trip(url):
    with RangeSubscriber(url, pytest.fail) as subscriber, RangePublisher(url, 1, pytest.fail) as publisher:
        publisher.publish(ROW)
        return next(subscriber.records(30))


def test_range_publishes_what_it_logs(broker):
    url = broker.start() + "/site/a"
    with listening(broker.port, "#") as heard:
        result = run("range", "--port", "sim://?realtime=0", "--count", 5, "--format", "jsonl", "--mqtt", url)
        wait_for(lambda: len(heard) == 5)
    logged = [json.loads(line) for line in result.stdout.splitlines()]
    assert heard == [("site/a/ranges/1", {"version": 1, "gateway": 1, **row}) for row in logged]


def test_locate_joins_two_gateways_and_skips_bad_messages(broker, tmp_path):
    url, rows, log = broker.start(), walk(seconds=2), tmp_path / "log"
    anchors = write_anchors(tmp_path / "anchors.csv", BOX)
    command = [sys.executable, "-m", "psds", "locate", "--anchors", anchors, "--mqtt", url, "--count", "100"]
    with contextlib.ExitStack() as stack:
        heard = stack.enter_context(listening(broker.port, "psds/positions/+"))
        gateways = [stack.enter_context(RangePublisher(url, address, pytest.fail)) for address in (1, 5)]
        errors = stack.enter_context(log.open("w"))
        process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True))
        stack.callback(process.kill)
        wait_for(lambda: "Listening" in log.read_text())
        for payload in BAD:
            gateways[0].send("ranges/1", payload)
        for sent, row in enumerate(rows, 1):
            gateways[row.initiator > 4].publish(as_record(row))
            if sent % 4 == 0:
                wait_for(lambda sent=sent: len(heard) == sent)
        written = rows_of(process.communicate(timeout=30)[0])
    assert process.returncode == 0
    assert f"Bad MQTT messages skipped: {len(BAD)}." in log.read_text()
    assert math.dist(point_of(written[-1]), circle(1.98)) < 0.1
    topic, message = heard[-1]
    assert (topic, list(message)) == ("psds/positions/20", ["version", *written[-1]])
    assert point_of(message) == point_of(written[-1])


def test_a_gateways_gap_is_an_outage_of_its_own_nodes(broker):
    url = broker.start()
    with RangeSubscriber(url, pytest.fail) as subscriber, RangePublisher(url, 1, pytest.fail) as publisher:
        publisher.send("ranges/2", encode_range(ROW._replace(initiator=2, responder=21), 2))
        publisher.publish(ROW)
        publisher.publish(RangeRecord(1.7e9, 1, None, "disconnected", "psds-fit", 4))
        outage = next(each for each in subscriber.records(30) if isinstance(each, Outage))
    assert outage[:3] == (1.7e9, "disconnected", {1, 20})


def test_events_are_published(broker):
    url = broker.start()
    with listening(broker.port, "psds/events/#") as heard:
        run("range", "--port", "sim://?realtime=0", "--port", broker.folder / "absent", "--count", 3, "--to", url)
        wait_for(lambda: heard)
    ((topic, event),) = heard
    assert (topic, event["node"], event["cause"]) == ("psds/events/gateway_lost", None, "disconnected")


def test_a_retained_range_is_old_news(broker):
    url = broker.start()
    message = json.dumps(GOOD | {"distance_m": 99})
    single("psds/ranges/1", message, qos=1, retain=True, hostname="127.0.0.1", port=broker.port)
    assert round_trip(url) == ROW


def test_password(broker, monkeypatch):
    subprocess.run([tool("mosquitto_passwd"), "-c", "-b", broker.folder / "users", "uwb", PASSWORD], check=True)
    url = broker.start("password_file users")
    assert round_trip(url.replace("//", f"//uwb:{quote(PASSWORD, safe='')}@")) == ROW
    result = run("range", "--port", "sim://?realtime=0", "--count", 1, "--mqtt", url.replace("//", "//uwb:guess@"))
    assert result.exit_code == 1
    assert "refused the connection" in result.stderr
    assert "guess" not in result.output
    monkeypatch.setenv("PSDS_MQTT_USERNAME", "uwb")
    monkeypatch.setenv("PSDS_MQTT_PASSWORD", PASSWORD)
    assert round_trip(url) == ROW


def test_tls(broker):
    for name, address in (("own", "IP:127.0.0.1"), ("misnamed", "DNS:broker.invalid")):
        request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -days 2 "
        request += f"-addext subjectAltName={address} -keyout {name}.key -out {name}.pem"
        subprocess.run([tool("openssl"), *request.split()], cwd=broker.folder, check=True, capture_output=True)
    own, secure = broker.folder / "own", broker.url.replace("mqtt:", "mqtts:")
    broker.start(
        "allow_anonymous true", "certfile own.pem", "keyfile own.key", "cafile own.pem", "require_certificate true"
    )
    assert round_trip(f"{secure}?ca={own}.pem&cert={own}.pem&key={own}.key") == ROW
    with pytest.raises(PsdsError, match="not trusted"):
        round_trip(secure)
    with pytest.raises(PsdsError, match="mqtts://"):
        round_trip(broker.url)
    broker.stop()
    broker.start("allow_anonymous true", "certfile misnamed.pem", "keyfile misnamed.key")
    with pytest.raises(PsdsError, match="mismatch"):
        round_trip(f"{secure}?ca={broker.folder}/misnamed.pem")


def test_both_ends_outlive_a_restart(broker):
    url, warnings = broker.start(), []
    with RangeSubscriber(url, warnings.append) as subscriber, RangePublisher(url, 1, warnings.append) as publisher:
        broker.stop()
        wait_for(lambda: len(warnings) == 2)
        publisher.publish(ROW._replace(distance_m=99.0))
        assert publisher.dropped == 1
        broker.start()
        heard = []
        wait_for(
            lambda: (
                publisher.publish(ROW)
                or heard.extend(each for each in subscriber.records(0.05) if isinstance(each, RangeRecord))
                or heard
            )
        )
    assert set(heard) == {ROW}
    assert [warning.split()[0] for warning in warnings[:4]] == ["Lost", "Lost", "Connected", "Connected"]


def test_ranging_and_its_log_go_on_without_the_broker(broker, tmp_path):
    url = broker.start()
    broker.stop()
    result = run("range", "--port", "sim://?realtime=0", "--count", 5, "--mqtt", url)
    assert (result.exit_code, len(rows_of(result.stdout))) == (0, 5)
    assert "5 of 5 messages were not sent" in result.stderr
    result = run("locate", "--anchors", write_anchors(tmp_path / "anchors.csv", BOX), "--mqtt", url)
    assert "Error: Cannot reach" in result.stderr


def test_a_stalled_broker_neither_blocks_nor_fills_memory(broker, monkeypatch):
    monkeypatch.setattr(client, "MAX_WAITING", 50)
    with Client(broker.start(), lambda _: None) as connection:
        broker.process.send_signal(signal.SIGSTOP)
        for _ in range(1000):
            connection.send("filler", "x" * 100_000)
        assert len(connection._client._out_packet) <= 50
        assert connection.dropped > 500
        broker.stop()


def test_a_slow_reader_drops_and_counts(broker, monkeypatch):
    monkeypatch.setattr(client, "MAX_WAITING", 5)
    url, warnings = broker.start(), []
    subscriber = RangeSubscriber(url, warnings.append)
    monkeypatch.setattr(client, "MAX_WAITING", 100)
    with subscriber, RangePublisher(url, 1, pytest.fail) as publisher:
        for _ in range(20):
            publisher.publish(ROW)
        wait_for(lambda: subscriber.missed == 15)
    assert warnings == ["MQTT messages that came too fast and were dropped: 15."]


@pytest.mark.parametrize(
    "url",
    [
        "uwb:hunter2@host",
        "http://uwb:hunter2@host",
        "mqtt://uwb:hunter2",
        "mqtt://uwb:12/hunter2@host",
        "mqtt://uwb:hunter2#@host",
        "mqtt://:hunter2@host",
        "mqtt://uwb:hunter2@host/a/+",
        "mqtt://host?password=hunter2",
        "mqtt://uwb:hunter2@host?ca=ca.pem",
        "mqtts://uwb:hunter2@host?ca=missing.pem",
    ],
)
def test_a_bad_url_is_refused_without_repeating_it(url):
    with pytest.raises(PsdsError) as caught:
        parse_broker(url)
    assert "hunter2" not in str(caught.value)


def test_a_failed_attempt_never_arrives_as_a_distance():
    assert decode_range(json.dumps(GOOD | {"status": "timeout"}).encode()).distance_m is None


@pytest.mark.parametrize("fields", [{"distance_m": 65535}, {"distance_m": -40}, {"rx_dbm": -3000}])
def test_an_impossible_range_never_arrives_as_a_distance(fields):
    row = decode_range(json.dumps(GOOD | fields).encode())
    assert (row.status, row.distance_m) == ("implausible", None)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "paho.mqtt.client", None)
    with pytest.raises(PsdsError, match="pip install"):
        client.new_client()


def test_named_nodes_keep_their_spelling_and_cannot_change_the_topic(monkeypatch):
    tag = decode_range(json.dumps(GOOD | {"responder": "cart/#1"}).encode()).responder
    output, sent = Mqtt("mqtt://127.0.0.1", Setup("positions")), []
    monkeypatch.setattr(
        output.client, "send", lambda topic, payload, **_: sent.append((topic, json.loads(payload)["tag"]))
    )
    output.position(TagState(1.7e9, tag, "ok", 1.0, 2.0, 0.0, 0.1))
    assert sent == [("positions/cart%2F%231", "cart/#1")]
