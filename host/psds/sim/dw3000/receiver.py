"""What the DW3000's receiver needs beyond the common one: its supplies tuned, a calibration, and the STS."""

from typing import TYPE_CHECKING

from psds.sim.dw3000 import otp, results
from psds.sim.dw3000 import registers as r
from psds.sim.dw3000.calibration import Calibration
from psds.sim.dw3000.tuning import receive_setup
from psds.sim.phy import Transmission
from psds.sim.transceiver import receiver
from psds.sim.transceiver.events import RXFCG
from psds.sim.transceiver.frame_filter import FrameFilter
from psds.sim.transceiver.listener import START_PS
from psds.sim.transceiver.measurement import Quality
from psds.sim.transceiver.settings import Setup

if TYPE_CHECKING:
    from psds.sim.dw3000.chip import Chip

_COORDINATOR = 0x100  # of FF_CFG


class Receiver(receiver.Receiver):
    CLEARED_BY_START = 0
    TIMEOUTS_BEGIN_PS = START_PS  # any sooner, and Decawave's single-sided example would time out
    RXWTOE, RXAUTR = r.RXWTOE, r.RXAUTR
    SFD_TIMEOUT, PREAMBLE_TIMEOUT = "RX_SFD_TOC", "PRE_TOC"
    HAS_LEVEL_BIAS = False  # no source gives one
    ANALYSIS_RESULTS = ("RX_STAMP", "RX_RAWST", "CIA_RESULTS")

    chip: "Chip"

    def __init__(self, chip: "Chip") -> None:
        self.calibration = Calibration(chip)
        super().__init__(chip)

    def reset(self) -> None:
        super().reset()
        self.calibration.reset()
        self.parameter_set: int | None = None
        self._runs_cia = True

    def read_setup(self) -> Setup:
        chip, words = self.chip, self.chip.system.otp
        setup = receive_setup(chip.get, self.parameter_set)
        chip.clocks.expect_channel(setup)
        if otp.holds_tuning(words):
            if chip.get("LDO_TUNE") & 0xFFFFFFFF not in otp.published_ldo_tunes(words, setup.mode.channel):
                setup.mistuned("LDO_TUNE has not been loaded from OTP; set LDO_KICK")
            setup.expect("BIAS_CTRL", chip.get("BIAS_CTRL") & 0x1F, [otp.bias_tune(words)])
        if not self.calibration.valid:
            explanation = "the receiver has not been calibrated on this channel, in IDLE_PLL with 0x0105 in LDO_CTRL"
            setup.fault("rx-calibration", f"{explanation}, or RX_CAL is still in its calibration mode")
        self._runs_cia = bool(chip.config & r.CIA_IPATOV and chip.get("SEQ_CTRL") & r.CIARUNE)
        if not self._runs_cia:
            setup.departures.append(("cia-off", "without CIA_IPATOV and CIARUNE a frame gets no timestamp"))
        return setup

    def check(self) -> None:
        super().check()
        if self.chip.status & RXFCG:
            self.chip.note("stale-rxfcg", "starting to listen does not clear an old RXFCG; clear it first")

    def _read_filter(self) -> FrameFilter:
        chip = self.chip
        config, address = chip.get("FF_CFG"), bytes(chip.view("PANADR"))
        eui = bytes(chip.view("EUI"))
        return FrameFilter(config & 0xFF, bool(config & _COORDINATOR), 2, address[:2], address[2:], eui)

    def _store_frame(self, signal: Transmission, frame: bytes, accumulated: int = 0) -> None:
        results.store_frame(self.chip.files, signal, frame, accumulated)

    def _store_quality(self, signal: Transmission, quality: Quality) -> int:
        return results.store_quality(self.chip.files, signal.mode, quality, self._runs_cia)

    def _finds_first_path(self) -> bool:
        return self._runs_cia

    def _store_stamp(self, signal: Transmission, arrival: int) -> None:
        chip, mode = self.chip, signal.mode
        sts_arrival = None
        if mode.sts_symbols:
            agrees = chip.sts.take(mode) == signal.sts
            chip.put("STS_STS", mode.sts_symbols if agrees else 0)
            sts_arrival = arrival if agrees else self._spoiled(arrival)
        results.store_stamp(chip.files, arrival, sts_arrival)
