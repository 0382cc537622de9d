"""What the DW1000's receiver needs beyond the common one: its microcode, and a reset after errors."""

from typing import TYPE_CHECKING

from psds.sim.dw1000 import registers as r
from psds.sim.dw1000 import results
from psds.sim.dw1000.tuning import receive_setup
from psds.sim.phy import Transmission
from psds.sim.transceiver import events as e
from psds.sim.transceiver import receiver
from psds.sim.transceiver.frame_filter import BROADCAST, FrameFilter
from psds.sim.transceiver.measurement import Quality
from psds.sim.transceiver.settings import PREAMBLE_SYMBOLS, Setup

if TYPE_CHECKING:
    from psds.sim.dw1000.chip import Chip

LDERUNE = 1 << 17
_NEED_RESET = {e.RXPHE: "RXPHE", e.RXRFSL: "RXRFSL", e.RXRFTO: "RXRFTO"}
_NOT_MODELLED = {1 << 11: "DIS_FCE", 1 << 13: "DIS_PHE", 1 << 14: "DIS_RSDE", 1 << 15: "FCS_INIT2F"}
_TYPE_BITS = (1 << 2, 1 << 3, 1 << 4, 1 << 5, 1 << 6 | 1 << 7, 1 << 6 | 1 << 8, 1 << 6, 1 << 6)  # of SYS_CFG


class Receiver(receiver.Receiver):
    CLEARED_BY_START = e.RX_EVENTS
    TIMEOUTS_BEGIN_PS = 0
    RXWTOE, RXAUTR = r.RXWTOE, r.RXAUTR
    SFD_TIMEOUT, PREAMBLE_TIMEOUT = "DRX_SFDTOC", "DRX_PRETOC"
    HAS_LEVEL_BIAS = True
    ANALYSIS_RESULTS = ("RX_TIME", "RX_FQUAL", "LDE_THRESH", "LDE_PEAK")

    chip: "Chip"

    def reset(self) -> None:
        super().reset()
        self._runs_lde = True
        self._spoiled_by: str | None = None
        self._stamp_spoiled = False

    def soft_reset(self) -> None:
        if self.chip.state == e.RX:
            self.chip.broken("rx-reset", "send TRXOFF before the receiver-only reset")
            self.stop()
        self.abandon_analysis()
        self._spoiled_by = None
        if self.deaf == "receiver":
            self.deaf = None

    def read_setup(self) -> Setup:
        chip = self.chip
        symbols = None if self.chosen_preamble is None else PREAMBLE_SYMBOLS.get(self.chosen_preamble >> 2)
        self._runs_lde = bool(chip.get("PMSC_CTRL1") & LDERUNE)
        if not chip.config & r.DIS_DRXB:
            chip.broken("not-modelled", "double buffering, which a SYS_CFG written without DIS_DRXB turns on")
        if chip.get("RX_SNIFF") & 0xFF0F:
            chip.broken("not-modelled", "sniff mode (RX_SNIFF)")
        for bit, name in _NOT_MODELLED.items():
            if chip.config & bit:
                chip.broken("not-modelled", name)
        return receive_setup(chip.get, symbols)

    def check(self) -> None:
        chip = self.chip
        super().check()
        if self._spoiled_by:
            chip.broken("rx-reset", f"after {self._spoiled_by} the next stamp is wrong without a receiver-only reset")
        if not chip.files[0x36][3] & 0x10:
            chip.broken("rx-reset", "the receiver is still held in reset; write 0xF0 to 36:03")
        if self._runs_lde and not chip.system.lde_loaded:
            chip.broken("lde-load", "the LDE microcode has not been loaded since the last reset or sleep")
        if chip.config & r.AUTOACK and chip.transmitter.primed_sfd != self.setup.mode.sfd_key:
            chip.broken("sfd-not-primed", "an automatic ACK has no SFD until the host has sent; write 0x42 to SYS_CTRL")

    def fail(self, error: int, also: int = 0) -> None:
        self._spoiled_by = _NEED_RESET.get(error, self._spoiled_by)
        super().fail(error, also)

    def _read_filter(self) -> FrameFilter:
        chip = self.chip
        types = sum(1 << kind for kind, bits in enumerate(_TYPE_BITS) if chip.config & bits)
        address = bytes(chip.view("PANADR"))
        return FrameFilter(types, bool(chip.config & r.FFBC), 1, address[:2], address[2:], bytes(chip.view("EUI")))

    def _deliver(self, signal: Transmission, frame: bytes, good: bool) -> None:
        if self._runs_lde and not self.chip.system.lde_loaded:  # the chip waits for a verdict that never comes
            self._store(signal, frame)
            self.stop()
            self.chip.flag(e.RXDFR)
        else:
            super()._deliver(signal, frame, good)

    def _acknowledge(self, frame: bytes) -> None:
        if self.chip.config & r.AUTOACK and frame[5:7] != BROADCAST:
            self.chip.transmitter.acknowledge(frame[2])

    def _store_frame(self, signal: Transmission, frame: bytes, accumulated: int = 0) -> None:
        results.store_frame(self.chip.files, signal, frame, accumulated)

    def _store_quality(self, signal: Transmission, quality: Quality) -> int:
        return results.store_quality(self.chip.files, signal.mode, quality)

    def _finds_first_path(self) -> bool:
        return self._runs_lde and self.chip.system.lde_loaded

    def _store_stamp(self, signal: Transmission, arrival: int) -> None:
        self._stamp_spoiled, self._spoiled_by = self._spoiled_by is not None, None
        results.store_stamp(self.chip.files, self._spoiled(arrival) if self._stamp_spoiled else arrival)

    def before_stamp_read(self) -> None:
        if self._stamp_spoiled:
            self._stamp_spoiled = False
            self.chip.broken("rx-reset", "this stamp is wrong: RXAUTR restarted the receiver without its reset")
