"""The host's side of one gateway, with bytes and a clock that the test supplies."""

import contextlib
import io
from random import Random

import pytest
from construct import ConstructError, FocusedSeq, Terminated

from hil_tests.socket_gateway import FakeNode
from psds.connection import levels, reports
from psds.connection.connection import Connection, Gap
from psds.connection.diagnosis import network_faults, radio_fault, weaknesses
from psds.connection.link import Link
from psds.connection.plan import Plan
from psds.connection.ports import open_port
from psds.connection.quick_parse import quick_parser
from psds.connection.rounds import round_exchanges
from psds.connection.sniffing import describe
from psds.core.errors import PsdsError
from psds.core.events import GatewayEvent
from psds.core.exchange import Exchange
from psds.core.radio import RadioSettings
from psds.estimators import METHODS, ROUND_METHODS, Estimator
from psds_protocol import fields, messages
from psds_protocol.fields import RoundRecord
from psds_protocol.framing import Deframer, encode


def state(sequence, time_us=0, boot=1):
    header = {"kind": "state", "sequence": sequence, "boot": boot, "time_us": time_us % 2**30}
    return encode(messages.ToHost.build(header | {"body": {"answers": 1, "activity": "idle"}}))


@pytest.fixture
def link():
    return Link("test", 1000.0)


def hear(link, data, at_s=0.0):
    link.now_s = 1000.0 + at_s
    return link.feed(data)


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
    hear(link, link.outbox[-1])
    assert link.at_repl


class Wire:
    """A connection and a node, on a clock that jumps from one deadline to the next."""

    def __init__(self):
        self.node, self.connection, self.now_s, self.sent = FakeNode(1), Connection("test", 0.0), 0.0, b""
        self.connection.port_opened(0.0)
        self.run(0.1)
        self.connection.set_work(Plan(1, [(1, 101)], 2, 10.0, {}, 300))
        assert self.run(0.1) == []

    def run(self, span_s, data=b"", answers=True):
        connection, end_s = self.connection, self.now_s + span_s
        connection.events.clear()
        while self.now_s < end_s:
            connection.step(self.now_s, data)
            written = b"".join(each for each in connection.link.outbox if isinstance(each, bytes))
            connection.link.outbox.clear()
            self.sent += written
            data = self.node.hear(written, self.now_s) if answers else b""
            self.now_s = self.now_s + 0.001 if data else min(max(connection.deadline_s, self.now_s + 0.001), end_s)
        return list(connection.events)


def story(events):
    return [event.kind if isinstance(event, GatewayEvent) else event.cause for event in events]


def test_a_result_becomes_an_exchange_and_a_missing_one_a_gap():
    wire = Wire()
    first, _, third = (wire.node.result(wire.now_s) for _ in range(3))
    events = wire.run(0.01, first + third)
    assert [type(event) for event in events] == [Exchange, Gap, Exchange]
    assert (events[0][1:5], events[1].cause) == ((1, 101, "ok", 2), "serial_loss")


def test_a_quiet_node_is_kept_alive_four_times_a_second():
    wire = Wire()
    wire.sent = b""
    assert wire.run(10.0) == []
    assert [messages.ToNode.parse(raw).kind for raw in Deframer().feed(wire.sent)] == ["keepalive"] * 40


def test_a_silent_node_is_lost_marked_every_second_and_restarted():
    wire = Wire()
    lost, *gaps = wire.run(4.0, answers=False)
    assert (lost.kind, lost.node, lost.cause) == ("gateway_lost", 1, "disconnected")
    assert [gap.time_s - lost.time_s for gap in gaps] == pytest.approx([0, 1, 2, 3], abs=0.01)
    assert lost.time_s < 1.5
    wire.node.interval_s = None
    assert story(wire.run(3.0))[-1] == "gateway_back"
    assert wire.node.interval_s == pytest.approx(0.1)


def test_a_closed_port_is_lost_at_once_and_nothing_is_written_until_it_opens():
    wire = Wire()
    wire.connection.port_closed(wire.now_s, PsdsError("It went away", "Plug it in"))
    assert story(wire.connection.events) == ["gateway_lost", "disconnected"]
    wire.sent = b""
    assert (story(wire.run(2.5)), wire.sent) == (["disconnected"] * 2, b"")
    wire.connection.port_opened(wire.now_s)
    assert story(wire.run(0.1)) == ["gateway_back"]


def test_a_restart_is_named():
    wire = Wire()
    wire.node.boot, wire.node.interval_s = 2, None
    assert story(wire.run(0.5)) == ["gateway_lost", "rebooted", "gateway_back"]


def test_a_host_that_was_held_up_keeps_the_backlog_and_sends_no_ctrl_c():
    wire = Wire()
    backlog = wire.node.result(wire.now_s)
    wire.now_s += 60
    exchange, *others = wire.run(0.1, backlog)
    assert (exchange.time_s < 1, story(others)) == (True, ["gateway_lost", "host_stalled", "gateway_back"])
    assert b"\x03" not in wire.sent


@pytest.fixture(scope="module")
def real_messages():
    """What a simulated node says: one message of every kind."""
    said = b""
    with open_port("sim://?distance=3,5&traffic=2-3&realtime=0", 0.3) as port:
        link = Link("test", 0.0)
        link.outbox.clear()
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
            ("wifi", {}),
            ("sniff", {}),
        ):
            link.send(kind, **body)
            while link.outbox:
                port.write(link.outbox.popleft())
            said += port.read(100_000)
    by_kind = {}
    for raw in Deframer().feed(said):
        by_kind[raw[1]] = max(raw, by_kind.get(raw[1], b""), key=len)
    ranges = [dict.fromkeys((each.name for each in fields.ReportedRange.subcons), 7)] * 2
    for kind, body in (  # these need a tag or an anchor with a program
        ("tag_report", {"tag": 9, "report": {"n": 1, "ranges": ranges}}),
        ("managed", {"data": b"status"}),
        ("payload", {"source": 9, "data": b"door"}),
        ("position", {"address": 2, "position": {"x_mm": 1, "y_mm": -2, "z_mm": 3, "delay_ticks": 4}}),
    ):
        raw = messages.ToHost.build({"kind": kind, "sequence": 1, "boot": 2, "time_us": 3, "body": body})
        by_kind[raw[1]] = raw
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
                network_faults(info, [])
                weaknesses(info)
    assert {"ok", "inconsistent"} <= statuses
    assert all(status.isidentifier() for status in statuses)


def plain(value):
    if isinstance(value, dict):
        return {name: plain(each) for name, each in value.items() if name != "_io"}
    return list(map(plain, value)) if isinstance(value, list) else value


@pytest.mark.parametrize("layout", [messages.Result, messages.RoundResult, messages.ExtendedRoundResult, RoundRecord])
def test_the_quick_parser_agrees_with_construct(layout):
    random, quick, whole, accepted = Random(1), quick_parser(layout), FocusedSeq("it", "it" / layout, Terminated), 0
    for _ in range(200):
        data = bytes(random.choices((0, 1, 2, 9, 200), (8, 8, 3, 1, 1), k=300))
        stream = io.BytesIO(data)
        with contextlib.suppress(ConstructError):
            layout.parse_stream(stream)
        for size in (stream.tell() - 1, stream.tell(), stream.tell() + 1):
            try:
                expected = whole.parse(data[:size])
            except ConstructError:
                with pytest.raises(ConstructError):
                    quick(data[:size])
            else:
                assert quick(data[:size]) == plain(expected)
                accepted += 1
    assert accepted > 50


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
