"""The host's end of the cable, on a port whose bytes and clock the test supplies."""

from random import Random

import pytest

from hil_tests.traffic_log import Playback
from psds.connection import levels, reports
from psds.connection.diagnosis import other_faults, radio_fault
from psds.connection.link import Link, LinkDownError
from psds.connection.ports import open_port
from psds.connection.rounds import round_exchanges
from psds.connection.sniffing import describe
from psds.core.errors import PsdsError
from psds.core.radio import RadioSettings
from psds.estimators import METHODS, ROUND_METHODS, Estimator
from psds_protocol import messages
from psds_protocol.framing import Deframer, encode


class Port(Playback):
    port = "test"
    clock_zero_s = 1000.0

    def __init__(self):
        super().__init__()
        self.written = b""

    def write(self, data):
        self.written = data


def state(sequence, time_us=0, boot=1):
    header = {"kind": "state", "sequence": sequence, "boot": boot, "time_us": time_us % 2**30}
    return encode(messages.ToHost.build(header | {"body": {"answers": 1, "activity": "idle"}}))


@pytest.fixture
def link():
    return Link(Port())


def hear(link, data, at_s=0.0):
    link.port.waiting, link.port.time_s = data, at_s
    return list(iter(link.receive, None))


@pytest.mark.parametrize("text", [b"ets Jul 29 2019\r\n", b"Traceback:\r\n  ~~}\r\n", state(2)[:-5], b"\0" * 5000])
def test_it_finds_the_next_message_and_counts_what_it_skipped(link, text):
    assert len(hear(link, state(1) + text + state(2))) == 2
    assert link.discarded_bytes == len(text.replace(b"~", b""))


def test_missing_messages_are_counted_across_the_wrap(link):
    heard = hear(link, state(0xFFFE) + state(0xFFFF) + state(0) + state(4))
    assert [each.lost_before for each in heard] == [0, 0, 0, 3]
    assert link.lost_messages == 3


def test_a_restart_is_no_loss(link):
    heard = hear(link, state(500) + state(1, boot=2) + state(2, boot=2))
    assert [each.restarted for each in heard] == [False, True, False]
    assert (link.lost_messages, link.restarts) == (0, 1)


def test_a_backlog_keeps_the_nodes_times_across_the_wrap_of_its_clock(link):
    start_us = 2**30 - 150_000
    hear(link, state(0, start_us))
    heard = hear(link, b"".join(state(at, start_us + at * 100_000) for at in (1, 2, 3)), at_s=5.0)
    assert [each.time_s for each in heard] == pytest.approx([1000.1, 1000.2, 1000.3], abs=1e-4)


def test_after_a_silence_longer_than_the_nodes_clock_the_hosts_is_used(link):
    hear(link, state(0))
    assert hear(link, state(1, 2000 * 10**6), at_s=2000.0)[0].time_s == pytest.approx(3000.0)


@pytest.mark.parametrize("ppm", [-100, 100])
def test_times_follow_a_drifting_node_and_not_the_lines_jitter(link, ppm):
    random = Random(1)
    for at in range(1000):
        delay_s = random.choice((0.001, 0.001, 0.04))
        (message,) = hear(link, state(at, round(at * (1e6 + ppm))), at_s=at + delay_s)
        assert at < 10 or 0 < message.time_s - 1000 - at < 0.005


def test_its_own_sequence_numbers_skip_zero(link):
    link._sent = 0xFFFE
    assert [link.send("hello"), link.send("hello")] == [0xFFFF, 1]


def test_a_repl_is_known_by_its_prompt_or_its_echo(link):
    hear(link, b"KeyboardInterrupt\r\n>>> ")
    assert link.at_repl
    hear(link, state(1))
    assert not link.at_repl
    link.send("hello")
    hear(link, link.port.written)
    assert link.at_repl


def test_a_port_that_fails_is_a_link_that_is_down():
    port = open_port("loop://", 0)
    link = Link(port)
    port.close()
    with pytest.raises(LinkDownError):
        link.receive()
    with pytest.raises(LinkDownError):
        link.send("hello")


@pytest.fixture(scope="module")
def real_messages():
    """What a simulated node says: one message of every kind."""
    said = b""
    with open_port("sim://?distance=3,5&traffic=2-3&realtime=0", 0.3) as port:
        link = Link(port)
        plan = b"\x01\0\0\0\0\x02\0\xe8\x03\0"
        link.send("load", offset=0, data=plan)
        link.send("load", offset=messages.Plan.nodes.sizeof(), data=b"\0\x01")
        for kind, body in (
            *[("scan", {"destination": 0xFFFF, "slots": 16})] * 3,
            ("start", {"n": 2, "links": 1, "interval_us": 100_000}),
            ("hello", {"with_profile": 1}),
            ("load", {"offset": 0, "data": plan}),
            ("start_rounds", {"n": 2, "links": 1, "interval_us": 50_000, "in_rounds": 1}),
            ("load", {"offset": 0, "data": plan}),
            ("start_extended_rounds", {"n": 2, "links": 1, "interval_us": 50_000, "in_rounds": 1, "extended": 3}),
            ("self_test", {}),
            ("peek", {"file": 0, "offset": 0, "size": 4}),
            ("sniff", {}),
        ):
            link.send(kind, **body)
            said += port.read(100_000)
    by_kind = {}
    for raw in Deframer().feed(said):
        by_kind[raw[1]] = max(raw, by_kind.get(raw[1], b""), key=len)
    assert set(by_kind) == set(messages.Reply.decmapping)
    return list(by_kind.values())


def test_messages_that_are_wrong_under_a_good_checksum_raise_nothing_unforeseen(link, real_messages):
    random, radio = Random(1), RadioSettings()
    estimators = [Estimator(method) for method in METHODS]
    statuses = set()
    for at in range(4000):
        raw = bytearray(random.choice(real_messages))
        for _ in range(random.choice((1, 1, 3, 20))):
            start, size = random.randrange(len(raw)), random.choice((1, 2, 5))
            raw[start : start + size] = random.choice((bytes(size), b"\xff" * size, random.randbytes(size)))
        for message in hear(link, encode(bytes(raw)), at_s=at / 10):
            if message.kind == "result":
                exchange = reports.exchange(message, 2, radio)
                statuses |= {estimator.estimate(exchange).status for estimator in estimators}
            elif message.kind == "round":
                for exchange in round_exchanges(message, radio):
                    statuses |= {each.estimate(exchange).status for each in estimators if each.method in ROUND_METHODS}
            elif message.kind == "profile":
                reports.node_profile(message.body.profile)
            elif message.kind == "neighbour":
                reports.neighbour(message.body, radio)
            elif message.kind == "sniffed":
                levels.reading(message.body.diagnostics, radio)
                describe(message.body.frame)
            elif message.kind == "info":
                try:
                    info = reports.node_info(message.body)
                except PsdsError:
                    continue
                assert info.board.isprintable()
                radio_fault(info)
                other_faults(info, [])
    assert {"ok", "inconsistent"} <= statuses
    assert all(status.isidentifier() for status in statuses)


def test_any_frame_can_be_described():
    random = Random(1)
    header = bytes.fromhex("4188 07 5350 0201 0403 31")
    kinds = set()
    for _ in range(8000):
        frame = header + bytes((random.randrange(19), random.randrange(3))) + random.randbytes(random.randrange(45))
        kinds.add(describe(frame[: random.choice((0, 1, 5, 127, 127, 127, 127, 127))])[4])
    assert kinds >= {
        "foreign",
        "request",
        "ack",
        "report",
        "ping",
        "pong",
        "order",
        "round_answer",
        "profile",
        "payload",
    }
