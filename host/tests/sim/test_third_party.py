"""The PyPI driver dw1000-spi, unmodified, on the chip model. docs/chip-model.md lists where the two disagree."""

import importlib
import importlib.util
import sys
from types import SimpleNamespace

import pytest

from psds.sim.air import Air
from psds.sim.clock import PS_PER_S, Clock
from psds.sim.dw1000 import Chip

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("dw1000_spi"), reason="dw1000-spi is not installed")

MESSAGE = list(b"hello")


@pytest.fixture
def radios(monkeypatch):
    """Opens two of the driver's radios, 7.5 m apart."""
    clock = Clock()
    air = Air(clock, noise=0)
    chips = [
        Chip(clock, air, position=lambda time_s, x=x: (x, 0, 0), ppm=x, counter_start=int(x) << 30) for x in (0, 7.5)
    ]

    def sleep(seconds):
        clock.run_until(clock.now_ps + round(seconds * PS_PER_S))

    class SpiDev:
        def open(self, bus, cs):
            self.chip = chips[cs]

        def xfer2(self, data):
            sleep(20e-6 + 8 * len(data) / self.max_speed_hz)
            self.chip.select(True)
            try:
                return list(self.chip.transfer(bytes(data), self.max_speed_hz))
            finally:
                self.chip.select(False)

        def close(self):
            pass

    spidev = SimpleNamespace(SpiDev=SpiDev)
    monkeypatch.setitem(sys.modules, "spidev", spidev)
    module = importlib.import_module("dw1000_spi.dw1000")
    monkeypatch.setattr(module, "spidev", spidev)
    monkeypatch.setattr(module, "time", SimpleNamespace(sleep=sleep, perf_counter=lambda: clock.now_ps / PS_PER_S))

    def open_both(channel=2, prf=64, rate=6, preamble=128, code=9):
        return [module.DW1000(0, cs, channel, prf, rate, preamble, code, smart_tx_power=rate == 6) for cs in (0, 1)]

    return open_both


def correct_agc_tune3(*drivers):
    for driver in drivers:
        driver.write_register([0xE3, 0x12], [0x35, 0x00])


def pass_message(sender, receiver):
    receiver.enable_rx()
    sent, tx_stamp = sender.transmit(MESSAGE, ranging=True)
    assert sent
    assert receiver.packet_available()
    data, rx_stamp = receiver.receive_packet()
    assert data == MESSAGE
    return tx_stamp, rx_stamp


def range_m(a, b):
    (t1, r1), (t2, r2), (t3, r3) = pass_message(a, b), pass_message(b, a), pass_message(a, b)
    ticks = ((r2 - t1) * (r3 - t2) - (t2 - r1) * (t3 - r2)) / (r3 - r1 + t3 - t1)
    return (ticks - 2 * 16436) * 299_702_547 / 63_897_600_000  # the driver sets no antenna delays


@pytest.mark.parametrize(("channel", "code"), [(1, 9), (2, 9), (3, 9), (4, 17), (5, 9), (7, 17)])
def test_as_published_it_ranges_and_departs_only_in_its_tuning(radios, channel, code):
    a, b = radios(channel, code=code)
    assert range_m(a, b) == pytest.approx(7.5, abs=0.01)
    assert {*a.spi.chip.notes, *b.spi.chip.notes} == {"tuning"}


def test_its_agc_tune3_is_not_the_manuals(radios):
    a, _ = radios()
    a.enable_rx()
    assert [note.explanation for note in a.spi.chip.notes] == ["AGC_TUNE3 is 0x55; these settings need 0x35"]


@pytest.mark.parametrize(
    "settings", [(1, 16, 6, 64, 1), (2, 64, 6, 128, 9), (2, 16, 850, 512, 3), (4, 64, 850, 1024, 17)]
)
def test_with_that_register_corrected_it_breaks_no_rule(radios, settings):
    a, b = radios(*settings)
    a.soft_reset()
    correct_agc_tune3(a, b)
    assert a.listen(timeout=0.002) is None
    assert range_m(a, b) == pytest.approx(7.5, abs=0.01)
    assert not a.spi.chip.notes


def test_it_recovers_from_a_damaged_frame(radios):
    a, b = radios()
    correct_agc_tune3(a, b)
    a.spi.chip.air.tap = lambda sent: vars(sent).update(hit="header", delay_ps=10**9, repeat_after_ps=10**9)
    a.transmit(MESSAGE, ranging=False)
    assert MESSAGE in [b.listen(), b.listen()]


@pytest.mark.parametrize(("channel", "code"), [(3, 9), (5, 9), (7, 17)])
def test_its_pll_tuning_is_from_an_early_manual(radios, channel, code):
    a, _ = radios(channel, code=code)
    a.transmit(MESSAGE, ranging=False)
    assert [note.explanation.split()[0] for note in a.spi.chip.notes] == ["FS_PLLTUNE"]


def test_it_never_sets_rxm110k_so_it_cannot_receive_at_110_kbps(radios):
    a, b = radios(rate=110, preamble=2048)
    b.spi.chip.strict = False
    b.enable_rx()
    assert a.transmit(MESSAGE, ranging=False)
    assert not b.packet_available()
    b.disable_rx_tx()
    b.write_register([0xC4, 0x02], [0x44])
    assert pass_message(a, b)
