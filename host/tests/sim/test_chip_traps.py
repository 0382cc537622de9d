"""Each trap twice: the naive access fails by the rule's name, and the right one works."""

import pytest

from host.tests.sim.chip_bench import (
    AFFREJ,
    DEFAULT,
    FRAME,
    HPDWARN,
    LDEDONE,
    RXDFR,
    RXFCG,
    RXPHE,
    RXPTO,
    RXRFSL,
    RXRFTO,
    RXSFDTO,
    TXFRS,
    TXPUTE,
    WRAP,
    Host,
    breaks,
    deliver,
    measure_m,
    pair,
)
from psds.sim.air import Air
from psds.sim.clock import Clock
from psds.sim.dw1000 import ChipRuleError

SHR_US = 138.397
AAT = 0x08
WANTS_ACK = b"\x61" + FRAME[1:]


@pytest.fixture
def fresh():
    return Host(Air(Clock(), noise=0))


def cause(error, a, b):
    if error == RXRFTO:
        b.write(0x0C, 0, 2, 300)
        b.write(0x04, 3, 1, 0x10)
        b.listen()
        b.wait(400)
    else:
        a.air.tap = lambda sent: setattr(sent, "hit", "header") if error == RXPHE else None
        a.air.extra_loss_db = lambda *_: 20.0 * (error == RXRFSL)
        deliver(a, b, wait_us=600)
        a.air.tap = a.air.extra_loss_db = None
    assert b.outcome == error


@pytest.mark.parametrize("error", [RXPHE, RXRFSL, RXRFTO])
def test_1_receiver_reset_after_an_error(error):
    a, b = pair()
    cause(error, a, b)
    with breaks("rx-reset"):
        b.command(0x100)
    with breaks("rx-reset"):
        b.send(command=0x82)
    assert measure_m(a, b) == pytest.approx(5, abs=0.005)


def flight_ticks(a, b):
    a.wait(20)
    a.send()
    a.wait(250)
    assert b.outcome == RXFCG
    return b.chip.peek(0x15, 0, 5) - a.read(0x17, 0, 5)


def test_1_without_the_reset_the_stamp_is_wrong():
    a, b = pair()
    cause(RXPHE, a, b)
    b.chip.strict = False
    b.command(0x100)
    assert abs(flight_ticks(a, b) - 1066) > 400
    assert list(b.chip.notes) == ["rx-reset"]
    b.command(0x100)
    assert flight_ticks(a, b) == pytest.approx(1066, abs=1), "only the next stamp is wrong"
    b.listen()
    assert flight_ticks(a, b) == pytest.approx(1066, abs=1)


def test_1_automatic_restart_skips_the_reset():
    a, b = pair(settings={"SYS_CFG": 0x20041200})
    a.air.tap = lambda sent: setattr(sent, "hit", "header")
    assert deliver(a, b, wait_us=600) == RXFCG  # the interferer, caught after the restart
    with breaks("rx-reset"):
        b.read(0x15, 0, 5)


def test_1_a_preamble_timeout_needs_no_reset():
    a, b = pair()
    b.write(0x27, 0x24, 2, 9)
    b.listen()
    b.wait(81)
    assert b.outcome == 0
    b.wait(1)
    assert b.outcome == RXPTO
    b.command(0x100)
    assert flight_ticks(a, b) == pytest.approx(1066, abs=1)


def test_2_sending_while_listening():
    a, _ = pair()
    a.listen()
    with breaks("tx-while-rx"):
        a.send()
    a.chip.strict = False
    a.send()
    a.wait(400)
    assert (a.status & TXFRS, a.air.airtime_ps) == (0, 0)
    a.command(0x40)
    a.send()
    a.wait(400)
    assert a.status & TXFRS


@pytest.mark.parametrize(("after_us", "heard"), [(2, 0), (8, 0), (100, RXSFDTO), (150, RXPHE), (167, RXRFSL)])
def test_3_trxoff_aborts_a_send(after_us, heard):
    a, b = pair()
    b.listen()
    a.wait(20)
    a.send()
    a.wait(after_us)
    a.command(0x40)
    a.wait(400)
    assert (a.status & TXFRS, list(a.chip.mishaps), b.outcome) == (0, ["tx-aborted"], heard)
    assert deliver(a, b) == RXFCG


def test_4_an_old_txfrs():
    a, b = pair()
    deliver(a, b)
    a.send_with_lead(1000)
    assert (a.status & TXFRS, a.chip.notes) == (TXFRS, ["stale-txfrs"])
    a.command(0x40)
    a.clear()
    due = a.send_with_lead(1000)
    a.wait(1030)
    assert not a.status & TXFRS
    a.wait(20)
    assert a.status & TXFRS
    assert (a.read(0x17, 0, 5), a.read(0x17, 5, 5)) == (due + 16436, due)


