"""The receiver's states: waiting, listening, timeouts and errors."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

from psds.sim.clock import PS_PER_US, Event
from psds.sim.phy import Transmission
from psds.sim.transceiver import events as e
from psds.sim.transceiver.counter import MASK, TICKS_PER_PS, WRAP
from psds.sim.transceiver.settings import Setup

if TYPE_CHECKING:
    from psds.sim.transceiver.chip import Transceiver

START_PS = 16 * PS_PER_US
UWB_US_PS = 65536 / TICKS_PER_PS
_WAIT_MASK = 0xFFFFF  # of the frame timeout, and of the wait between sending and listening


class Listener(ABC):
    """The half of the receiver that the host controls. `Receiver` adds the half that follows a frame."""

    CLEARED_BY_START: ClassVar[int]  # status bits
    TIMEOUTS_BEGIN_PS: ClassVar[int]  # after the receiver is enabled
    RXWTOE: ClassVar[int]  # bits of SYS_CFG
    RXAUTR: ClassVar[int]
    SFD_TIMEOUT: ClassVar[str]  # names of registers
    PREAMBLE_TIMEOUT: ClassVar[str]

    def __init__(self, chip: "Transceiver") -> None:
        self.chip = chip
        self.clock = chip.clock
        self.air = chip.air
        self.signal: Transmission | None = None  # the frame that it is following
        self.ready_ps = 0
        self.detect_ps = 0
        self.setup = Setup()
        self.sfd_timeout: Event | None = None
        self._start: Event | None = None
        self._frame_timeout: Event | None = None
        self._preamble_timeout: Event | None = None
        self._analysis: Event | None = None  # the late end of the search for the first path
        self._frame_wait = chip.view("RX_FWTO")
        self._turnaround = chip.view("ACK_RESP_T")
        self._preamble_wait = chip.view(self.PREAMBLE_TIMEOUT)
        self.reset()

    def reset(self) -> None:
        self.checked = False  # since the last change of settings
        self.chosen_preamble: int | None = None  # None until the host writes TX_FCTRL
        self.deaf: str | None = None

    @abstractmethod
    def read_setup(self) -> Setup:
        """The settings in the registers."""

    @abstractmethod
    def hunt(self, ready_ps: int) -> None:
        """Look for a preamble from that time on."""

    @abstractmethod
    def stop(self) -> None:
        """Return to IDLE."""

    def check(self) -> None:
        """The rules for a host that asks the chip to listen."""
        if not self.checked:
            self.chip.system.check_settings()
            self.setup = self.read_setup()
            self.setup.report(self.chip)
            self.checked = True

    def start(self, due: int | None) -> None:
        """Listen now, or be ready when the counter reaches `due`."""
        if due is None:
            self.turn_on()
            return
        chip, now_ps = self.chip, self.clock.now_ps
        ticks = (due - chip.counter.read(now_ps)) & MASK
        if ticks >= WRAP // 2:
            chip.warn_late(ticks)
        chip.enter(e.RX_WAIT)
        due_ps = now_ps + round(chip.counter.span_ps(now_ps, ticks))
        self._start = self.clock.at(due_ps - START_PS, lambda: self.turn_on(timeouts_from_ps=due_ps))

    def start_after_sending(self) -> None:
        if wait := int.from_bytes(self._turnaround, "little") & _WAIT_MASK:
            self.chip.enter(e.RX_WAIT)
            self._start = self.clock.at(self.clock.now_ps + round(wait * UWB_US_PS), self.turn_on)
        else:
            self.turn_on()

    def turn_on(self, timeouts_from_ps: int | None = None) -> None:
        chip, clock = self.chip, self.clock
        from_ps = clock.now_ps + self.TIMEOUTS_BEGIN_PS if timeouts_from_ps is None else timeouts_from_ps
        chip.enter(e.RX)
        chip.unflag(self.CLEARED_BY_START)
        self.abandon_analysis()
        if chip.config & self.RXWTOE and (wait := int.from_bytes(self._frame_wait, "little") & _WAIT_MASK):
            self._frame_timeout = clock.at(from_ps + round(wait * UWB_US_PS), self._frame_timed_out)
        if pacs := self._preamble_wait[0] | self._preamble_wait[1] << 8:
            wait_ps = round((pacs + 1) * self.setup.pac_symbols * self.setup.mode.symbol_ps)
            self._preamble_timeout = clock.at(from_ps + wait_ps, self._preamble_timed_out)
        self.hunt(clock.now_ps + START_PS)

    def abandon_analysis(self) -> None:
        if self._analysis is not None:
            self.clock.cancel(self._analysis)
            self._analysis = None

    def cancel_events(self) -> None:
        for event in (self._start, self._frame_timeout, self._preamble_timeout, self.sfd_timeout):
            if event is not None:
                event[2] = None
        self._start = self._frame_timeout = self._preamble_timeout = self.sfd_timeout = None

    def _frame_timed_out(self) -> None:
        self.fail(e.RXRFTO)

    def _preamble_timed_out(self) -> None:
        if self.sfd_timeout is None and (self.signal is None or self.detect_ps > self.clock.now_ps):
            self.fail(e.RXPTO)

    def fail(self, error: int, also: int = 0) -> None:
        chip = self.chip
        if chip.config & self.RXAUTR and error not in (e.RXRFTO, e.RXPTO):
            chip.flag(error, error)
            chip.unflag(self.CLEARED_BY_START)
            self.hunt(self.clock.now_ps + START_PS)
        else:
            self.stop()
            chip.flag(error | also, error)
