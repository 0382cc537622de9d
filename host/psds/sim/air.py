"""The medium that the simulated radios share."""

from collections.abc import Callable
from functools import partial
from math import dist
from random import Random
from typing import TYPE_CHECKING

from psds.sim import propagation
from psds.sim.clock import PS_PER_S, PS_PER_US, Clock
from psds.sim.phy import Transmission, with_fcs

if TYPE_CHECKING:
    from psds.sim.transceiver import Transceiver
    from psds.sim.transceiver.receiver import Receiver

# From the end of a frame to the receivers' flags. It covers the flight too, so that one event serves them all.
DECODE_PS = 3 * PS_PER_US
_INTERFERER = with_fcs(bytes.fromhex("4188 00 efbe 0bb0 0aa0") + bytes(range(8)))  # a data frame of another PAN


class Air:
    """`noise` scales all scatter, `loss` is a chance per frame and receiver, `bias` scales the level-dependent bias."""

    def __init__(self, clock: Clock, seed: int = 1, noise: float = 1.0, loss: float = 0.0, bias: float = 0.0) -> None:
        self.clock = clock
        self.random = Random(seed)
        self.noise = noise
        self.loss = loss
        self.bias = bias
        self.tap: Callable[[Transmission], object] | None = None
        self.extra_loss_db: Callable[[Transceiver, Transceiver, float], float] | None = None
        self.blocked: Callable[[Transceiver, Transceiver, float], bool] | None = None
        self.airtime_ps = 0  # of the chips' own frames
        self.listeners: dict[Receiver, None] = {}  # a dict keeps its order, so runs repeat
        self.active: list[Transmission] = []

    def inject(self, frame_without_fcs: bytes, like: "Transceiver", level_dbm: float = -75) -> None:
        """Start a foreign frame now, with that chip's radio settings and the same level at every receiver."""
        mode = like.mode
        foreign = Transmission(mode, with_fcs(bytes(frame_without_fcs)), self.clock.now_ps + mode.shr_ps)
        foreign.power_dbm = level_dbm
        self._begin(foreign)

    def send(self, sent: Transmission) -> None:
        """A chip's frame starts now."""
        self.airtime_ps += sent.end_ps - sent.start_ps
        if self.tap is not None:
            self.tap(sent)
            if sent.lost:
                return
            if sent.delay_ps or sent.hit or sent.truncate_to is not None or sent.repeat_after_ps is not None:
                self._send_with_faults(sent)
                return
        self._begin(sent)

    def cut(self, sent: Transmission) -> None:
        """The sender stops in the middle of a frame."""
        lasted_ps = max(self.clock.now_ps - sent.start_ps, 0)
        self.airtime_ps -= max(sent.end_ps - sent.start_ps - lasted_ps, 0)
        for signal in (sent, *sent.copies):
            signal.cut_ps = signal.start_ps + lasted_ps
            if signal in self.active:
                self.check_header(signal)
                for receiver in signal.receivers:
                    if receiver.signal is signal and signal.cut_ps < receiver.detect_ps:
                        receiver.hunt(receiver.ready_ps)

    def path(self, signal: Transmission, chip: "Transceiver") -> tuple[float, float, bool]:
        """The level in dBm at that chip, the distance in metres, and whether the direct path is blocked."""
        sender = signal.sender
        if sender is None or signal.position is None:
            return signal.power_dbm, 0.0, False
        time_s = signal.rmarker_ps / PS_PER_S
        distance_m = dist(signal.position, chip.position(time_s))
        level_dbm = signal.power_dbm - propagation.free_space_loss_db(signal.mode.channel, distance_m)
        if self.extra_loss_db is not None:
            level_dbm -= self.extra_loss_db(sender, chip, time_s)
        if self.blocked is not None and self.blocked(sender, chip, time_s):
            return level_dbm - propagation.BLOCKED_LOSS_DB, distance_m, True
        return level_dbm, distance_m, False

    def check_header(self, signal: Transmission) -> None:
        """Have the receivers judge this frame at the end of its PHR. A clean frame saves that event."""
        due_ps = signal.rmarker_ps + signal.mode.phr_ps
        if signal.header_check is None and due_ps >= self.clock.now_ps:
            signal.header_check = self.clock.at(due_ps, partial(self._header_ends, signal))

    def check_addresses(self, signal: Transmission, length: int) -> None:
        """Call on the receivers whose filters turn this frame away once so many bytes have arrived."""
        if length not in signal.address_checks:
            signal.address_checks += (length,)
            due_ps = signal.rmarker_ps + signal.mode.phr_ps + round(length * signal.mode.byte_ps) + DECODE_PS
            self.clock.at(due_ps, partial(self._addresses_end, signal, length))

    def _send_with_faults(self, sent: Transmission) -> None:
        frame = sent.frame
        if sent.truncate_to is not None and sent.truncate_to < len(frame):
            frame = with_fcs(frame[: max(sent.truncate_to - 2, 0)])
        first = sent.moved(sent.delay_ps, frame)
        sent.copies = (first,) if sent.repeat_after_ps is None else (first, first.moved(sent.repeat_after_ps, frame))
        signals = list(sent.copies)
        if sent.hit:
            data_ps = first.rmarker_ps + first.mode.phr_ps
            from_ps, to_ps = {
                "preamble": (first.start_ps + first.mode.shr_ps // 2, first.rmarker_ps),
                "header": (first.rmarker_ps, data_ps),
                "payload": (data_ps, first.end_ps),
            }[sent.hit]
            start_ps = from_ps + round((to_ps - from_ps) * self.random.uniform(0.1, 0.9))
            signals.append(first.moved(start_ps - first.start_ps, _INTERFERER))
        for signal in signals:
            self.clock.at(signal.start_ps, partial(self._begin, signal))

    def _begin(self, signal: Transmission) -> None:
        for other in self.active:
            if other.end_ps > signal.start_ps:
                other.overlaps.append(signal)
                signal.overlaps.append(other)
                self.check_header(other)
        if signal.overlaps or signal.cut_ps is not None:
            self.check_header(signal)
        self.active.append(signal)
        for receiver in self.listeners:
            receiver.consider(signal)
        self.clock.at(signal.end_ps + DECODE_PS, partial(self._frame_ends, signal))

    @staticmethod
    def _header_ends(signal: Transmission) -> None:
        for receiver in signal.receivers:
            if receiver.signal is signal:
                receiver.header_ends(signal)

    @staticmethod
    def _addresses_end(signal: Transmission, length: int) -> None:
        for receiver in signal.receivers:
            if receiver.signal is signal and receiver.rejects_after == length:
                receiver.addresses_end(signal)

    def _frame_ends(self, signal: Transmission) -> None:
        self.active.remove(signal)
        for receiver in signal.receivers:
            if receiver.signal is signal:
                receiver.frame_ends(signal)
        signal.overlaps.clear()  # or busy air would chain every frame to the first
        signal.header_check = None
