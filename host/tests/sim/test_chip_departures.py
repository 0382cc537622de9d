"""What works on a DW1000 although the manual has it otherwise, and the switches for where the chip may differ."""

import pytest

from host.tests.sim.chip_bench import (
    AFFREJ,
    FRAME,
    LDEDONE,
    LONG_RANGE,
    OUTCOMES,
    RXFCG,
    TXFRS,
    deliver,
    measure_m,
    pair,
)


def test_a_driver_that_follows_the_manual_leaves_no_note():
    a, b = pair()
    measure_m(a, b)
    assert a.chip.notes == b.chip.notes == []


@pytest.mark.parametrize(
    ("rule", "writes"),
    [("lone-modifier", [(0x0D, 0, 1, 0x80)]), ("tx-power", [(0x1E, 0, 4, 0x0E080222)])],
)
def test_a_departure_is_noted_and_works(rule, writes):
    a, b = pair()
    for write in writes:
        a.write(*write)
    assert (deliver(a, b), a.chip.notes) == (RXFCG, [rule])


@pytest.mark.parametrize("delayed", [False, True])
def test_rxenab_during_a_send_takes_effect_after_it(delayed):
    a, b = pair()
    b.listen()
    a.wait(20)
    a.send_with_lead(300) if delayed else a.send()
    a.command(0x100)
    a.wait(400)
    assert (b.outcome, a.status & TXFRS, a.chip.notes) == (RXFCG, TXFRS, ["tx-busy"])
    b.send()
    a.wait(400)
    assert a.outcome == RXFCG


@pytest.mark.parametrize(("distance_m", "outcome"), [(25, RXFCG), (40, 0)])
def test_code_4_at_prf_64_works_less_well(distance_m, outcome):
    a, b = pair(distance_m, {"CHAN_CTRL": 0x21080055, "LDE_REPC": 0x428E})
    assert (deliver(a, b) & RXFCG, b.chip.notes) == (outcome, ["preamble-code"])
    assert deliver(*pair(distance_m)) == RXFCG


def test_110_kbps_with_1024_symbols():
    a, b = pair(60, LONG_RANGE | {"TX_FCTRL": 0x0A0000, "DRX_TUNE2": 0x353B015E, "DRX_SFDTOC": 1057})
    assert measure_m(a, b, wait_us=4000) == pytest.approx(60, abs=0.005)
    assert a.chip.notes == []


@pytest.mark.parametrize(("stops", "next_frame"), [(False, RXFCG), (True, 0)])
def test_stops_on_reject(stops, next_frame):
    a, b = pair(settings={"SYS_CFG": 0x41209})
    b.write(0x03, 0, 4, 0xDECA0002)
    b.chip.stops_on_reject = stops
    assert deliver(a, b, FRAME[:5] + bytes(5)) == AFFREJ
    a.send()
    a.wait(400)
    assert b.outcome == AFFREJ | next_frame


def wait_for_frame(a, b):
    b.listen()
    a.wait(20)
    a.send()
    while not b.status & RXFCG:
        a.wait(1)


def test_late_lde_leaves_the_old_stamp_for_up_to_60_us():
    a, b = pair()
    b.chip.late_lde = True
    waits_us = []
    for _ in range(30):
        old = b.read(0x15, 0, 5)
        wait_for_frame(a, b)
        waits_us.append(0)
        while not b.status & LDEDONE:
            assert (b.read(0x15, 0, 5), b.received()) == (old, FRAME)
            b.wait(1)
            waits_us[-1] += 1
        assert b.read(0x15, 0, 5) - a.read(0x17, 0, 5) == pytest.approx(1066, abs=1)
    assert 50 < max(waits_us) <= 60


def test_late_lde_never_ends_once_the_receiver_is_restarted():
    a, b = pair()
    b.chip.late_lde = True
    wait_for_frame(a, b)
    b.command(0x100)
    b.wait(100)
    assert (b.status & LDEDONE, b.read(0x15, 0, 5)) == (0, 0)


def test_a_stray_receive_event_does_not_harm_the_send():
    a, b = pair()
    a.chip.stray_rx_event = True
    seen = set()
    for _ in range(30):
        a.clear()
        assert deliver(a, b, wait_us=100) == 0
        assert a.status & TXFRS == 0
        seen.add(a.outcome)
        a.wait(100)
        assert (a.status & TXFRS, b.outcome) == (TXFRS, RXFCG)
    assert len(seen) == 6
    assert all(event & OUTCOMES & ~RXFCG for event in seen)