def test_5_a_late_send_blocks_the_radio_for_a_wrap():
    a, _ = pair()
    a.write(0x2F, 0, 2, 1)
    a.send_with_lead(SHR_US - 0.1)
    a.clear()
    assert a.status & HPDWARN
    assert (a.read(0x19, 2, 1), a.read(0x2F, 0x18, 2), list(a.chip.mishaps)) == (2, 1, ["late-start"])
    for command in (0x02, 0x100):
        with breaks("late-start"):
            a.command(command)
    a.wait(17.2e6)
    assert a.status & (HPDWARN | TXFRS) == 0
    a.wait(0.01e6)
    assert a.status & TXFRS


def test_5_cancelled_in_time():
    a, b = pair()
    a.send_with_lead(50)
    a.command(0x40)
    assert not a.status & HPDWARN
    assert deliver(a, b) == RXFCG


def test_5_a_late_receive():
    a, _ = pair()
    a.write(0x0A, 0, 5, (a.read(0x06, 0, 5) - 1024) % WRAP)
    a.command(0x300)
    assert a.status & HPDWARN
    with breaks("late-start"):
        a.command(0x100)


@pytest.mark.parametrize(
    ("slack_us", "forced", "notes", "sent"),
    [
        (1, True, ["txpute"], False),
        (4, True, ["txpute"], True),
        (5.2, False, ["tx-1"], False),
        (5.2, True, [], True),
        (5.6, False, [], True),
    ],
)
def test_near_misses(slack_us, forced, notes, sent):
    a, b = pair()
    b.listen()
    a.wait(20)
    a.write(0x2F, 0, 2, 1)
    a.write(0x36, 0, 1, 0x20 * forced)
    a.send_with_lead(SHR_US + slack_us)
    assert a.status & (HPDWARN | TXPUTE) == TXPUTE * ("txpute" in notes)
    a.wait(6)
    assert not a.status & TXPUTE, "a slow host misses the flag"
    a.wait(400)
    assert (bool(a.status & TXFRS), b.outcome == RXFCG, list(a.chip.mishaps)) == (sent, sent, notes)
    assert a.read(0x2F, 0x1A, 2) == ("txpute" in notes)


def test_tx_2_writing_the_buffer_after_the_start():
    a, _ = pair()
    a.send()
    with breaks("tx-2"):
        a.write(0x09, 9, 1, 0x66)
    a.wait(400)
    a.write(0x09, 9, 1, 0x66)
    assert a.chip.peek(0x09, 9, 1) == 0x66


def test_6_spi_speed(fresh):
    fresh.hz = 20_000_000
    assert fresh.read(0, 0, 4) == 0xDECA0130
    fresh.write(0x36, 0, 1, 1)
    fresh.hz = 4_000_000
    with breaks("spi-speed"):
        fresh.read(0, 0, 4)
    fresh.hz = 3_000_000
    fresh.write(0x36, 0, 1, 0)
    fresh.hz = 20_000_001
    with breaks("spi-speed"):
        fresh.read(0, 0, 4)
    fresh.chip.strict = False
    fresh.write(0x03, 0, 2, 7)
    assert (fresh.read(0, 0, 4), fresh.chip.peek(0x03, 0, 2)) == (0, 0xFFFF)


def test_6_the_miso_edge(fresh):
    fresh.chip.wiring.late_sampling = True
    assert (fresh.read(0, 0, 4), list(fresh.chip.mishaps)) == (0xBC950360, ["miso-edge"])
    fresh.write(0x04, 0, 2, 0x1600)
    assert fresh.read(0, 0, 4) == 0xDECA0130
    fresh.reset()
    assert fresh.read(0, 0, 4) == 0xBC950360


def test_6_reset_driven_high(fresh):
    fresh.chip.drive_reset(False)
    with breaks("reset-high"):
        fresh.chip.drive_reset(True)


def test_7_the_microcode(fresh):
    with breaks("lde-load"):
        fresh.write(0x2D, 6, 2, 0x8000)
    with breaks("lde-load"):
        fresh.load_lde(wait_us=149)
    fresh.configure()
    with breaks("lde-load"):
        fresh.listen()
    for offset, value in ((0, 1), (1, 3)):  # byte by byte, as Decawave's driver writes it
        fresh.write(0x36, offset, 1, value)
    fresh.write(0x2D, 6, 2, 0x8000)
    fresh.wait(150)
    for offset, value in ((0, 0), (1, 2)):
        fresh.write(0x36, offset, 1, value)
    assert deliver(Host(fresh.air, 5).start(), fresh) == RXFCG


