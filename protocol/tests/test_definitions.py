"""The byte strings here are worked out by hand. If one must change, so must the protocol's version."""

from random import Random

import pytest
from construct import ConstructError

from psds_protocol import air, fields, framing, messages

DIAGNOSTICS = dict.fromkeys((each.name for each in fields.Diagnostics.subcons), 1)
HEADER = {"sequence": 7, "pan": 0x5053, "destination": 0x0102, "source": 0x0304}
REQUEST = bytes.fromhex("4188 07 5350 0201 0403 31 01  02 04 2c01 efbe")


def record(n):
    stamps = {"first_tx": 2**40 - 1, "last_tx": 5, "rx": list(range(n + 1))}
    return {"n": n, "outcome": "ok", "epoch": 9, "turnaround_us": 200, "diagnostics": DIAGNOSTICS, **stamps}


def result(n, outcome="ok"):
    body = {"initiator": 1, "responder": 2, "outcome": outcome, "slot_uus": 400, "age_us": 3000}
    header = {"kind": "result", "sequence": 1, "boot": 2, "time_us": 3}
    return messages.ToHost.build(header | {"body": body | {"records": [record(n)] * 2}})


def test_a_request_on_the_air():
    body = {"position": 2, "n": 4, "slot_uus": 300, "epoch": 0xBEEF}
    assert air.Frame.build(HEADER | {"kind": "request", "body": body}) == REQUEST


def test_frame_control_says_data_frame_with_one_pan_and_short_addresses():
    control = air.FRAME_CONTROL  # IEEE 802.15.4-2011, 5.2.1.1
    assert (control & 7, control >> 3 & 7, control >> 6 & 1, control >> 10 & 3, control >> 14) == (1, 0, 1, 2, 2)


def test_a_command_on_the_serial_line():
    start = {"kind": "start", "sequence": 0x0201, "body": {"n": 4, "links": 1, "interval_us": 100_000}}
    assert messages.ToNode.build(start) == bytes.fromhex("01 04 0102 04 0100 a0860100")


def test_the_longest_of_everything_fits():
    report = air.Frame.build(HEADER | {"kind": "report", "body": record(fields.MAX_N)})
    assert len(report) + air.FCS_BYTES <= 127
    assert len(result(fields.MAX_N)) <= framing.MAX_MESSAGE_BYTES
    load = {"kind": "load", "sequence": 0, "body": {"offset": 0, "data": bytes(messages.MAX_LOAD_BYTES)}}
    assert len(framing.encode(messages.ToNode.build(load))) <= 260 // 2  # two fit an ESP32's input ring


def test_every_kind_has_a_body():
    assert set(air.BODIES) == set(air.Kind.encmapping)
    assert set(messages.COMMAND_BODIES) == set(messages.Command.encmapping)
    assert set(messages.REPLY_BODIES) == set(messages.Reply.encmapping)
    assert not set(messages.Command.decmapping) & set(messages.Reply.decmapping)  # an echo is never an answer


def test_stamps_keep_all_40_bits_and_a_failure_carries_none():
    parsed = messages.ToHost.parse(result(4)).body.records[1]
    assert (parsed.first_tx, list(parsed.rx)) == (2**40 - 1, [0, 1, 2, 3, 4])
    assert messages.ToHost.parse(result(4, "no_reply")).body.records is None


@pytest.mark.parametrize(("layout", "whole", "version_at"), [(air.Frame, REQUEST, 9), (messages.ToHost, result(1), 0)])
def test_what_is_cut_padded_or_of_another_version_or_kind_is_refused(layout, whole, version_at):
    def changed(at, value):
        return whole[:at] + bytes((value,)) + whole[at + 1 :]

    cut = [whole[:size] for size in range(len(whole))]
    for wrong in (*cut, whole + b"\0", changed(version_at, whole[version_at] + 1), changed(version_at + 1, 0x60)):
        with pytest.raises(ConstructError):
            layout.parse(wrong)


@pytest.mark.parametrize("n", [0, fields.MAX_N + 1])
def test_a_record_has_1_to_16_requests(n):
    with pytest.raises(ConstructError):
        fields.Record.parse(bytes((n,)) + Random(1).randbytes(200))


def test_a_round_request_on_the_air():
    body = {"position": 1, "n": 2, "step_uus": 600, "slot_uus": 400, "epoch": 0xBEEF, "responders": [2, 0x0103]}
    built = air.Frame.build(HEADER | {"kind": "round_request", "body": body})
    assert built == bytes.fromhex("4188 07 5350 0201 0403 31 09  01 02 5802 9001 efbe 02 0200 0301")


def test_a_hello_without_its_option_is_the_first_versions():
    hello = {"kind": "hello", "sequence": 1}
    assert messages.ToNode.build(hello | {"body": {}}) == bytes.fromhex("01 01 0100")
    assert messages.ToNode.build(hello | {"body": {"with_profile": 1}}) == bytes.fromhex("01 01 0100 01")


def test_the_largest_round_fits():
    n, count = fields.MAX_ROUND_N, fields.MAX_RESPONDERS
    side = fields.RoundRecord.build(record(n) | {"rx": list(range(2 * n))})
    assert air.Header.sizeof() + len(side) <= air.MAX_FRAME_BYTES
    shares = [{"responder": 2, "outcome": "ok", "rx": [1, 2], "record": side}] * count
    whole = record(n) | {"initiator": 1, "count": count, "step_uus": 600, "slot_uus": 400, "shares": shares}
    header = {"kind": "round", "sequence": 1, "boot": 2, "time_us": 3}
    built = messages.ToHost.build(header | {"body": {"age_us": 4, "round": whole}})
    assert len(built) <= framing.MAX_MESSAGE_BYTES
    assert messages.ToHost.parse(built).body.round.shares[-1].record == side
