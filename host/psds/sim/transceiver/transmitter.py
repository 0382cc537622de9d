"""Sending a frame, now or at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar

from psds.sim import propagation
from psds.sim.clock import PS_PER_S, PS_PER_US, Event
from psds.sim.phy import Mode, Transmission, with_fcs
from psds.sim.transceiver import events as e
from psds.sim.transceiver.counter import MASK, TICKS_PER_PS, WRAP
from psds.sim.transceiver.settings import Setup

if TYPE_CHECKING:
    from psds.sim.transceiver.chip import Transceiver

POWER_UP_PS = 5 * PS_PER_US
SILENT_DB = 200.0  # a loss that leaves nothing to hear
_STRAY_EVENTS = (e.RXPHE, e.RXFCE, e.RXRFSL, e.RXSFDTO, e.RXRFTO, e.AFFREJ)


class Transmitter(ABC):
    CLEARED_BY_START: ClassVar[int]  # status bits

    def __init__(self, chip: "Transceiver") -> None:
        self.chip = chip
        self.clock = chip.clock
        self.signal: Transmission | None = None
        self._buffer = chip.view("TX_BUFFER")
        self._antenna_delay = chip.view("TX_ANTD")
        self._event: Event | None = None
        self._stray: Event | None = None
        self._mode_bits = 0
        self._next = e.TXPRS  # the step that the frame in the air reaches next
        self._powers: dict[int, tuple[float, float]] = {}  # by frame length
        self.reset()

    @abstractmethod
    def read_setup(self) -> Setup:
        """The settings in the registers."""

    @abstractmethod
    def _gains_db(self, mode: Mode, length: int) -> tuple[float, float]:
        """Of the preamble and data, and of the PHR, over the manual's reference for TX_POWER."""

    @abstractmethod
    def _departure(self, signal: Transmission, slack_ps: float) -> Callable[[], None]:
        """What happens at the start of a delayed send that was armed so long before its preamble."""

    @abstractmethod
    def _store_stamp(self, stamp: int, raw: int) -> None: ...

    def reset(self) -> None:
        self.setup: Setup | None = None  # None after any change of settings
        self.afterwards: Callable[[], None] | None = None  # turns the receiver on when the frame has gone
        self._filled = 0  # how far the buffer has ever been written
        self._last_write = (0, 0)

    def write_buffer(self, offset: int, data: bytes) -> None:
        end = offset + len(data)
        self._buffer[offset:end] = data
        self._last_write = (offset, end)
        if end > self._filled:
            self._filled = end
        if self.signal is not None:
            self.chip.broken("tx-2", "TX_BUFFER was written during a send; finish the frame before starting it")

    def _checked_setup(self, mode_bits: int) -> Setup:
        """`mode_bits` are those of TX_FCTRL that shape the signal."""
        if self.setup is None or mode_bits != self._mode_bits:
            self.chip.system.check_settings()
            setup = self.read_setup()
            setup.report(self.chip)
            self.setup, self._mode_bits = setup, mode_bits
            self._powers.clear()
        return self.setup

    def _frame(self, length: int, offset: int, mode: Mode, own_fcs: bool) -> bytes:
        chip, buffer = self.chip, self._buffer
        end = offset + length if own_fcs else offset + length - 2
        written, self._last_write = self._last_write, (0, 0)
        if length < 2 or end > self._filled or (length > 127 and not mode.long_frames):
            explanation = f"TX_FCTRL asks for {length} bytes with the FCS at offset {offset}"
            chip.broken("frame-length", f"{explanation}; {self._filled} were written, and a frame has 2 to 127")
            end = min(end, offset + (1021 if mode.long_frames else 125))
        elif written == (offset, end + 2) and any(buffer[end : end + 2]):
            chip.note("frame-length", "the FCS replaces the last two bytes written; TX_FCTRL's length includes it")
        data = bytes(buffer[offset : max(end, offset)])
        return data if own_fcs else with_fcs(data)

    def _send(self, setup: Setup, frame: bytes, due: int | None, listen: bool) -> Transmission:
        """A command from the host. `due` is the raw time of the RMARKER of a delayed send."""
        chip = self.chip
        self.afterwards = chip.receiver.start_after_sending if listen else None
        if listen:
            chip.receiver.check()
        if due is None:
            signal = self._start_after(setup, frame, POWER_UP_PS)
            chip.unflag(self.CLEARED_BY_START)
        else:
            signal = self._start_delayed(setup, frame, due)
        if chip.stray_rx_event:
            at_ps = chip.random.randint(self.clock.now_ps, signal.start_ps + setup.mode.shr_ps // 2)
            self._stray = self.clock.at(at_ps, lambda: chip.flag(chip.random.choice(_STRAY_EVENTS)))
        return signal

    def _start_after(self, setup: Setup, frame: bytes, wait_ps: int) -> Transmission:
        count, fraction = self.chip.counter.phase(self.clock.now_ps)
        raw = (count + int((wait_ps + setup.mode.shr_ps) * TICKS_PER_PS) | 0x1FF) + 1
        signal = self._prepare(setup, frame, raw, raw - count - fraction)
        self.chip.enter(e.TX)
        self._event = self.clock.at(signal.start_ps, self._begin)
        return signal

    def _start_delayed(self, setup: Setup, frame: bytes, raw: int) -> Transmission:
        chip = self.chip
        if chip.status & e.TXFRS:
            chip.note("stale-txfrs", "an old TXFRS stays set while a delayed send waits; clear it before arming")
        count, fraction = chip.counter.phase(self.clock.now_ps)
        shr_ticks = round(setup.mode.shr_ps * TICKS_PER_PS)
        slack_ticks = (raw - shr_ticks - count) & MASK  # until the preamble has to start
        signal = self._prepare(setup, frame, raw, slack_ticks + shr_ticks - fraction)
        chip.enter(e.TX_WAIT)
        if slack_ticks >= WRAP // 2:
            chip.warn_late(slack_ticks)
        self._event = self.clock.at(signal.start_ps, self._departure(signal, slack_ticks / TICKS_PER_PS))
        return signal

    def _prepare(self, setup: Setup, frame: bytes, raw: int, ticks_ahead: float) -> Transmission:
        chip, now_ps, mode = self.chip, self.clock.now_ps, setup.mode
        ahead_ps = chip.counter.span_ps(now_ps, ticks_ahead + chip.antenna_delay_ticks)
        signal = self.signal = Transmission(mode, frame, now_ps + int(ahead_ps))
        signal.rmarker_rest_ps = ahead_ps % 1
        signal.raw_stamp = raw & MASK
        signal.sender = chip
        if len(frame) not in self._powers:
            body_db, header_db = self._gains_db(mode, len(frame))
            loss_db = SILENT_DB if setup.dead else setup.loss_db
            power_dbm = propagation.legal_power_dbm(mode.channel) + body_db - loss_db
            self._powers[len(frame)] = (power_dbm, body_db - header_db)
        signal.power_dbm, signal.boost_db = self._powers[len(frame)]
        return signal

    def _begin(self) -> None:
        chip, signal = self.chip, self.signal
        assert signal is not None
        chip.enter(e.TX)
        chip.unflag(self.CLEARED_BY_START)
        chip.flag(e.TXFRB)
        signal.position = chip.position(signal.rmarker_ps / PS_PER_S)
        signal.ppm = chip.counter.ppm_at(signal.rmarker_ps)
        self._next = e.TXPRS
        if chip.mask & (e.TXPRS | e.TXPHS):
            self.clock.at(signal.rmarker_ps, self.progress)
            self.clock.at(signal.rmarker_ps + signal.mode.phr_ps, self.progress)
        self._event = self.clock.at(signal.end_ps, self._end)
        chip.air.send(signal)

    def progress(self) -> None:
        """Catch up with the steps inside a frame. They have no events of their own unless they can interrupt."""
        chip, signal, now_ps = self.chip, self.signal, self.clock.now_ps
        if signal is None or signal.position is None:
            return
        if self._next == e.TXPRS and now_ps >= signal.rmarker_ps:
            self._next = e.TXPHS
            chip.flag(e.TXPRS)
        if self._next == e.TXPHS and now_ps >= signal.rmarker_ps + signal.mode.phr_ps:
            self._next = e.TXFRS
            raw = signal.raw_stamp
            worst = chip.tx_stamp_error_ticks
            error = chip.random.randint(-worst, worst) if worst else 0
            self._store_stamp((raw + error + int.from_bytes(self._antenna_delay, "little")) & MASK, raw)
            chip.flag(e.TXPHS)

    def _end(self) -> None:
        chip = self.chip
        self.progress()
        self.signal = None
        chip.enter(e.IDLE)
        if self.afterwards is not None:
            self.afterwards()
        chip.flag(e.TXFRS, e.TXFRS)

    def stop(self) -> None:
        self.afterwards = None
        signal = self.signal
        if signal is not None:
            self.progress()
            self.signal = None
            self.clock.cancel(self._event)
            self.clock.cancel(self._stray)
            if self.chip.state == e.TX:
                self.chip.mishaps.append("tx-aborted")
            if signal.position is not None:
                self.chip.air.cut(signal)
