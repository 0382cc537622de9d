"""Power, resets and sleep."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, ClassVar, Literal

from psds.sim.clock import PS_PER_US, Event
from psds.sim.transceiver.events import IDLE

if TYPE_CHECKING:
    from psds.sim.transceiver.chip import Transceiver

WakeLine = Literal["CS", "WAKEUP"]

WAKE_PULSE_PS = 500 * PS_PER_US
WHOLE = -1  # the mask of a register that sleep keeps in full


class System(ABC):
    POWER_UP_PS: ClassVar[int]  # from power or a wake-up until it answers on SPI
    RESET_PS: ClassVar[int]  # the same from the release of RSTn
    RESET_ENDS_SLEEP: ClassVar[bool]
    AON_FILE: ClassVar[int]
    TO_REWRITE_AFTER_SLEEP: ClassVar[tuple[str, ...]]  # lost registers that no other rule looks at

    def __init__(self, chip: "Transceiver", otp: dict[int, int]) -> None:
        self.chip = chip
        self.clock = chip.clock
        self.otp = otp
        self.running = True  # past start-up: it answers on SPI
        self.restoring = False  # it is waking, and must not be disturbed
        self.woken_by_ps = 0  # when the manual has that over
        self.held = False
        self.hung = False
        self.used = False  # it has sent or listened; until then nothing disturbs `counter_start`
        self._forgotten: dict[str, int] = {}  # registers that sleep has changed, with their new values
        self._cold = False  # the crystal has to start
        self._event: Event | None = None
        self._wake_lines: Collection[WakeLine] = ()
        self._wake_pulses: dict[WakeLine, Event] = {}

    @property
    @abstractmethod
    def on_pll(self) -> bool: ...

    @abstractmethod
    def spi_limit_hz(self) -> int: ...

    @abstractmethod
    def may_write_blindly(self, file: int, offset: int) -> bool:
        """Whether a correct host may have to make this write before it knows that the chip is up."""

    @abstractmethod
    def _started(self) -> None:
        """The chip has begun to answer on SPI."""

    def _later(self, delay_ps: int, step: Callable[[], None]) -> None:
        """Take the next step of start-up, in place of any other."""
        self.clock.cancel(self._event)
        self._event = self.clock.at(self.clock.now_ps + delay_ps, step)

    def clear(self, keep_aon: bool = False) -> None:
        """Lose all that a reset loses."""
        chip = self.chip
        self.clock.cancel(self._event)
        chip.stop_radio()
        chip.transmitter.reset()
        chip.receiver.reset()
        for file, image in enumerate(chip.RESET_IMAGES):
            if not (keep_aon and file == self.AON_FILE):
                chip.files[file][:] = image
        chip.put("EUI", self.otp.get(0, 0) | self.otp.get(1, 0) << 32 or 0xFFFFFFFF_00000000)
        chip.status = 0
        chip.counting_events = self.hung = self.restoring = False
        self._forgotten = {}
        chip.registers_replaced()

    def _shut_down(self, keep_aon: bool = False) -> None:
        self.clear(keep_aon)
        self.running = False
        self.chip.update_bus()

    def hold(self, held: bool, unpowered: bool = False) -> None:
        """RSTn is low or the power is off, or no longer so."""
        if self.chip.asleep and held:
            if not (unpowered or self.RESET_ENDS_SLEEP):
                return
            self._end_sleep()
        self._cold |= unpowered
        if held != self.held:
            self.held = held
            if held:
                self._shut_down()
            else:
                self._start_after(self.POWER_UP_PS if self._cold else self.RESET_PS)

    def _start_after(self, usual_ps: int) -> None:
        self._later(usual_ps + round(self.chip.extra_start_ms * 1000 * PS_PER_US), self._start)

    def _start(self) -> None:
        self.running, self._cold = True, False
        if self.used:
            self.chip.counter.set(self.clock.now_ps, 0)
        self._started()
        self.chip.update_bus()

    def _fall_asleep(self, wake_lines: Collection[WakeLine], kept: Mapping[str, int]) -> None:
        """`kept` has the mask of the bits that each register keeps. All others return to their reset values."""
        chip = self.chip
        if not wake_lines:
            chip.broken("no-wake-source", "neither CS nor WAKEUP is enabled to end this sleep")
        if chip.state != IDLE:
            chip.broken("not-idle", "stop sending and listening before going to sleep")
        before = {name: chip.get(name) for name in (*kept, *self.TO_REWRITE_AFTER_SLEEP)}
        earlier = self.still_forgotten()
        chip.asleep = True
        self._shut_down()
        if chip.forgetful_sleep:
            chip.misled = True
        else:
            for name, mask in kept.items():
                chip.put(name, before[name] & mask | chip.get(name) & ~mask)
        if chip.deaf_after_sleep:
            chip.go_deaf("full")
        self._asleep()
        self._forgotten = {
            name: chip.get(name)
            for name in self.TO_REWRITE_AFTER_SLEEP
            if name in earlier or chip.get(name) != before[name]
        }
        chip.registers_replaced()
        self._wake_lines = wake_lines
        self.wake_line("WAKEUP", chip.wakeup_high)

    def _asleep(self) -> None:  # noqa: B027
        """Sleep has kept what it keeps. Do any other harm to the registers here."""

    def wake_line(self, line: WakeLine, active: bool) -> None:
        """A line that can end sleep has changed."""
        if not active:
            self.clock.cancel(self._wake_pulses.pop(line, None))
        elif line in self._wake_lines and line not in self._wake_pulses:
            self._wake_pulses[line] = self.clock.at(self.clock.now_ps + WAKE_PULSE_PS, self._wake)

    def _end_sleep(self) -> None:
        for pulse in self._wake_pulses.values():
            self.clock.cancel(pulse)
        self._wake_pulses.clear()
        self.chip.asleep, self._cold = False, True
        self.chip.update_activity()

    def _wake(self) -> None:
        self._end_sleep()
        self._start_after(self.POWER_UP_PS)
        self.chip.update_reset()
        self.chip.update_irq()

    def still_forgotten(self) -> list[str]:
        """The registers that the host has not set again since sleep changed them."""
        self._forgotten = {name: value for name, value in self._forgotten.items() if self.chip.get(name) == value}
        return list(self._forgotten)

    def check_settings(self) -> None:
        """Once after each change of settings, when the radio starts."""
        self.used = True
        for name in self.still_forgotten():
            self.chip.note("lost-in-sleep", f"{name} was lost in sleep and has not been written since")
