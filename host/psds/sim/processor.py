"""A board's processor: firmware runs as a coroutine, and what it does costs virtual time."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from greenlet import GreenletExit, greenlet

from psds.sim import worker
from psds.sim.clock import PS_PER_S, PS_PER_US, Clock, Event

_FOREVER_PS = 1 << 100
_MOST_OWED_PS = 200 * PS_PER_US
_SCHEDULER_DEPTH = 8
_LONGEST_DOZE_PS = PS_PER_S  # a cancelled event stays in the clock's heap until its time


@dataclass(frozen=True)
class Costs:
    """Microseconds at the speed at which the processor starts.

    Time is charged only at input and output, so each cost also stands for the code around that call.
    """

    spi_us: float
    spi_byte_us: float  # beyond its time on the wire
    spi_max_hz: int
    pin_us: float
    ticks_us: float
    poll_us: float
    read_byte_us: float
    write_us: float
    write_byte_us: float
    import_us: float  # one module
    collect_us: float
    loop_us: float  # one pass of a loop in a user's program


# Both are fitted to emulated boards, as docs/speed.md describes.
PICO_COSTS = Costs(
    spi_us=1.0,
    spi_byte_us=1.9,
    spi_max_hz=12_000_000,
    pin_us=35.0,
    ticks_us=6.0,
    poll_us=12.0,
    read_byte_us=20.0,
    write_us=1000.0,
    write_byte_us=1.0,
    import_us=17_000.0,
    collect_us=4500.0,
    loop_us=4.0,
)
ESP32_COSTS = Costs(
    spi_us=50.0,
    spi_byte_us=0.03,
    spi_max_hz=16_000_000,
    pin_us=45.0,
    ticks_us=8.0,
    poll_us=6.0,
    read_byte_us=20.0,
    write_us=60.0,
    write_byte_us=11.0,
    import_us=65_000.0,
    collect_us=3800.0,
    loop_us=2.4,
)


class Prices:
    """The costs in picoseconds at the processor's present speed."""

    def __init__(self, costs: Costs, slowness: float) -> None:
        def ps(cost_us: float) -> int:
            return round(cost_us * slowness * PS_PER_US)

        self.spi_ps, self.spi_byte_ps = ps(costs.spi_us), ps(costs.spi_byte_us)
        self.pin_ps, self.ticks_ps, self.poll_ps = ps(costs.pin_us), ps(costs.ticks_us), ps(costs.poll_us)
        self.read_byte_ps = ps(costs.read_byte_us)
        self.write_ps, self.write_byte_ps = ps(costs.write_us), ps(costs.write_byte_us)
        self.import_ps, self.collect_ps = ps(costs.import_us), ps(costs.collect_us)
        self.loop_ps = ps(costs.loop_us)


class Interrupt(KeyboardInterrupt):
    """Ctrl-C on the board's serial line, as opposed to the host's own."""


