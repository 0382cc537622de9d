"""The receiver's states: waiting, listening, timeouts and errors."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from psds.sim.clock import PS_PER_US, Event
from psds.sim.dw1000 import registers as r
from psds.sim.dw1000.counter import MASK, TICKS_PER_PS, WRAP
from psds.sim.dw1000.tuning import PREAMBLE_SYMBOLS, Setup, receive_setup
from psds.sim.phy import Transmission

if TYPE_CHECKING:
    from psds.sim.dw1000.chip import Chip

START_PS = 16 * PS_PER_US
UWB_US_PS = 65536 / TICKS_PER_PS
LDERUNE = 1 << 17
_NEED_RESET = {r.RXPHE: "RXPHE", r.RXRFSL: "RXRFSL", r.RXRFTO: "RXRFTO"}
_NOT_MODELLED = {1 << 11: "DIS_FCE", 1 << 13: "DIS_PHE", 1 << 14: "DIS_RSDE", 1 << 15: "FCS_INIT2F"}


class Listener(ABC):
    """The half of the receiver that the host controls. `Receiver` adds the half that follows a frame."""

    def __init__(self, chip: "Chip") -> None:
        self.chip = chip
        self.clock = chip.clock
        self.air = chip.air
        self.signal: Transmission | None = None  # the frame that it is following
        self.ready_ps = 0
        self.detect_ps = 0
        self.setup = Setup()
        self.runs_lde = True
        self._start: Event | None = None
        self._frame_timeout: Event | None = None
        self._preamble_timeout: Event | None = None
        self.sfd_timeout: Event | None = None
        self.reset()

    def reset(self) -> None:
        self.checked = False  # since the last change of settings
        self.preamble_chosen = False
        self.deaf: str | None = None
        self.spoiled_by: str | None = None

    def soft_reset(self) -> None:
        if self.chip.state == r.RX:
            self.chip.broken("rx-reset", "send TRXOFF before the receiver-only reset")
            self.stop()
        self.spoiled_by = None
        if self.deaf == "receiver":
            self.deaf = None

    def check(self) -> None:
        """The rules for a host that asks the chip to listen."""
        chip = self.chip
        if not self.checked:
            self._check_settings()
        if self.spoiled_by:
            chip.broken("rx-reset", f"after {self.spoiled_by} the next stamp is wrong without a receiver-only reset")
        if not chip.files[0x36][3] & 0x10:
            chip.broken("rx-reset", "the receiver is still held in reset; write 0xF0 to 36:03")
        if self.runs_lde and not chip.system.lde_loaded:
            chip.broken("lde-load", "the LDE microcode has not been loaded since the last reset")
        if chip.config & r.AUTOACK and chip.transmitter.primed_sfd != self.setup.mode.sfd_key:
            chip.broken("sfd-not-primed", "an automatic ACK has no SFD until the host has sent; write 0x42 to SYS_CTRL")

    def _check_settings(self) -> None:
        chip = self.chip
        chip.system.check_settings()
        symbols = PREAMBLE_SYMBOLS.get(chip.get("TX_FCTRL") >> 18 & 0xF) if self.preamble_chosen else None
        self.setup = receive_setup(chip.get, symbols)
        self.runs_lde = bool(chip.get("PMSC_CTRL1") & LDERUNE)
        if not chip.config & r.DIS_DRXB:
            chip.broken("not-modelled", "double buffering, which a SYS_CFG written without DIS_DRXB turns on")
        if chip.get("RX_SNIFF") & 0xFF0F:
            chip.broken("not-modelled", "sniff mode (RX_SNIFF)")
        for bit, name in _NOT_MODELLED.items():
            if chip.config & bit:
                chip.broken("not-modelled", name)
        for fault in self.setup.faults:
            chip.broken(*fault)
        self.checked = True

    def start(self, delayed: bool) -> None:
        """RXENAB, in IDLE."""
        chip, now_ps = self.chip, self.clock.now_ps
        if not chip.system.radio_can_start(2):
            return
        self.check()
        if not delayed:
            self.turn_on()
            return
        ticks = ((int.from_bytes(chip.files[0x0A], "little") & ~0x1FF) - chip.counter.read(now_ps)) & MASK
        if ticks >= WRAP // 2:
            chip.warn_late(ticks)
        chip.state = r.RX_WAIT
        due_ps = now_ps + round(chip.counter.span_ps(now_ps, ticks))
        self._start = self.clock.at(due_ps - START_PS, lambda: self.turn_on(timeouts_from_ps=due_ps))

    def start_after_sending(self) -> None:
        wait = int.from_bytes(self.chip.files[0x1A], "little") & 0xFFFFF
        if wait:
            self.chip.state = r.RX_WAIT
            self._start = self.clock.at(self.clock.now_ps + round(wait * UWB_US_PS), self.turn_on)
        else:
            self.turn_on()

    def turn_on(self, timeouts_from_ps: int | None = None) -> None:
        chip, clock = self.chip, self.clock
        from_ps = clock.now_ps if timeouts_from_ps is None else timeouts_from_ps
        chip.state = r.RX
        chip.unflag(r.RX_EVENTS)
        if chip.config & r.RXWTOE and (wait := int.from_bytes(chip.files[0x0C], "little")):
            self._frame_timeout = clock.at(from_ps + round(wait * UWB_US_PS), self._frame_timed_out)
        if pacs := chip.files[0x27][0x24] | chip.files[0x27][0x25] << 8:
            wait_ps = round((pacs + 1) * self.setup.pac_symbols * self.setup.mode.symbol_ps)
            self._preamble_timeout = clock.at(from_ps + wait_ps, self._preamble_timed_out)
        self.hunt(clock.now_ps + START_PS)

    @abstractmethod
    def hunt(self, ready_ps: int) -> None:
        """Look for a preamble from that time on."""

    @abstractmethod
    def stop(self) -> None:
        """Return to IDLE."""

    def cancel_events(self) -> None:
        for event in (self._start, self._frame_timeout, self._preamble_timeout, self.sfd_timeout):
            if event is not None:
                event[2] = None
        self._start = self._frame_timeout = self._preamble_timeout = self.sfd_timeout = None

    def _frame_timed_out(self) -> None:
        self.fail(r.RXRFTO)

    def _preamble_timed_out(self) -> None:
        if self.sfd_timeout is None and (self.signal is None or self.detect_ps > self.clock.now_ps):
            self.fail(r.RXPTO)

    def fail(self, error: int, also: int = 0) -> None:
        chip = self.chip
        self.spoiled_by = _NEED_RESET.get(error, self.spoiled_by)
        if chip.config & r.RXAUTR and error not in (r.RXRFTO, r.RXPTO):
            chip.flag(error, error)
            chip.unflag(r.RX_EVENTS)
            self.hunt(self.clock.now_ps + START_PS)
        else:
            self.stop()
            chip.flag(error | also, error)
