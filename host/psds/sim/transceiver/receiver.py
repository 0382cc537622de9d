"""Following a frame from its preamble to its FCS."""

from abc import abstractmethod
from functools import partial
from typing import TYPE_CHECKING, ClassVar

from psds.sim import propagation
from psds.sim.clock import PS_PER_US
from psds.sim.phy import Transmission, with_fcs
from psds.sim.transceiver import events as e
from psds.sim.transceiver.collisions import ACQUIRE_SYMBOLS, EARLIEST_FIRST, damage
from psds.sim.transceiver.frame_filter import FrameFilter, wants_ack
from psds.sim.transceiver.listener import Listener
from psds.sim.transceiver.measurement import Quality, arrival_ticks, measure_quality

if TYPE_CHECKING:
    from psds.sim.transceiver.chip import Transceiver

MISSED = -1
SAFE_LEVEL_DBM = -88.0  # no setting loses a frame above this at noise=1
LATE_ANALYSIS_PS = 60 * PS_PER_US  # at most, with `late_lde`
FFEN = 1  # of SYS_CFG
_LOSSES = (*[MISSED] * 5, e.RXSFDTO, e.RXPHE, e.RXPHE, e.RXRFSL, e.RXFCE)
_UNREADABLE = (e.RXSFDTO, e.RXPHE, e.RXRFSL)
_STEPS = e.RXPRD | e.RXSFDD | e.RXPHD
_GOLDEN_RATIO = 0.6180339887498949


