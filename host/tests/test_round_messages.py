"""Broadcast rounds on the host alone: their messages, their formulas and their plans."""

from random import Random
from statistics import fmean, stdev

import pytest

from host.tests.estimator_faults import errors_m, share
from psds.connection.link import Message
from psds.connection.plan import Plan, check_request
from psds.connection.rounds import round_exchanges
from psds.connection.sniffing import describe
from psds.core.errors import PsdsError
from psds.core.exchange import Frame
from psds.core.radio import RadioSettings
from psds.core.ticks import LIGHT_M_PER_S
from psds.estimators import ROUND_METHODS, Estimator
from psds.study.model import ModelClock, ModelLink
from psds_protocol import air, messages
from psds_protocol.fields import Diagnostics, RoundRecord

UUS = 1 << 16
NO_READING = Diagnostics.parse(bytes(Diagnostics.sizeof()))


def link(noise_m=0.0):
    return ModelLink(7.5, 0.0, noise_m, ModelClock(40, 0, 123), ModelClock(-40, 0, 2**39), Random(1))


def record(**changes):
    values = {"n": 2, "outcome": "ok", "epoch": 9, "turnaround_us": 300, "diagnostics": NO_READING}
    return RoundRecord.build(values | {"first_tx": 5000, "rx": [11, 0, 13, 14]} | changes)


def exchanges(*shares, outcome="ok"):
    """Of a round with n = 2, whose initiator's counter wraps just after its first request."""
    whole = {"initiator": 7, "outcome": outcome, "n": 2, "count": len(shares), "step_uus": 400, "slot_uus": 300}
    whole |= {"epoch": 1, "turnaround_us": 300, "first_tx": 2**40 - UUS}
    usual = {"outcome": "ok", "rx": [21, 22], "record": record()}
    whole["shares"] = [usual | {"responder": 10 + at} | each for at, each in enumerate(shares)]
    body = messages.RoundResult.parse(messages.RoundResult.build({"age_us": 10_000, "round": whole}))
    return list(round_exchanges(Message("round", body, 100.0, 0, 0, False), RadioSettings()))


def test_a_share_has_the_frames_of_both_halves():
    first, second = exchanges({}, {"rx": [0, 22]})
    assert first[1:5] == (7, 10, "ok", 2)
    assert first.frames == (
        Frame(True, 2**40 - UUS, 11),
        Frame(True, 399 * UUS, None),
        Frame(False, 5000, 21),
        Frame(True, 1499 * UUS, 13),
        Frame(True, 1899 * UUS, 14),
        Frame(False, 5000 + 1500 * UUS, 22),
    )
    assert second.frames[2] == Frame(False, 5000, None)
    assert first.time_s == pytest.approx(99.99 + 1150e-6 * 40 / 39, abs=1e-9)
    assert second.time_s == pytest.approx(99.99 + 1300e-6 * 40 / 39, abs=1e-9)


def test_a_failed_share_costs_only_its_own_row():
    damaged = {"record": b"\x09" + record()[1:]}, {"record": b"\x01" + record()[1:]}, {"outcome": 77}
    rows = exchanges({"outcome": "no_reply"}, {"record": record(outcome="late_send")}, *damaged, {})
    assert [row.status for row in rows] == ["no_reply", "late_send", *["inconsistent"] * 3, "ok"]
    assert [bool(row.frames) for row in rows] == [False] * 5 + [True]


def test_a_failed_round_stands_for_all_its_shares():
    assert [row[2:4] for row in exchanges({}, {}, outcome="no_relay")] == [(10, "no_relay"), (11, "no_relay")]


def test_any_record_gives_a_status():
    random, estimators = Random(1), [Estimator(method) for method in ROUND_METHODS]
    statuses = set()
    for _ in range(300):
        raw = bytearray(record())
        raw[random.randrange(len(raw))] = random.randrange(256)
        (exchange,) = exchanges({"record": bytes(raw), "rx": [random.getrandbits(40), random.getrandbits(40)]})
        statuses |= {estimator.estimate(exchange).status for estimator in estimators}
    assert "inconsistent" in statuses
    assert "ok" not in statuses
    assert all(status.isidentifier() for status in statuses)


@pytest.mark.parametrize("method", ["psds-fit", "ads"])
@pytest.mark.parametrize("n", [1, 2, 8])
@pytest.mark.parametrize("place", [0, 7])
def test_clock_error_cancels_in_every_slot(method, n, place):
    row = Estimator(method).estimate(share(link(), 0.0, n, place=place))
    assert row.distance_m == pytest.approx(7.5, abs=0.004)
    assert row.clock_offset_ppm == pytest.approx(-80, abs=0.02)


