"""The DW1000's way to start a send, and the ways in which a nearly late one goes wrong."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from psds.sim.dw1000 import registers as r
from psds.sim.dw1000.tuning import gains_over_legal_db, transmit_setup
from psds.sim.phy import Mode, Transmission, with_fcs
from psds.sim.transceiver import transmitter
from psds.sim.transceiver.events import TX_EVENTS
from psds.sim.transceiver.settings import Setup
from psds.sim.transceiver.transmitter import POWER_UP_PS

if TYPE_CHECKING:
    from psds.sim.dw1000.chip import Chip

TX1_WINDOW_PS = 400_000
_MODE_BITS = 0x3F6000  # of TX_FCTRL


class Transmitter(transmitter.Transmitter):
    CLEARED_BY_START = TX_EVENTS | r.TXPUTE

    chip: "Chip"

    def reset(self) -> None:
        super().reset()
        self.primed_sfd: str | None = None

    def read_setup(self) -> Setup:
        return transmit_setup(self.chip.get)

    def prime(self) -> None:
        self.primed_sfd = self.read_setup().mode.sfd_key

    def start(self, command: int, due: int | None) -> None:
        """TXSTRT, in IDLE."""
        control = int.from_bytes(self.chip.files[0x08], "little")
        setup = self._checked_setup(control & _MODE_BITS)
        frame = self._frame(control & 0x3FF, control >> 22 & 0x3FF, setup.mode, own_fcs=bool(command & r.SFCST))
        self.primed_sfd = setup.mode.sfd_key
        self._send(setup, frame, due, listen=bool(command & r.WAIT4RESP)).ranging = bool(control & 0x8000)

    def acknowledge(self, sequence: int) -> None:
        """The automatic ACK."""
        chip = self.chip
        setup = self.setup or self.read_setup()
        frame = with_fcs(bytes([0x12 if chip.config & r.AACKPEND else 0x02, 0, sequence]))
        wait_ps = max(round(chip.files[0x1A][3] * setup.mode.symbol_ps), POWER_UP_PS)
        signal = self._start_after(setup, frame, wait_ps)
        if self.primed_sfd != setup.mode.sfd_key:
            signal.cut_ps = signal.rmarker_ps - 1  # no receiver finds this SFD

    def _gains_db(self, mode: Mode, length: int) -> tuple[float, float]:
        smart = not self.chip.config & r.DIS_STXP
        return gains_over_legal_db(mode, self.chip.get("TX_POWER"), smart, mode.airtime_ps(length))

    def _departure(self, signal: Transmission, slack_ps: float) -> Callable[[], None]:
        chip = self.chip
        if slack_ps >= POWER_UP_PS + TX1_WINDOW_PS:
            return self._begin
        if slack_ps >= POWER_UP_PS:
            return self._begin_if_clock_forced if chip.system.tx_clock_forced else self._lose_to_erratum
        chip.mishaps.append("txpute")
        chip.flag(r.TXPUTE, r.TXPUTE)
        signal.damaged_symbols = 1 + int((POWER_UP_PS - slack_ps) / signal.mode.symbol_ps)
        # The manual says that it leaves damaged, and APS022 that it may not leave: do both.
        return self._begin if slack_ps >= POWER_UP_PS / 2 else lambda: chip.unflag(r.TXPUTE)

    def _begin_if_clock_forced(self) -> None:
        if self.chip.system.tx_clock_forced:
            self._begin()
        else:
            self._lose_to_erratum()

    def _lose_to_erratum(self) -> None:
        """No frame and no flag. The chip waits for TRXOFF."""
        self.chip.mishaps.append("tx-1")

    def _store_stamp(self, stamp: int, raw: int) -> None:
        self.chip.files[0x17][:] = (stamp | raw << 40).to_bytes(10, "little")

    def stop(self) -> None:
        if self.signal is not None:
            self.chip.unflag(r.TXPUTE)
        super().stop()
