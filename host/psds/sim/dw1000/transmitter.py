"""Sending, now or at a time, with the ways in which a late send goes wrong."""

from typing import TYPE_CHECKING

from psds.sim import propagation
from psds.sim.clock import PS_PER_S, PS_PER_US, Event
from psds.sim.dw1000 import registers as r
from psds.sim.dw1000.counter import MASK, TICKS_PER_PS, WRAP
from psds.sim.dw1000.tuning import Setup, gains_over_legal_db, transmit_setup
from psds.sim.phy import Mode, Transmission, with_fcs

if TYPE_CHECKING:
    from psds.sim.dw1000.chip import Chip

POWER_UP_PS = 5 * PS_PER_US
TX1_WINDOW_PS = 400_000
_MODE_BITS = 0x3F6000  # of TX_FCTRL


class Transmitter:
    def __init__(self, chip: "Chip") -> None:
        self.chip = chip
        self.clock = chip.clock
        self.signal: Transmission | None = None
        self._event: Event | None = None
        self._needs_forced_clock = False
        self._mode_bits = 0
        self._next = r.TXPRS  # the step that the frame in the air reaches next
        self._powers: dict[int, tuple[float, float]] = {}  # by frame length
        self.reset()

    def reset(self) -> None:
        self.setup: Setup | None = None  # None after any change of settings
        self.primed_sfd: int | None = None
        self.listen_after = False
        self._filled = 0  # how far the buffer has ever been written
        self._last_write = (0, 0)

    def buffer_written(self, offset: int, length: int) -> None:
        self._last_write = (offset, offset + length)
        if offset + length > self._filled:
            self._filled = offset + length
        if self.signal is not None:
            self.chip.broken("tx-2", "TX_BUFFER was written after TXSTRT; finish the frame before starting it")

    def prime(self) -> None:
        self.primed_sfd = transmit_setup(self.chip.get).mode.sfd_key

    def _checked_setup(self, frame_control: int) -> Setup:
        if self.setup is None or frame_control & _MODE_BITS != self._mode_bits:
            chip = self.chip
            chip.system.check_settings()
            setup = transmit_setup(chip.get)
            for fault in setup.faults:
                chip.broken(*fault)
            self.setup, self._mode_bits = setup, frame_control & _MODE_BITS
            self._powers.clear()
        return self.setup

    def start(self, command: int) -> None:
        """TXSTRT, in IDLE."""
        chip = self.chip
        if not chip.system.radio_can_start(4):
            return
        frame_control = int.from_bytes(chip.files[0x08], "little")
        setup = self._checked_setup(frame_control)
        frame = self._frame(frame_control, setup.mode, own_fcs=bool(command & r.SFCST))
        self.primed_sfd = setup.mode.sfd_key
        self.listen_after = bool(command & r.WAIT4RESP)
        if self.listen_after:
            chip.receiver.check()
        if command & r.TXDLYS:
            signal = self._start_delayed(setup, frame)
        else:
            signal = self._start_after(setup, frame, POWER_UP_PS)
            chip.unflag(r.TX_EVENTS)
        signal.ranging = bool(frame_control & 0x8000)

    def acknowledge(self, sequence: int) -> None:
        """The automatic ACK."""
        chip = self.chip
        setup = self.setup or transmit_setup(chip.get)
        frame = with_fcs(bytes([0x12 if chip.config & r.AACKPEND else 0x02, 0, sequence]))
        wait_ps = max(round(chip.files[0x1A][3] * setup.mode.symbol_ps), POWER_UP_PS)
        signal = self._start_after(setup, frame, wait_ps)
        if self.primed_sfd != setup.mode.sfd_key:
            signal.cut_ps = signal.rmarker_ps - 1  # no receiver finds this SFD

    def _frame(self, frame_control: int, mode: Mode, own_fcs: bool) -> bytes:
        chip = self.chip
        length, offset = frame_control & 0x3FF, frame_control >> 22 & 0x3FF
        end = offset + length if own_fcs else offset + length - 2
        buffer = chip.files[0x09]
        written, self._last_write = self._last_write, (0, 0)
        if length < 2 or end > self._filled or (length > 127 and not mode.long_frames):
            explanation = f"TX_FCTRL asks for {length} bytes with the FCS at offset {offset}"
            chip.broken("frame-length", f"{explanation}; {self._filled} were written, and a frame has 2 to 127")
            end = min(end, offset + (1021 if mode.long_frames else 125))
        elif written == (offset, end + 2) and any(buffer[end : end + 2]):
            chip.broken("frame-length", "the FCS replaces the last two bytes written; TX_FCTRL's length includes it")
        data = bytes(buffer[offset : max(end, offset)])
        return data if own_fcs else with_fcs(data)

    def _start_after(self, setup: Setup, frame: bytes, wait_ps: int) -> Transmission:
        count, fraction = self.chip.counter.phase(self.clock.now_ps)
        raw = (count + int((wait_ps + setup.mode.shr_ps) * TICKS_PER_PS) | 0x1FF) + 1
        signal = self._prepare(setup, frame, raw, raw - count - fraction)
        self.chip.state = r.TX
        self._event = self.clock.at(signal.start_ps, self._begin)
        return signal

    def _start_delayed(self, setup: Setup, frame: bytes) -> Transmission:
        chip, now_ps = self.chip, self.clock.now_ps
        if chip.status & r.TXFRS:
            chip.broken("stale-txfrs", "an old TXFRS stays set while a delayed send waits; clear it before arming")
        count, fraction = chip.counter.phase(now_ps)
        raw = int.from_bytes(chip.files[0x0A], "little") & ~0x1FF
        shr_ticks = round(setup.mode.shr_ps * TICKS_PER_PS)
        slack_ticks = (raw - shr_ticks - count) & MASK  # until the preamble has to start
        signal = self._prepare(setup, frame, raw, slack_ticks + shr_ticks - fraction)
        chip.state = r.TX_WAIT
        slack_ps = slack_ticks / TICKS_PER_PS
        begin = self._begin
        if slack_ticks >= WRAP // 2:
            chip.warn_late(slack_ticks)
        elif slack_ps < POWER_UP_PS:
            chip.notes.append("txpute")
            chip.flag(r.TXPUTE, r.TXPUTE)
            signal.damaged_symbols = 1 + int((POWER_UP_PS - slack_ps) / setup.mode.symbol_ps)
            if slack_ps < POWER_UP_PS / 2:  # the manual says it leaves damaged, APS022 that it may not leave: do both
                begin = self._swallow
        elif slack_ps < POWER_UP_PS + TX1_WINDOW_PS:
            self._needs_forced_clock = True
            if not chip.system.tx_clock_forced:
                begin = self._swallow
        self._event = self.clock.at(signal.start_ps, begin)
        return signal

    def _prepare(self, setup: Setup, frame: bytes, raw: int, ticks_ahead: float) -> Transmission:
        chip, now_ps, mode = self.chip, self.clock.now_ps, setup.mode
        ahead_ps = chip.counter.span_ps(now_ps, ticks_ahead + chip.antenna_delay_ticks)
        signal = self.signal = Transmission(mode, frame, now_ps + int(ahead_ps))
        signal.rmarker_rest_ps = ahead_ps % 1
        signal.raw_stamp = raw & MASK
        signal.sender = chip
        if len(frame) not in self._powers:
            smart = not chip.config & r.DIS_STXP
            body_db, header_db = gains_over_legal_db(mode, chip.get("TX_POWER"), smart, mode.airtime_ps(len(frame)))
            loss_db = 200.0 if setup.dead else setup.loss_db
            power_dbm = propagation.legal_power_dbm(mode.channel) + body_db - loss_db
            self._powers[len(frame)] = (power_dbm, body_db - header_db)
        signal.power_dbm, signal.boost_db = self._powers[len(frame)]
        self._needs_forced_clock = False
        return signal

    def _swallow(self) -> None:
        """No frame and no flag. The chip waits for TRXOFF."""
        if self._needs_forced_clock:
            self.chip.notes.append("tx-1")
        self.chip.unflag(r.TXPUTE)

    def _begin(self) -> None:
        chip, signal = self.chip, self.signal
        assert signal is not None
        if self._needs_forced_clock and not chip.system.tx_clock_forced:
            self._swallow()
            return
        chip.state = r.TX
        chip.unflag(r.TX_EVENTS | r.TXPUTE)
        chip.flag(r.TXFRB)
        signal.position = chip.position(signal.rmarker_ps / PS_PER_S)
        signal.ppm = chip.counter.ppm_at(signal.rmarker_ps)
        self._next = r.TXPRS
        if chip.mask & (r.TXPRS | r.TXPHS):
            self.clock.at(signal.rmarker_ps, self.progress)
            self.clock.at(signal.rmarker_ps + signal.mode.phr_ps, self.progress)
        self._event = self.clock.at(signal.end_ps, self._end)
        chip.air.send(signal)

    def progress(self) -> None:
        """Catch up with the steps inside a frame. They have no events of their own unless they can interrupt."""
        chip, signal, now_ps = self.chip, self.signal, self.clock.now_ps
        if signal is None or signal.position is None:
            return
        if self._next == r.TXPRS and now_ps >= signal.rmarker_ps:
            self._next = r.TXPHS
            chip.flag(r.TXPRS)
        if self._next == r.TXPHS and now_ps >= signal.rmarker_ps + signal.mode.phr_ps:
            self._next = r.TXFRS
            stamp = (signal.raw_stamp + int.from_bytes(chip.files[0x18], "little")) & MASK
            chip.files[0x17][:] = (stamp | signal.raw_stamp << 40).to_bytes(10, "little")
            chip.flag(r.TXPHS)

    def _end(self) -> None:
        chip = self.chip
        self.progress()
        self.signal = None
        chip.state = r.IDLE
        if self.listen_after:
            chip.receiver.start_after_sending()
        chip.flag(r.TXFRS, r.TXFRS)

    def stop(self) -> None:
        self.listen_after = False
        signal = self.signal
        if signal is not None:
            self.progress()
            self.signal = None
            self.clock.cancel(self._event)
            if self.chip.state == r.TX:
                self.chip.notes.append("tx-aborted")
            if signal.position is not None:
                self.chip.air.cut(signal)
