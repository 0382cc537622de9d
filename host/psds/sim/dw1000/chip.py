"""The chip as a host sees it: pins, register writes and reads, and faults to inject."""

from collections.abc import Callable, Mapping
from random import Random
from typing import TYPE_CHECKING, Literal

from psds.sim.clock import Clock, Event
from psds.sim.dw1000 import registers as r
from psds.sim.dw1000.bus import Bus
from psds.sim.dw1000.counter import WRAP, Counter
from psds.sim.dw1000.hooks import Hooks
from psds.sim.dw1000.receiver import Receiver
from psds.sim.dw1000.system import TEMPERATURE_WORD, VOLTS_WORD, System
from psds.sim.dw1000.transmitter import Transmitter
from psds.sim.dw1000.tuning import transmit_setup
from psds.sim.dw1000.wiring import Wiring
from psds.sim.phy import Mode, Point

if TYPE_CHECKING:
    from psds.sim.air import Air

_MAX_PLANS = 4096


class Chip(Bus):
    """One DW1000, powered and idle. docs/chip-model.md describes the arguments and the rules."""

    def __init__(
        self,
        clock: Clock,
        air: "Air",
        *,
        position: Callable[[float], Point] = lambda time_s: (0.0, 0.0, 0.0),
        ppm: float = 0.0,
        ramp_ppm_per_s: float = 0.0,
        counter_start: int = 0,
        antenna_delay_ticks: float = 16436.0,
        seed: int = 0,
        part_id: int | None = None,
        lot_id: int = 0x0A1B2C3D,
        otp: Mapping[int, int] | None = None,
        name: str = "",
        wiring: Wiring | None = None,
    ) -> None:
        super().__init__(clock, Counter(ppm, ramp_ppm_per_s, counter_start), wiring or Wiring(), name)
        self.air = air
        self.position = position
        self.antenna_delay_ticks = antenna_delay_ticks
        self.temperature_c = 31.0
        self.supply_v = 3.3
        self.stops_on_reject = False  # the manual has the receiver carry on; Decawave's driver assumes that it stops
        self.random = Random(seed)
        self._late: Event | None = None
        self._host_holds_reset = False
        self._was_miswired = False
        part_id = self.random.getrandbits(32) if part_id is None else part_id
        self.system = System(
            self, {0x06: part_id, 0x07: lot_id, VOLTS_WORD: 0xE5A0, TEMPERATURE_WORD: 0x80, **(otp or {})}
        )
        self.transmitter = Transmitter(self)
        self.receiver = Receiver(self)
        self._hooks = Hooks(self)
        self._plans: dict[int, list[Callable[[], None]]] = {}
        self.system.clear()
        self.status = r.SLP2INIT | r.CPLOCK
        self.wiring = self._wiring

    # Pins

    @property
    def wiring(self) -> Wiring:
        return self._wiring

    @wiring.setter
    def wiring(self, wiring: Wiring) -> None:
        self._wiring = wiring
        wiring.watchers.append(self._wiring_changed)
        self._wiring_changed()

    def _wiring_changed(self) -> None:
        self.misled |= self._was_miswired
        self._was_miswired = self.miswired()
        self._update_reset()
        self.update_bus()
        self.update_irq()

    def _update_reset(self) -> None:
        wiring = self._wiring
        self.system.hold((self._host_holds_reset and wiring.reset_connected) or wiring.reset_held or not wiring.powered)

    def drive_reset(self, level: bool | None) -> None:
        """RSTn: False pulls it low and None releases it."""
        self._host_holds_reset = level is not None and not level
        if self._host_holds_reset:
            self.misled = not self._wiring.reset_connected
        self._update_reset()
        if level and self._wiring.reset_connected:
            self.broken("reset-high", "RSTn is open drain: release it, never drive it high")

    @property
    def reset_level(self) -> bool:
        """What the host reads on RSTn. An open wire reads high unless the host pulls it low."""
        return self.system.running if self._wiring.reset_connected else not self._host_holds_reset

    # Registers

    def write(self, file: int, offset: int, data: bytes) -> None:
        if file == 0x0F and offset + len(data) <= 5:
            if self.state != r.IDLE:
                self.catch_up()
            self.unflag(int.from_bytes(data, "little") << 8 * offset & r.CLEARABLE)
        elif file == 0x0D and offset + len(data) <= 4:
            self._command(int.from_bytes(data, "little") << 8 * offset)
        elif file == 0x09 and offset + len(data) <= 1024:
            self.files[file][offset : offset + len(data)] = data
            self.transmitter.buffer_written(offset, len(data))
        else:
            key = (len(data) << 15 | offset) << 6 | file
            plan = self._plans.get(key)
            if plan is None:
                names, inside = r.touched(file, offset, len(data))
                if not inside:
                    self._stray_write(file, offset, data)
                    return
                if len(self._plans) > _MAX_PLANS:
                    self._plans.clear()
                plan = self._plans[key] = self._hooks.after_write(names)
            self.files[file][offset : offset + len(data)] = data
            for hook in plan:
                hook()

    def _stray_write(self, file: int, offset: int, data: bytes) -> None:
        place = f"{len(data)} bytes at {file:02X}:{offset:02X}"
        self.broken("reserved-write", f"a write of {place} reaches reserved or read-only space")
        for at in range(len(data)):
            if r.touched(file, offset + at, 1)[1]:
                self.write(file, offset + at, data[at : at + 1])

    def _command(self, command: int) -> None:
        if command & r.TRXOFF:
            self.stop_radio()
            if command & r.TXSTRT:
                self.transmitter.prime()
        elif command & r.CANSFCS:
            self.broken("not-modelled", "filling a frame while it is being sent (CANSFCS)")
        elif not command & (r.TXSTRT | r.RXENAB):
            if command & (r.WAIT4RESP | r.TXDLYS | r.RXDLYE):
                self.broken("lone-modifier", "WAIT4RESP, TXDLYS and RXDLYE only act in the write that starts the radio")
        elif self.state != r.IDLE:
            self._busy(sending=bool(command & r.TXSTRT))
        elif command & r.TXSTRT:
            self.transmitter.start(command)
        else:
            self.transmitter.listen_after = False
            self.receiver.start(delayed=bool(command & r.RXDLYE))

    def _busy(self, sending: bool) -> None:
        if self._late is not None:
            self.broken("late-start", "a late delayed start blocks the radio for up to 17 s; cancel it with TRXOFF")
        elif self.state in (r.TX, r.TX_WAIT):
            self.broken("tx-busy", "the command is ignored while a send is under way; wait for TXFRS or send TRXOFF")
        elif sending:
            self.broken("tx-while-rx", "TXSTRT is ignored while the receiver is on; send TRXOFF first")

    def stop_radio(self) -> None:
        self.transmitter.stop()
        if self.state in (r.RX, r.RX_WAIT):
            self.receiver.stop()
        self.state = r.IDLE
        if self._late is not None or self.status & r.TXPUTE:
            self.clock.cancel(self._late)
            self._late = None
            self.unflag(r.HPDWARN | r.TXPUTE)

    def warn_late(self, ticks_left: int) -> None:
        """HPDWARN holds for as long as a delayed start is more than half a wrap away."""
        now_ps = self.clock.now_ps
        self.notes.append("late-start")
        self.flag(r.HPDWARN, r.HPDWARN)
        due_ps = now_ps + round(self.counter.span_ps(now_ps, ticks_left - WRAP // 2))
        self._late = self.clock.at(due_ps, self._end_warning)

    def _end_warning(self) -> None:
        self._late = None
        self.unflag(r.HPDWARN)

    def catch_up(self) -> None:
        if self.state == r.TX:
            self.transmitter.progress()
        elif self.receiver.signal is not None:
            self.receiver.progress()

    # For tests and scenes

    @property
    def mode(self) -> Mode:
        """The settings that it would send with."""
        return transmit_setup(self.get).mode

    def peek(self, file: int, offset: int, length: int) -> int:
        """A register's value, with no rule checked."""
        self._hooks.refresh(file)
        return int.from_bytes(self.files[file][offset : offset + length], "little")

    def counter_at(self, time_ps: int) -> int:
        return self.counter.read(time_ps)

    def set_counter(self, ticks: int) -> None:
        """The counter now reads this. A delayed start that is already armed keeps its moment."""
        self.counter.set(self.clock.now_ps, ticks)

    def brown_out(self) -> None:
        """The radio alone resets. No rule blames the host until it has reset the chip itself."""
        if not self.system.held:
            self.misled = True
            self.system.hold(True)
            self.system.hold(False)

    def go_deaf(self, severity: Literal["receiver", "full"] = "receiver") -> None:
        """Hear nothing, with no flag but the timeouts, until a receiver-only reset or until a full one."""
        if severity not in ("receiver", "full"):
            raise ValueError(f"severity is {severity!r}; it must be 'receiver' or 'full'")
        self.receiver.deaf = "full" if self.receiver.deaf == "full" else severity
        self.receiver.signal = None

    def glitch_stamp(self, ticks: int) -> None:
        """The next RX stamp is off by this much."""
        self.receiver.glitch_ticks = ticks