def test_7_without_the_microcode_a_frame_has_no_verdict(fresh):
    fresh.chip.strict = False
    fresh.configure()
    assert deliver(Host(fresh.air, 5).start(), fresh) == 0
    assert fresh.status & (RXDFR | LDEDONE) == RXDFR


@pytest.mark.parametrize("name", ["AGC_TUNE2", "AGC_TUNE3", "DRX_TUNE4H", "RF_TXCTRL", "TC_PGDELAY", "FS_PLLTUNE"])
def test_7_a_usable_reset_value_is_noted_and_costs_no_reach(name):
    a, b = pair(40, {name: None})
    assert measure_m(a, b) == pytest.approx(40, abs=0.005)
    assert {note.explanation.split()[0] for note in a.chip.notes} == {name}
    assert set(a.chip.notes) == {"tuning"}


@pytest.mark.parametrize("name", ["DRX_TUNE1a", "DRX_TUNE2", "LDE_CFG2", "LDE_REPC"])
def test_7_tuning_left_at_the_reset_value_for_the_other_prf(fresh, name):
    fresh.start(**{name: None})
    with pytest.raises(ChipRuleError, match=f"rule tuning: {name}"):
        fresh.send(command=0x82)


@pytest.mark.parametrize("name", [name for name in DEFAULT if "TUNE" in name or name[:3] == "RF_"])
def test_7_tuning_is_checked_again_after_a_change(name):
    a, b = pair()
    measure_m(a, b)
    file, offset, length, value = DEFAULT[name]
    a.write(file, offset, length, value ^ 8)
    with pytest.raises(ChipRuleError, match=f"rule tuning: {name}"):
        a.send(command=0x82)


def test_7_published_alternatives():
    a, b = pair(settings={"RF_TXCTRL": 0x1E3FE0, "TC_PGDELAY": 0xC0, "LDE_CFG1": None})
    assert deliver(a, b) == RXFCG


def acknowledging_pair(config=0x40041209):
    a, b = pair(settings={"SYS_CFG": 0x41200})
    b.write(0x04, 0, 4, config)
    b.write(0x03, 0, 4, 0xDECA0002)
    b.write(0x1A, 3, 1, 30)
    return a, b


def ask_for_ack(a, b):
    b.listen()
    a.wait(20)
    a.send(WANTS_ACK, command=0x82)
    a.wait(600)
    return a.outcome


def test_8_an_automatic_ack_needs_the_sfd_primed():
    a, b = acknowledging_pair()
    with breaks("sfd-not-primed"):
        b.listen()
    b.chip.strict = False
    assert ask_for_ack(a, b) == RXSFDTO
    b.chip.strict = True
    b.command(0x42)
    assert ask_for_ack(a, b) == RXFCG
    assert a.received() == b"\x02\x00\x07"


def test_9_irq_is_a_level():
    a, b = pair()
    changes = []
    b.chip.on_irq = lambda: changes.append(b.chip.irq)
    b.write(0x0E, 0, 4, RXFCG | RXDFR)
    deliver(a, b)
    b.write(0x0F, 0, 4, RXFCG)
    assert (changes, b.status & 1) == ([True], 1)
    b.write(0x0F, 0, 4, RXDFR)
    assert (changes, b.status & 1) == ([True, False], 0)


def test_9_sys_cfg_written_from_zero():
    a, _ = pair(settings={"SYS_CFG": 0x40000})
    assert a.chip.irq
    with pytest.raises(ChipRuleError, match=r"rule not-modelled: .*DIS_DRXB"):
        a.listen()


def test_10_lengths_include_the_fcs():
    a, b = pair()
    a.load()
    a.write(0x08, 0, 1, len(FRAME))
    a.command(0x02)
    a.wait(400)
    assert a.chip.notes == ["frame-length"]
    for length in (len(FRAME) + 4, 1):
        a.load()
        a.write(0x08, 0, 1, length)
        with breaks("frame-length"):
            a.command(0x02)
    with breaks("frame-length"):
        a.send(bytes(126))
    assert deliver(a, b) == RXFCG
    assert (b.read(0x10, 0, 1), b.received()) == (len(FRAME) + 2, FRAME)