class Processor:
    """Runs one program until it ends or the power goes."""

    def __init__(self, clock: Clock, prices: Prices, program: Callable[[], None]) -> None:
        self.clock = clock
        self.prices = prices
        self.owed_ps = 0  # spent, but not yet waited out
        self.interrupted = False
        self._program = program
        self._task: greenlet | None = None
        self._wake: Event | None = None
        self._dozing = False
        self._halted = False
        self._paused_until_ps = 0
        self._scheduled: deque[tuple[Callable[[Any], object], object]] = deque()
        self._in_callback = False
        # What a polling loop has done since it last changed anything.
        self._idle_looks = 0
        self._next_deadline_ps = _FOREVER_PS

    def start_at(self, time_ps: int) -> None:
        self._wake = self.clock.at(time_ps, self._resume)

    def halt(self) -> None:
        """Stop for good. Whatever clean-up the program attempts reaches no hardware."""
        self._halted = True
        self._paused_until_ps = _FOREVER_PS
        self.clock.cancel(self._wake)
        if self._task:
            worker.call(self._end_task)

    def _end_task(self) -> None:
        if self._task:
            self._task.parent = greenlet.getcurrent()
            self._task.throw()

    def pause(self, duration_ps: int) -> None:
        self._paused_until_ps = max(self._paused_until_ps, self.clock.now_ps + duration_ps)

    def _resume(self) -> None:
        if self.clock.now_ps < self._paused_until_ps:
            self._dozing = False
            self._wake = self.clock.at(self._paused_until_ps, self._resume)
            return
        if self._task is None:
            self._task = greenlet(self._program)
        self._task.parent = greenlet.getcurrent()
        self._task.switch()

    def _wait_until(self, time_ps: int) -> None:
        if self._halted:
            raise GreenletExit
        assert self._task is not None
        assert self._task.parent is not None
        self._wake = self.clock.at(time_ps, self._resume)
        self._task.parent.switch()

    def spend(self, duration_ps: int) -> None:
        """Take this long over something that changes the world."""
        if self._scheduled:
            self._run_scheduled()
        self._idle_looks = 0
        clock = self.clock
        end_ps = clock.now_ps + duration_ps + self.owed_ps
        self.owed_ps = 0
        events = clock.events
        if self._halted or (events and events[0][0] <= end_ps):
            self._wait_until(end_ps)
        else:
            clock.now_ps = end_ps

    def look(self, duration_ps: int) -> None:
        """Take this long to read an input."""
        looks = self._idle_looks
        self.spend(duration_ps)
        self._idle_looks = looks

    def loop_pass(self) -> None:
        """A user's program goes once more round one of its loops."""
        self.owed_ps += self.prices.loop_ps
        if self.owed_ps > _MOST_OWED_PS or self._halted:
            self.spend(0)
        self.check_interrupt()

    def saw_deadline(self, left_us: int) -> None:
        """The program compared two times. Its course can change when this much more has passed."""
        self._next_deadline_ps = self.clock.now_ps + left_us * PS_PER_US if left_us > 0 else _FOREVER_PS

    def saw_nothing(self, other_input_waits: bool = False) -> bool:
        """An input had nothing new. A loop that only looks is put to sleep until something changes; then True."""
        self._idle_looks += 1
        deadline_ps, self._next_deadline_ps = self._next_deadline_ps, _FOREVER_PS
        # One more round shows whether the loop reads the other input too.
        if self._idle_looks < (3 if other_input_waits else 2) or deadline_ps == _FOREVER_PS:
            return False
        self.doze(deadline_ps)
        return True

    def doze(self, until_ps: int = _FOREVER_PS) -> None:
        """Wait for that time or for `rouse`. It may end sooner."""
        if self._scheduled and not self._in_callback:
            self._run_scheduled()
            return
        self._dozing = True
        self._wait_until(min(until_ps, self.clock.now_ps + _LONGEST_DOZE_PS))
        self._dozing = False
        self._idle_looks = 0

    def sleep(self, duration_ps: int) -> None:
        """Wait for this long. Only Ctrl-C cuts it short."""
        end_ps = self.clock.now_ps + self.owed_ps + duration_ps
        self.owed_ps = 0
        while self.clock.now_ps < end_ps:
            self.check_interrupt()
            self.doze(end_ps)

    def rouse(self) -> None:
        if self._dozing and not self._halted:
            self._dozing = False
            self.clock.cancel(self._wake)
            self._wake = self.clock.at(self.clock.now_ps, self._resume)

    def schedule(self, callback: Callable[[Any], object], argument: object) -> bool:
        """Have the program call this at its next step, as a timer or a pin does. False if too many calls wait."""
        if len(self._scheduled) >= _SCHEDULER_DEPTH:
            return False
        self._scheduled.append((callback, argument))
        self.rouse()
        return True

    def _run_scheduled(self) -> None:
        if self._in_callback:
            return
        self._in_callback = True
        try:
            for _ in range(len(self._scheduled)):
                callback, argument = self._scheduled.popleft()
                callback(argument)
        finally:
            self._in_callback = False

    def check_interrupt(self) -> None:
        if self._scheduled:
            self._run_scheduled()
        if self.interrupted:
            self.interrupted = False
            raise Interrupt
