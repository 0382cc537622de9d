"""The DW1000's deep sleep: how it ends, and what it loses."""

import pytest

from host.tests.sim.chip_bench import M_PER_TICK, RXFCG, Host, breaks, deliver, measure_m, pair

ONW_LDC, ONW_LLDE, ONW_LLDO = 0x40, 0x800, 0x1000
DEV_ID = 0xDECA0130


def sleep(a, on_waking=ONW_LDC | ONW_LLDE, config=0x05):
    a.write(0x2C, 0, 2, on_waking)
    a.write(0x2C, 6, 1, config)
    a.write(0x2C, 2, 1, 0)
    a.write(0x2C, 2, 1, 2)
    a.hz = 2_000_000
    a.wait(10_000)


def wake(a, low_us=500, wait_us=5000):
    a.chip.select(True)
    a.chip.transfer(bytes(125), a.hz)
    a.wait(low_us)
    a.chip.select(False)
    a.wait(wait_us)
    return a.read(0, 0, 4) == DEV_ID


def test_only_a_long_enough_select_wakes_it_and_that_takes_4_ms():
    a, b = pair()
    sleep(a)
    assert (a.chip.asleep, a.read(0, 0, 4), a.chip.reset_level) == (True, 0, False)
    with breaks("asleep"):
        a.write(0x03, 0, 2, 7)
    assert not wake(a, low_us=499)
    assert not wake(a, wait_us=3999)
    a.wait(10)
    assert (a.read(0, 0, 4), a.status, a.chip.notes) == (DEV_ID, 0x800002, [])
    a.configure()
    assert measure_m(a, b) == pytest.approx(5, abs=0.005)
    assert a.chip.notes == []


def test_a_reset_does_not_wake_it_but_a_loss_of_power_does():
    a, _ = pair()
    sleep(a)
    a.reset()
    assert a.read(0, 0, 4) == 0
    a.chip.brown_out()
    a.wait(5000)
    assert (a.read(0, 0, 4), a.read(0x1F, 0, 4)) == (DEV_ID, 0x55)


def test_each_wake_source_has_to_be_enabled():
    a, _ = pair()
    with breaks("no-wake-source"):
        sleep(a, config=0x01)
    sleep(a, config=0x03)
    assert not wake(a)
    a.chip.drive_wakeup(True)
    a.wait(5000)
    assert a.read(0, 0, 4) == DEV_ID


def test_an_enabled_event_interrupts_when_it_is_up():
    a, _ = pair()
    a.write(0x0E, 0, 4, 0x02)
    sleep(a)
    assert not a.chip.irq
    wake(a)
    assert a.chip.irq


def test_it_sleeps_only_from_idle():
    a, _ = pair()
    a.listen()
    with breaks("not-idle"):
        sleep(a)


@pytest.mark.parametrize(
    ("place", "value", "after"),
    [
        ((0x03, 0, 4), 0xDECA0002, 0xDECA0002),  # PANADR
        ((0x04, 0, 4), 0x41600, 0x41600),  # SYS_CFG with SPI_EDGE
        ((0x08, 0, 5), 0x0700164000, 0x164000),  # TX_FCTRL
        ((0x18, 0, 2), 16436, 0x40),  # TX_ANTD
        ((0x0C, 0, 2), 300, 0),  # RX_FWTO
        ((0x1A, 0, 4), 100, 0),  # ACK_RESP_T
        ((0x23, 0x0C, 4), 0x2502A907, 0),  # AGC_TUNE2
        ((0x2B, 0x0B, 1), 0xBE, 0x46),  # FS_PLLTUNE
        ((0x2E, 0x806, 1), 0x6D, 0x6C),  # LDE_CFG1
        ((0x36, 0x26, 2), 0, 0x0B74),  # PMSC_TXFSEQ
        ((0x36, 0x28, 4), 0x110, 0x120),  # PMSC_LEDC
        ((0x09, 0, 1), 0x55, 0),  # TX_BUFFER
    ],
)
def test_what_is_kept_and_what_is_lost(place, value, after):
    a, _ = pair()
    a.write(*place, value)
    sleep(a)
    wake(a)
    assert a.chip.peek(*place) == after


def test_a_driver_that_restores_nothing_ranges_long_and_is_told_why():
    a, b = pair()
    sleep(a)
    wake(a)
    assert measure_m(a, b) == pytest.approx(5 + (16436 - 0x40) / 2 * M_PER_TICK, abs=0.01)
    assert {note.explanation.split()[0] for note in a.chip.notes} == {"TX_ANTD", "LDE_CFG1", "FS_PLLTUNE", "AGC_TUNE2"}


def test_without_onw_ldc_everything_is_lost():
    a, _ = pair(settings={"SYS_CFG": 0x41600})
    sleep(a, on_waking=0)
    wake(a)
    assert (a.read(0x04, 0, 4), a.read(0x1F, 0, 4)) == (0x1200, 0x55)


@pytest.mark.parametrize(
    ("otp", "on_waking", "rule"),
    [({}, 0, "lde-load"), ({4: 0x88888877}, ONW_LLDE, "ldo-tune"), ({}, ONW_LLDE | ONW_LLDO, "ldo-tune")],
)
def test_the_microcode_and_the_ldo_tuning_come_back_only_on_request(otp, on_waking, rule):
    a, _ = pair(first={"otp": otp})
    sleep(a, ONW_LDC | on_waking)
    wake(a)
    with breaks(rule):
        a.listen()
    sleep(a, ONW_LDC | ONW_LLDE | (ONW_LLDO if otp else 0))
    wake(a)
    assert deliver(Host(a.air, 3).start(), a) == RXFCG


def test_the_counter_starts_afresh():
    a, b = pair(first={"counter_start": 1 << 39})
    deliver(a, b)
    sleep(a)
    wake(a)
    assert a.read(0x06, 0, 5) == pytest.approx(1000 * 63897.6, abs=600)