def test_twr_is_off_by_the_wait_for_the_slot():
    row = Estimator("twr").estimate(share(link(), 0.0, 2, 0.0004, place=3))
    assert row.distance_m == pytest.approx(7.5 + 4 * 0.0004 * 40e-6 * LIGHT_M_PER_S, abs=0.005)


@pytest.mark.parametrize("method", ["sds", "psds"])
def test_symmetric_methods_refuse_a_round(method):
    with pytest.raises(PsdsError, match=f"{method} needs equal reply times.*psds-fit, ads or twr"):
        Estimator(method).estimate(share(link(), 0.0, 1))


def test_ads_uses_the_requests_that_arrived():
    exchange = share(link(), 0.0, 3)
    frames = [frame._replace(rx_ticks=None) if at in (2, 4) else frame for at, frame in enumerate(exchange.frames)]
    row = Estimator("ads").estimate(exchange._replace(frames=tuple(frames)))
    assert row.distance_m == pytest.approx(7.5, abs=0.004)


@pytest.mark.parametrize(
    ("method", "n", "spacing_s"),
    [("psds-fit", 1, 4e-4), ("psds-fit", 1, 4e-3), ("psds-fit", 4, 4e-4), ("ads", 2, 4e-4)],
)
def test_std_matches_the_scatter(method, n, spacing_s):
    model, estimator = link(0.04), Estimator(method)
    rows = [estimator.estimate(share(model, at / 10, n, spacing_s, place=5)) for at in range(700)]
    assert fmean(row.std_m for row in rows) == pytest.approx(stdev(row.distance_m for row in rows), rel=0.13)


def test_faults_never_give_a_wrong_distance():
    errors = list(errors_m(3000, faults=True, rounds=True))
    found = [abs(error) for error in errors if error is not None]
    assert max(found) < 0.3
    assert len(found) > 0.5 * len(errors)


def test_a_round_has_at_most_eight_requests():
    check_request((), (), 9, 10.0)
    with pytest.raises(PsdsError, match="at most 8"):
        check_request((), (), 9, 10.0, broadcast=True)


def test_only_a_plan_with_rounds_uses_the_command_for_them():
    links = [(2, 1), (2, 3), (1, 4)]
    assert [*Plan(1, links, 1, 10.0, {}, 400).commands()][-1] == ("start", {"n": 1, "links": 3, "interval_us": 33333})
    kind, body = [*Plan(1, links, 1, 10.0, {}, 400, in_rounds=2).commands()][-1]
    assert (kind, body["in_rounds"]) == ("start_rounds", 2)


ROUND_REQUEST = {"position": 2, "n": 2, "step_uus": 1, "slot_uus": 1, "epoch": 1, "responders": [2, 3, 4, 9]}
NEW_FRAMES = {
    "round_request": (ROUND_REQUEST, "3/4 for 2-4,9"),
    "round_answer": ({"epoch": 1}, "heard a request"),
    "round_report": (RoundRecord.parse(record()), "ok, heard 3/4"),
    "round_order": ({"n": 1, "turnaround_us": 1, "responders": [5, 1]}, "n = 1 with 5,1"),
    "round_relay": ({"offset": 112, "data": bytes(8)}, "bytes 112-119"),
    "shared_request": (ROUND_REQUEST, "3/4 for 2-4,9"),
    "group_order": ({"n": 1, "turnaround_us": 1, "responders": [5, 1], "initiators": [7, 8]}, "7-8 with 5,1"),
    "address_check": ({"chip_id": 255, "delay_uus": 1}, "id 00000000000000FF"),
    "anchor_call": ({"slots": 1, "slot_uus": 1, "known": [3]}, "but for 3"),
    "position": ({"x_mm": 1500, "y_mm": -20, "z_mm": 0, "delay_ticks": -3}, "1.50 -0.02 0.00"),
    "inquiry": ({}, "asks for a profile"),
    "profile": ({"chip": "dw3000", "rounds": True, "tx_power_half_db": -7}, "DW3000, -3.5 dB"),
    "payload": ({"number": 255, "data": b"door"}, "4 bytes, #000000FF"),
    "receipt": ({"number": 255}, "for #000000FF"),
}


@pytest.mark.parametrize("kind", NEW_FRAMES)
def test_the_sniffer_explains_each_frame(kind):
    body, detail = NEW_FRAMES[kind]
    frame = air.Frame.build({"sequence": 3, "pan": 4, "destination": 5, "source": 6, "kind": kind, "body": body})
    assert describe(frame + bytes(2)) == (4, 6, 5, 3, kind, detail)