def test_11_crystal_trim_and_sfd_timeout(fresh):
    with breaks("crystal-trim"):
        fresh.write(0x2B, 0x0E, 1, 0x10)
    with breaks("sfd-timeout"):
        fresh.write(0x27, 0x20, 2, 0)
    fresh.start(DRX_SFDTOC=128)
    with breaks("sfd-timeout"):
        fresh.listen()


def test_11_with_no_sfd_timeout_a_false_preamble_hangs_the_receiver():
    a, b = pair()
    b.chip.strict = False
    b.write(0x27, 0x20, 2, 0)
    b.listen()
    a.send()
    a.wait(100)
    a.command(0x40)
    a.wait(400)
    a.send()
    a.wait(10_000)
    assert (b.outcome, b.read(0x19, 2, 1)) == (0, 5)


def test_12_aat_is_left_by_a_filtered_frame():
    a, b = acknowledging_pair(config=0x41209)
    assert deliver(a, b, WANTS_ACK[:5] + b"\x09" + WANTS_ACK[6:]) == AFFREJ
    a.send()
    a.wait(400)
    assert b.status & (AAT | RXFCG) == AAT | RXFCG
    deliver(a, b)
    assert b.status & (AAT | RXFCG) == RXFCG


def test_12_wait4resp_reopens_the_receiver_after_an_automatic_ack():
    a, b = acknowledging_pair()
    b.send(command=0x82)
    a.wait(400)
    a.send(WANTS_ACK)
    a.wait(600)
    with breaks("tx-while-rx"):
        b.send()


def test_13_one_use_of_the_clock_byte_undoes_another(fresh):
    fresh.write(0x36, 0, 1, 0x01)
    fresh.write(0x36, 0, 1, 0x20)
    fresh.write(0x2D, 6, 1, 3)
    assert fresh.chip.notes == ["otp-clock"]
    with breaks("clocks"):
        fresh.read(0x25, 0, 5)
    fresh.start()
    fresh.write(0x36, 0, 1, 0x20)
    fresh.send_with_lead(SHR_US + 5.2)
    fresh.write(0x36, 0, 1, 0)
    fresh.wait(400)
    assert (fresh.status & TXFRS, list(fresh.chip.mishaps)) == (0, ["tx-1"])
    fresh.command(0x40)
    fresh.write(0x36, 0, 1, 0x01)
    fresh.hz = 2_000_000
    with breaks("clocks"):
        fresh.send()


def test_13_the_pll_clock_without_a_lock_kills_spi(fresh):
    fresh.write(0x36, 0, 1, 2)
    assert fresh.read(0, 0, 4) == 0xDECA0130
    fresh.write(0x36, 0, 1, 1)
    fresh.write(0x36, 4, 2, 0)
    with breaks("pll-clock"):
        fresh.write(0x36, 0, 1, 2)
    assert fresh.read(0, 0, 4) == 0
    fresh.reset()
    assert fresh.read(0, 0, 4) == 0xDECA0130


@pytest.mark.parametrize(
    ("rule", "writes"),
    [
        ("reserved-write", [(0x2E, 0x806, 2, 0x6D)]),
        ("reserved-write", [(0x00, 0, 1, 0)]),
        ("reserved-write", [(0x0F, 0, 6, 0)]),
        ("otp-program", [(0x2D, 6, 1, 0x40)]),
        ("soft-reset", [(0x36, 3, 1, 0)]),
        ("soft-reset", [(0x36, 0, 1, 1), (0x36, 3, 1, 0), (0x36, 3, 1, 0xF0)]),
        ("sar", [(0x28, 0x11, 2, 0x0F80), (0x2A, 0, 1, 1)]),
        ("not-idle", [(0x0D, 1, 1, 1), (0x0C, 0, 2, 5)]),
        ("not-idle", [(0x0D, 0, 1, 2), (0x08, 0, 1, 5)]),
        ("tx-busy", [(0x0D, 0, 1, 2), (0x0D, 0, 1, 2)]),
        ("rx-reset", [(0x36, 3, 1, 0xE0), (0x0D, 1, 1, 1)]),
        ("settings", [(0x1F, 0, 4, 0x55), (0x0D, 0, 1, 2)]),
        ("external-amplifier", [(0x26, 0, 4, 0x54000), (0x0D, 0, 1, 2)]),
        ("not-modelled", [(0x2C, 6, 1, 0x0D), (0x2C, 2, 1, 2)]),
        ("not-modelled", [(0x28, 0, 4, 0x5FFF00)]),
    ],
)
def test_other_rules(fresh, rule, writes):
    fresh.start().load()
    fresh.hz = 2_000_000
    for write in writes[:-1]:
        fresh.write(*write)
    with breaks(rule):
        fresh.write(*writes[-1])
