"""A chip as a host sees it: pins, register writes, and faults to inject."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from random import Random
from typing import TYPE_CHECKING, ClassVar, Literal

from psds.sim.clock import Clock, Event
from psds.sim.phy import Mode, Point
from psds.sim.transceiver.bus import Bus
from psds.sim.transceiver.counter import WRAP, Counter
from psds.sim.transceiver.events import HPDWARN, IDLE, RX, RX_WAIT, TX, TX_WAIT
from psds.sim.transceiver.hooks import Hooks
from psds.sim.transceiver.receiver import Receiver
from psds.sim.transceiver.registers import written_registers
from psds.sim.transceiver.transmitter import Transmitter
from psds.sim.transceiver.wiring import Wiring

if TYPE_CHECKING:
    from psds.sim.air import Air

_MAX_PLANS = 4096


class Transceiver(Bus):
    """One radio, powered and past its start-up. docs/chip-model.md describes the arguments and the rules."""

    USUAL_ANTENNA_DELAY_TICKS: ClassVar[float]
    FACTORY_OTP: ClassVar[Mapping[int, int]]

    transmitter: Transmitter
    receiver: Receiver
    hooks: Hooks

    def __init__(
        self,
        clock: Clock,
        air: "Air",
        *,
        position: Callable[[float], Point] = lambda time_s: (0.0, 0.0, 0.0),
        ppm: float = 0.0,
        ramp_ppm_per_s: float = 0.0,
        counter_start: int = 0,
        antenna_delay_ticks: float | None = None,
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
        self.antenna_delay_ticks = (
            self.USUAL_ANTENNA_DELAY_TICKS if antenna_delay_ticks is None else antenna_delay_ticks
        )
        self.temperature_c = 31.0
        self.supply_v = 3.3
        # Ways in which real chips may differ from their manuals
        self.stops_on_reject = False  # the receiver goes idle after a frame that the filter turns away
        self.late_lde = False  # a good frame is flagged before its timestamp is ready
        self.stray_rx_event = False  # a receive error is flagged during each send
        self.restless_registers = False  # a frame's results change by themselves, until the first frame
        self.carrier_scale = 1.0  # of the reported clock offset: -1 flips its sign
        self.level_error_db = 0.0
        self.first_path_error_db = 0.0  # of the first path's level alone, so that a clear path looks blocked
        self.blank_levels = False  # the signal levels read as zero
        self.forgetful_sleep = False  # sleep keeps no register, whatever was asked for
        self.deaf_after_sleep = False  # it wakes with the right registers, but hears nothing until a reset
        self.supply_error_v = 0.0
        self.tx_stamp_error_ticks = 0  # a transmit timestamp reads up to this far from the truth
        self.extra_start_ms = 0.0  # after a reset or a sleep
        self.random = Random(seed)
        self.wakeup_high = False
        self._late: Event | None = None
        self._host_holds_reset = False
        self._was_miswired = False
        self._plans: dict[int, list[Callable[[], None]]] = {}
        part_id = self.random.getrandbits(32) if part_id is None else part_id
        self._assemble({0x06: part_id, 0x07: lot_id, **self.FACTORY_OTP, **(otp or {})})
        self.wiring = self._wiring

    @abstractmethod
    def _assemble(self, otp: dict[int, int]) -> None:
        """Make the system, transmitter, receiver and hooks, and leave the chip as it is after start-up."""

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
        self._show_device_id()
        self.update_reset()
        self.update_bus()
        self.update_irq()

    def _show_device_id(self) -> None:
        self.put("DEV_ID", self._wiring.dev_id or self.DEVICE_IDS[0])

    def update_reset(self) -> None:
        wiring = self._wiring
        pulled = (self._host_holds_reset and wiring.reset_connected) or wiring.reset_held
        self.system.hold(pulled or not wiring.powered, unpowered=not wiring.powered)

    def drive_reset(self, level: bool | None) -> None:
        """RSTn: False pulls it low and None releases it."""
        self._host_holds_reset = level is not None and not level
        if self._host_holds_reset:
            self.misled = not self._wiring.reset_connected
        self.update_reset()
        if level and self._wiring.reset_connected:
            self.broken("reset-high", "RSTn is open drain: release it, never drive it high")

    @property
    def reset_level(self) -> bool:
        """What the host reads on RSTn. An open wire reads high unless the host pulls it low."""
        return self.system.running if self._wiring.reset_connected else not self._host_holds_reset

    def drive_wakeup(self, high: bool) -> None:
        """The WAKEUP pin."""
        self.wakeup_high = high
        if self.asleep:
            self.system.wake_line("WAKEUP", high)

    # Registers

    def registers_replaced(self) -> None:
        """A reset or a sleep has changed the registers without a write."""
        self._show_device_id()
        self.hooks.reload()
        self.update_irq()

    def store(self, file: int, offset: int, data: bytes) -> None:
        """Write to ordinary registers, and do what follows from it."""
        key = (len(data) << 15 | offset) << 6 | file
        plan = self._plans.get(key)
        if plan is None:
            names, inside = written_registers(self.REGISTERS, file, offset, len(data))
            if not inside:
                self._stray_write(file, offset, data)
                return
            if len(self._plans) > _MAX_PLANS:
                self._plans.clear()
            plan = self._plans[key] = self.hooks.after_write(names)
        self.files[file][offset : offset + len(data)] = data
        for hook in plan:
            hook()

    @abstractmethod
    def write(self, file: int, offset: int, data: bytes) -> None:
        """A plain write to any register."""

    def _stray_write(self, file: int, offset: int, data: bytes) -> None:
        place = f"{len(data)} bytes at {file:02X}:{offset:02X}"
        self.broken("reserved-write", f"a write of {place} reaches reserved or read-only space")
        for at in range(len(data)):
            if written_registers(self.REGISTERS, file, offset + at, 1)[1]:
                self.write(file, offset + at, data[at : at + 1])

    # The radio

    def settings_changed(self) -> None:
        """Check the settings again when the radio next starts."""
        self.transmitter.setup = None
        self.receiver.checked = False

    def refuse_start(self, sending: bool) -> None:
        """The host has tried to start the radio while it is not idle."""
        if self._late is not None:
            self.broken("late-start", "a late delayed start blocks the radio for up to 17 s; cancel it")
        elif self.state in (TX, TX_WAIT):
            self.broken("tx-busy", "the command is ignored while a send is under way; wait for TXFRS or cancel it")
        elif sending:
            self.broken("tx-while-rx", "a send is ignored while the receiver is on; turn that off first")

    def stop_radio(self) -> None:
        self.transmitter.stop()
        if self.state in (RX, RX_WAIT):
            self.receiver.stop()
        self.receiver.abandon_analysis()
        self.enter(IDLE)
        if self._late is not None:
            self.clock.cancel(self._late)
            self._end_warning()

    def warn_late(self, ticks_left: int) -> None:
        """A delayed start counts as late for as long as it is more than half a wrap away."""
        now_ps = self.clock.now_ps
        self.mishaps.append("late-start")
        self.flag(HPDWARN, HPDWARN)
        due_ps = now_ps + round(self.counter.span_ps(now_ps, ticks_left - WRAP // 2))
        self._late = self.clock.at(due_ps, self._end_warning)

    def _end_warning(self) -> None:
        self._late = None

    def catch_up(self) -> None:
        if self.state == TX:
            self.transmitter.progress()
        elif self.receiver.signal is not None:
            self.receiver.progress()

    # For tests and scenes

    @property
    def mode(self) -> Mode:
        """The settings that it would send with."""
        return self.transmitter.read_setup().mode

    @abstractmethod
    def currents_ma(self) -> Mapping[str, float]:
        """By activity, with its present settings."""

    def peek(self, file: int, offset: int, length: int) -> int:
        """A register's value, with no rule checked."""
        self.hooks.refresh(file)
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
            self.system.hold(True, unpowered=True)
            self.system.hold(False)

    def go_deaf(self, severity: Literal["receiver", "full"] = "receiver") -> None:
        """Hear nothing, with no flag but the timeouts, until the receiver or until the whole chip is reset."""
        if severity not in ("receiver", "full"):
            raise ValueError(f"severity is {severity!r}; it must be 'receiver' or 'full'")
        self.receiver.deaf = "full" if self.receiver.deaf == "full" else severity
        self.receiver.signal = None

    def glitch_stamp(self, ticks: int) -> None:
        """The next RX timestamp is off by this much."""
        self.receiver.glitch_ticks = ticks
