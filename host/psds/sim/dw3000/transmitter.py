"""The DW3000's way to start a send, and the erratum that loses a nearly late one."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from psds.sim.clock import PS_PER_US
from psds.sim.dw3000 import registers as r
from psds.sim.dw3000.tuning import gain_over_reference_db, transmit_setup
from psds.sim.phy import Mode, Transmission
from psds.sim.transceiver import transmitter
from psds.sim.transceiver.events import TXFRS
from psds.sim.transceiver.settings import Setup

if TYPE_CHECKING:
    from psds.sim.dw3000.chip import Chip

ERRATUM_WINDOW_PS = 20 * PS_PER_US  # the manual's safe margin; the true window is not known
MODE_BITS = 0xFF00_0000_F400  # of TX_FCTRL


class Transmitter(transmitter.Transmitter):
    CLEARED_BY_START = 0

    chip: "Chip"
    lost_to_erratum = False

    def read_setup(self) -> Setup:
        chip = self.chip
        setup = transmit_setup(chip.get, chip.system.still_forgotten())
        chip.clocks.expect_channel(setup)
        return setup

    def start(self, due: int | None, listen: bool) -> None:
        chip = self.chip
        control = int.from_bytes(chip.files[0x00][0x24:0x2A], "little")
        setup = self._checked_setup(control & MODE_BITS)
        offset = control >> 16 & 0x3FF
        if offset > 127:
            chip.broken("not-modelled", "the erratum of TX buffer offsets above 127")
        if due is None and chip.status & TXFRS:
            chip.note("stale-txfrs", "starting a send does not clear an old TXFRS; clear it first")
        frame = self._frame(control & 0x3FF, offset, setup.mode, own_fcs=bool(chip.config & r.DIS_FCS_TX))
        signal = self._send(setup, frame, due, listen)
        signal.ranging = bool(control & 0x800)
        if setup.mode.sts_symbols:
            signal.sts = chip.sts.take(setup.mode)

    def _gains_db(self, mode: Mode, length: int) -> tuple[float, float]:
        data, header, preamble, _ = self.chip.view("TX_POWER")
        body_db = min(gain_over_reference_db(mode.channel, byte) for byte in (data, preamble))
        return body_db, gain_over_reference_db(mode.channel, header)

    def _departure(self, signal: Transmission, slack_ps: float) -> Callable[[], None]:
        if slack_ps >= ERRATUM_WINDOW_PS:
            return self._begin
        self.lost_to_erratum = True
        self.chip.mishaps.append("silent-late")
        return lambda: None

    def _store_stamp(self, stamp: int, raw: int) -> None:
        files = self.chip.files
        files[0x00][0x74:0x79] = stamp.to_bytes(5, "little")
        files[0x01][0x00:0x04] = (raw >> 8).to_bytes(4, "little")

    def stop(self) -> None:
        self.lost_to_erratum = False
        super().stop()
