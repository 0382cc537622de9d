"""Following a frame from its preamble to its FCS."""

from functools import partial
from typing import TYPE_CHECKING

from psds.sim import propagation
from psds.sim.dw1000 import frame_filter, results
from psds.sim.dw1000 import registers as r
from psds.sim.dw1000.collisions import ACQUIRE_SYMBOLS, EARLIEST_FIRST, damage
from psds.sim.dw1000.listener import Listener
from psds.sim.phy import Transmission, with_fcs

if TYPE_CHECKING:
    from psds.sim.dw1000.chip import Chip

MISSED = -1
SAFE_LEVEL_DBM = -88.0  # no setting loses a frame above this at noise=1
_LOSSES = (*[MISSED] * 5, r.RXSFDTO, r.RXPHE, r.RXPHE, r.RXRFSL, r.RXFCE)
_STEPS = r.RXPRD | r.RXSFDD | r.RXPHD
_GOLDEN_RATIO = 0.6180339887498949


class Receiver(Listener):
    def __init__(self, chip: "Chip") -> None:
        super().__init__(chip)
        self.glitch_ticks = 0
        self.stamp_spoiled = False
        self._path = (0.0, 0.0, False)  # level in dBm, distance in metres, blocked
        self._symbols = 0.0
        self._error = 0
        self._steps = 0  # of _STEPS, those not yet flagged for this frame
        self._rejected: Transmission | None = None
        self._dither = 0.5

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
        self.chip.state = r.IDLE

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
            error = r.RXSFDTO
        elif mode.long_frames != setup.mode.long_frames and error != r.RXSFDTO:
            error = r.RXPHE
        self.signal, self.detect_ps = signal, detect_ps
        self._path, self._symbols, self._error, self._steps = path, symbols, error, _STEPS
        signal.receivers.append(self)
        if error:
            air.check_header(signal)
        if chip.mask & _STEPS:
            for due_ps in (detect_ps, signal.rmarker_ps, signal.rmarker_ps + mode.phr_ps + 1):
                self.clock.at(due_ps, self.progress)

    def _sfd_timeout_symbols(self) -> int:
        tuning = self.chip.files[0x27]
        return tuning[0x20] | tuning[0x21] << 8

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
            return MISSED if margin_db < -1 else r.RXSFDTO
        if level_dbm - signal.boost_db < propagation.HEADER_SENSITIVITY_DBM[signal.mode.rate_kbps]:
            return r.RXPHE
        margin_db = level_dbm - propagation.DATA_SENSITIVITY_DBM[signal.mode.rate_kbps]
        return 0 if margin_db >= 0 else r.RXFCE if margin_db > -0.5 else r.RXRFSL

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
        steps = r.RXPRD
        if now_ps >= signal.rmarker_ps and (error := self._first_error(signal)) != r.RXSFDTO:
            steps |= r.RXSFDD
            if now_ps > signal.rmarker_ps + signal.mode.phr_ps and error != r.RXPHE:
                steps |= r.RXPHD
        steps &= self._steps
        self._steps ^= steps
        self.chip.flag(steps)

    def header_ends(self, signal: Transmission) -> None:
        error = self._first_error(signal)
        if error == r.RXPHE:
            self.fail(error)
        elif error == r.RXSFDTO:
            self.progress()
            self.signal = None
            if symbols := self._sfd_timeout_symbols():
                due_ps = self.detect_ps + round(symbols * signal.mode.symbol_ps)
                self.sfd_timeout = self.clock.at(due_ps, partial(self.fail, error))
            else:
                del self.air.listeners[self]  # it waits for that SFD for ever

    def frame_ends(self, signal: Transmission) -> None:
        chip, frame = self.chip, signal.frame
        error = self._first_error(signal)
        if error in (r.RXSFDTO, r.RXPHE, r.RXRFSL):
            self._rejected = signal if error == r.RXRFSL else self._rejected
            self.fail(error)
            return
        acknowledge = 0
        if chip.config & r.FFEN:
            acknowledge = r.AAT if frame[:1] and frame[0] & 0x20 and frame_filter.wants_ack(frame) else 0
            if not frame_filter.accepts(frame, chip.config, chip.files[0x03], chip.files[0x01]):
                self._rejected = signal
                chip.flag(self._steps | r.AFFREJ | acknowledge, r.AFFREJ)
                if chip.stops_on_reject:
                    self.stop()
                else:
                    self.hunt(self.clock.now_ps)
                return
        if error and frame:
            frame = frame[: len(frame) // 2] + bytes(byte ^ 0x5A for byte in frame[len(frame) // 2 :])
        done = r.RXDFR | self._store(signal, frame)
        if self.runs_lde and not chip.system.lde_loaded:
            self.stop()
            chip.flag(r.RXDFR)
        elif error or with_fcs(frame[:-2]) != frame:
            self.fail(r.RXFCE, also=done)
        else:
            self.stop()
            if acknowledge and chip.config & r.AUTOACK and frame[5:7] != frame_filter.BROADCAST:
                chip.transmitter.acknowledge(frame[2])
            chip.flag(done | r.RXFCG | acknowledge, r.RXFCG)

    def _store(self, signal: Transmission, frame: bytes) -> int:
        """Fill the result registers. Returns LDEDONE if there is a stamp."""
        chip, air, mode = self.chip, self.air, signal.mode
        level_dbm, path_m, blocked = self._path
        first_path_db = 0.0
        if blocked:
            detour_m, first_path_db = propagation.blocked_path(air.random, air.noise)
            path_m += detour_m
        accumulated = int(self._symbols) - self.setup.pac_symbols
        results.store_frame(
            chip, signal, frame, results.store_quality(chip, signal, level_dbm, first_path_db, accumulated)
        )
        self._rejected = None
        if not (self.runs_lde and chip.system.lde_loaded):
            return 0
        if air.bias:
            path_m += air.bias * propagation.level_bias_m(mode, level_dbm)
        if air.noise:
            margin_db = level_dbm - propagation.DATA_SENSITIVITY_DBM[mode.rate_kbps]
            path_m += air.random.gauss(0.0, air.noise * propagation.stamp_noise_m(margin_db))
        error_ticks, self.glitch_ticks = self.glitch_ticks, 0
        self.stamp_spoiled = self.spoiled_by is not None
        if self.stamp_spoiled:
            error_ticks += chip.random.choice((-1, 1)) * chip.random.randrange(500, 60_000)
        self._dither = (self._dither + _GOLDEN_RATIO) % 1
        results.store_stamp(chip, signal, path_m, error_ticks, self._dither)
        return r.LDEDONE

    def before_buffer_read(self) -> None:
        """There is one buffer, so a frame that is still arriving, or was turned away, has overwritten it too."""
        signal = self.signal
        if signal is not None and self.clock.now_ps > signal.rmarker_ps + signal.mode.phr_ps:
            self._rejected = signal
        if self._rejected is not None:
            results.store_frame(self.chip, self._rejected, self._rejected.frame)
            self._rejected = None

    def before_stamp_read(self) -> None:
        if self.stamp_spoiled:
            self.stamp_spoiled = False
            self.chip.broken("rx-reset", "this stamp is wrong: RXAUTR restarted the receiver without its reset")