class Receiver(Listener):
    HAS_LEVEL_BIAS: ClassVar[bool]
    ANALYSIS_RESULTS: ClassVar[tuple[str, ...]]  # the registers that are valid only with LDEDONE

    def __init__(self, chip: "Transceiver") -> None:
        super().__init__(chip)
        self.glitch_ticks = 0
        self.has_results = False
        self.rejects_after = 0  # bytes of the frame that it is following, or 0 if that passes the filter
        self._path = (0.0, 0.0, False)  # level in dBm, distance in metres, blocked
        self._symbols = 0.0
        self._error = 0
        self._steps = 0  # of _STEPS, those not yet flagged for this frame
        self._filter: FrameFilter | None = None
        self._rejected: Transmission | None = None
        self._dither = 0.5
        self._sfd_wait = chip.view(self.SFD_TIMEOUT)

    @abstractmethod
    def _read_filter(self) -> FrameFilter: ...

    @abstractmethod
    def _store_frame(self, signal: Transmission, frame: bytes, accumulated: int = 0) -> None:
        """Fill RX_FINFO and the buffer."""

    @abstractmethod
    def _store_quality(self, signal: Transmission, quality: Quality) -> int:
        """Fill the clock offset and the diagnostics. Returns RXPACC."""

    @abstractmethod
    def _finds_first_path(self) -> bool: ...

    @abstractmethod
    def _store_stamp(self, signal: Transmission, arrival: int) -> None: ...

    def filter_changed(self) -> None:
        self._filter = None

    def hunt(self, ready_ps: int) -> None:
        self.signal = self.sfd_timeout = None
        self.ready_ps = ready_ps
        self.air.listeners[self] = None
        for signal in self.air.active:
            self.consider(signal)

    def stop(self) -> None:
        if self.signal is not None:
            self.progress()
            self.signal = None
        self.cancel_events()
        self.air.listeners.pop(self, None)
        self.chip.enter(e.IDLE)

    def consider(self, signal: Transmission) -> None:
        """Follow this frame, if enough of its preamble can be heard."""
        chip, air, mode, setup = self.chip, self.air, signal.mode, self.setup
        if mode.preamble_key != setup.mode.preamble_key or signal.sender is chip:
            return
        if self.deaf or setup.dead or self.sfd_timeout:
            return
        symbols: float = mode.preamble_symbols - signal.damaged_symbols
        if self.ready_ps > signal.start_ps:
            symbols = min(symbols, mode.preamble_symbols - (self.ready_ps - signal.start_ps) / mode.symbol_ps)
        if symbols < setup.pac_symbols + ACQUIRE_SYMBOLS:
            return
        detect_ps = signal.start_ps + int((mode.preamble_symbols - symbols + setup.pac_symbols) * mode.symbol_ps)
        if signal.cut_ps is not None and signal.cut_ps < detect_ps:
            return
        path = air.path(signal, chip)
        if self.signal is not None and not self._captured_by(path[0]):
            return
        error = 0
        if path[0] - signal.boost_db < SAFE_LEVEL_DBM or path[0] < SAFE_LEVEL_DBM or setup.loss_db:
            error = self._weak_signal_error(signal, path[0] - setup.loss_db, symbols)
        if air.loss and air.random.random() < air.loss:
            error = error or air.random.choice(_LOSSES)
        if error == MISSED:
            return
        timeout = self._sfd_timeout_symbols()
        if mode.sfd_key != setup.mode.sfd_key or 0 < timeout < symbols - setup.pac_symbols + mode.sfd_symbols:
            error = e.RXSFDTO
        elif mode.phr_key != setup.mode.phr_key and error != e.RXSFDTO:
            error = e.RXPHE
        self.signal, self.detect_ps = signal, detect_ps
        self._path, self._symbols, self._error, self._steps = path, symbols, error, _STEPS
        signal.receivers.append(self)
        if error:
            air.check_header(signal)
        self.rejects_after = 0
        if chip.config & FFEN:
            self._filter = self._filter or self._read_filter()
            self.rejects_after = self._filter.rejects_after(signal.frame)
            if self.rejects_after:
                air.check_addresses(signal, self.rejects_after)
        if chip.mask & _STEPS:
            for due_ps in (detect_ps, signal.rmarker_ps, signal.rmarker_ps + mode.phr_ps + 1):
                self.clock.at(due_ps, self.progress)

    def _sfd_timeout_symbols(self) -> int:
        return self._sfd_wait[0] | self._sfd_wait[1] << 8

    def _captured_by(self, level_dbm: float) -> bool:
        """Until its SFD, a frame can lose the receiver to a much stronger one."""
        signal = self.signal
        assert signal is not None
        sfd_ps = signal.start_ps + signal.mode.preamble_symbols * signal.mode.symbol_ps
        return self.clock.now_ps < sfd_ps and level_dbm >= self._path[0] + propagation.CAPTURE_DB

    def _weak_signal_error(self, signal: Transmission, level_dbm: float, symbols: float) -> int:
        if self.air.noise:
            level_dbm += self.air.random.gauss(0.0, propagation.FADING_DB * self.air.noise)
        margin_db = level_dbm - propagation.preamble_sensitivity_dbm(symbols)
        if margin_db < 0:
            return MISSED if margin_db < -1 else e.RXSFDTO
        if level_dbm - signal.boost_db < propagation.HEADER_SENSITIVITY_DBM[signal.mode.rate_kbps]:
            return e.RXPHE
        margin_db = level_dbm - propagation.DATA_SENSITIVITY_DBM[signal.mode.rate_kbps]
        return 0 if margin_db >= 0 else e.RXFCE if margin_db > -0.5 else e.RXRFSL

    def _first_error(self, signal: Transmission) -> int:
        if not signal.overlaps and signal.cut_ps is None:
            return self._error
        errors = damage(self.chip, signal, self._path[0]) | {self._error}
        return next((error for error in EARLIEST_FIRST if error in errors), 0)

    def progress(self) -> None:
        """Catch up with the steps inside a frame. They have no events of their own unless they can interrupt."""
        signal, now_ps = self.signal, self.clock.now_ps
        if signal is None or now_ps < self.detect_ps:
            return
        steps = e.RXPRD
        if now_ps >= signal.rmarker_ps and (error := self._first_error(signal)) != e.RXSFDTO:
            steps |= e.RXSFDD
            if now_ps > signal.rmarker_ps + signal.mode.phr_ps and error != e.RXPHE:
                steps |= e.RXPHD
        steps &= self._steps
        self._steps ^= steps
        self.chip.flag(steps)

    def header_ends(self, signal: Transmission) -> None:
        error = self._first_error(signal)
        if error == e.RXPHE:
            self.fail(error)
        elif error == e.RXSFDTO:
            self.progress()
            self.signal = None
            if symbols := self._sfd_timeout_symbols():
                due_ps = self.detect_ps + round(symbols * signal.mode.symbol_ps)
                self.sfd_timeout = self.clock.at(due_ps, partial(self.fail, error))
            else:
                del self.air.listeners[self]  # it waits for that SFD for ever

    def addresses_end(self, signal: Transmission) -> None:
        """The filter has seen enough of a frame to turn it away."""
        if self._first_error(signal) not in _UNREADABLE:
            self._reject(signal)

    def _reject(self, signal: Transmission) -> None:
        self._rejected = signal
        self.chip.flag(self._steps | e.AFFREJ | (e.AAT if wants_ack(signal.frame) else 0), e.AFFREJ)
        if self.chip.stops_on_reject:
            self.stop()
        else:
            self.hunt(self.clock.now_ps)

    def frame_ends(self, signal: Transmission) -> None:
        error = self._first_error(signal)
        if error in _UNREADABLE:
            self._rejected = signal if error == e.RXRFSL else self._rejected
            self.fail(error)
        elif self.rejects_after:
            self._reject(signal)
        else:
            frame = signal.frame
            if error:
                frame = frame[: len(frame) // 2] + bytes(byte ^ 0x5A for byte in frame[len(frame) // 2 :])
            self._deliver(signal, frame, good=not error and with_fcs(frame[:-2]) == frame)

    def _deliver(self, signal: Transmission, frame: bytes, good: bool) -> None:
        chip = self.chip
        if not good:
            self.fail(e.RXFCE, also=e.RXDFR | self._store(signal, frame))
            return
        done = self._store_late(signal, frame) if chip.late_lde else self._store(signal, frame)
        self.stop()
        if chip.config & FFEN and wants_ack(frame):
            done |= e.AAT
            self._acknowledge(frame)
        chip.flag(done | e.RXDFR | e.RXFCG, e.RXFCG)

    def _acknowledge(self, frame: bytes) -> None:
        """A good frame asks for an ACK."""

    def _store(self, signal: Transmission, frame: bytes) -> int:
        """Fill the result registers. Returns LDEDONE if there is a timestamp."""
        chip, air, mode = self.chip, self.air, signal.mode
        level_dbm, path_m, blocked = self._path
        blocked_db = 0.0
        if blocked:
            detour_m, blocked_db = propagation.blocked_path(air.random, air.noise)
            path_m += detour_m
        quality = measure_quality(chip, signal, level_dbm, blocked_db, int(self._symbols) - self.setup.pac_symbols)
        self._store_frame(signal, frame, self._store_quality(signal, quality))
        self.has_results = True
        self._rejected = None
        if not self._finds_first_path():
            return 0
        if air.bias and self.HAS_LEVEL_BIAS:
            path_m += air.bias * propagation.level_bias_m(mode, level_dbm)
        if air.noise:
            margin_db = level_dbm - propagation.DATA_SENSITIVITY_DBM[mode.rate_kbps]
            path_m += air.random.gauss(0.0, air.noise * propagation.stamp_noise_m(margin_db))
        error_ticks, self.glitch_ticks = self.glitch_ticks, 0
        self._dither = (self._dither + _GOLDEN_RATIO) % 1
        self._store_stamp(signal, arrival_ticks(chip, signal, path_m, error_ticks, self._dither))
        return e.LDEDONE

    def _store_late(self, signal: Transmission, frame: bytes) -> int:
        """The same, but the timestamp and diagnostics of the frame before stay for a while."""
        chip = self.chip
        old = {name: chip.get(name) for name in self.ANALYSIS_RESULTS}
        done = self._store(signal, frame)
        new = {name: chip.get(name) for name in self.ANALYSIS_RESULTS}

        def show(results: dict[str, int], events: int) -> None:
            for name, value in results.items():
                chip.put(name, value)
            chip.flag(events)

        show(old, 0)
        due_ps = self.clock.now_ps + chip.random.randint(1, LATE_ANALYSIS_PS)
        self._analysis = self.clock.at(due_ps, partial(show, new, done))
        return 0

    def _spoiled(self, arrival: int) -> int:
        """A timestamp that is wrong by metres at least."""
        return arrival + self.chip.random.choice((-1, 1)) * self.chip.random.randrange(500, 60_000)

    def before_buffer_read(self) -> None:
        """There is one buffer, so a frame that is still arriving, or was turned away, has overwritten it too."""
        signal = self.signal
        if signal is not None and self.clock.now_ps > signal.rmarker_ps + signal.mode.phr_ps:
            self._rejected = signal
        if self._rejected is not None:
            self._store_frame(self._rejected, self._rejected.frame)
            self._rejected = None
