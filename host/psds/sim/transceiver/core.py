"""What all parts of a chip share: registers, status, the IRQ line and the verdicts on the driver."""

from collections import deque
from collections.abc import Callable, Mapping
from typing import ClassVar

from psds.sim.charge import StateTimer
from psds.sim.clock import Clock
from psds.sim.transceiver.counter import Counter
from psds.sim.transceiver.events import IDLE, RX, TX
from psds.sim.transceiver.registers import Register
from psds.sim.transceiver.rules import ChipRuleError, Note
from psds.sim.transceiver.wiring import Wiring

MAX_NOTES = 256


class Core:
    MODEL: ClassVar[str]
    DEVICE_IDS: ClassVar[tuple[int, ...]]
    REGISTERS: ClassVar[Mapping[str, Register]]
    RESET_IMAGES: ClassVar[list[bytes]]
    COUNTER_OFFSETS: ClassVar[Mapping[int, int]]

    def __init__(self, clock: Clock, counter: Counter, wiring: Wiring, name: str) -> None:
        self.clock = clock
        self.counter = counter
        self.name = name
        self.strict = True
        self.notes: list[Note] = []  # departures from the manual, and broken rules when it is not strict
        self.mishaps: deque[str] = deque(maxlen=MAX_NOTES)  # what a correct driver cannot always prevent
        self.on_irq: Callable[[], object] | None = None
        self.irq = False
        self.irq_active_high = True
        self.files = [bytearray(image) for image in self.RESET_IMAGES]
        # These three are kept as integers too, for speed.
        self.status = 0
        self.mask = 0
        self.missing_status = 0  # bits that this chip never raises
        self.stuck_status = 0  # and those that always read as set
        self.config = self.get("SYS_CFG")
        self.state = IDLE
        self.asleep = False
        self.activity = StateTimer(clock, "idle")
        self.resting = "idle"  # its activity while it neither sends nor listens
        self.counting_events = False
        self.misled = False  # something outside the driver has made its picture of the chip wrong, until a reset
        self._counts = self.view("EVC_COUNTS")
        self._wiring = wiring

    def get(self, name: str) -> int:
        file, offset, length, _, _ = self.REGISTERS[name]
        return int.from_bytes(self.files[file][offset : offset + length], "little")

    def put(self, name: str, value: int) -> None:
        file, offset, length, _, _ = self.REGISTERS[name]
        self.files[file][offset : offset + length] = value.to_bytes(length, "little")

    def view(self, name: str) -> memoryview:
        """A register's live bytes, for code that runs on every frame."""
        file, offset, length, _, _ = self.REGISTERS[name]
        return memoryview(self.files[file])[offset : offset + length]

    def enter(self, state: int) -> None:
        self.state = state
        self.activity.enter("listening" if state == RX else "sending" if state == TX else self.resting)

    def flag(self, events: int, counted: int = 0) -> None:
        """Latch status bits, and count one of them."""
        self.status |= events & ~self.missing_status
        if counted and self.counting_events:
            counts, offset = self._counts, self.COUNTER_OFFSETS[counted]
            count = min(counts[offset] + (counts[offset + 1] << 8) + 1, 0xFFF)
            counts[offset], counts[offset + 1] = count & 0xFF, count >> 8
        if events & self.mask:
            self.update_irq()

    def unflag(self, events: int) -> None:
        events &= self.status
        self.status ^= events
        if events & self.mask:
            self.update_irq()

    def update_irq(self) -> None:
        level = bool(self.status & self.mask) == self.irq_active_high and self._wiring.irq_connected and not self.asleep
        if level != self.irq:
            self.irq = level
            if self.on_irq is not None:
                self.on_irq()

    def miso_shift(self) -> int:
        """By how many bits the host reads ahead."""
        return int(self._wiring.bits_shifted)

    def foreign_id(self) -> int | None:
        """The id of another chip that stands in this one's place."""
        dev_id = self._wiring.dev_id
        return None if dev_id in self.DEVICE_IDS else dev_id

    def miswired(self) -> bool:
        """Whether the host cannot trust what it reads."""
        wiring = self._wiring
        alive = wiring.powered and wiring.cs_connected and not wiring.reset_held and self.foreign_id() is None
        return not (alive and wiring.mosi_connected) or wiring.miso_stuck is not None or self.miso_shift() != 0

    def broken(self, rule: str, explanation: str) -> None:
        """This fails on the chip. If the call returns, the caller goes on to misbehave as the chip does."""
        if rule == "not-modelled":
            explanation = f"the model does not have {explanation}"
        if (self.strict or rule == "not-modelled") and not self.misled and not self.miswired():
            raise ChipRuleError(rule, explanation, self.name, self.MODEL)
        self.note(rule, explanation)

    def note(self, rule: str, explanation: str) -> None:
        """This departs from the manual, but works."""
        if self.misled or self.miswired():
            self.mishaps.append(rule)
        else:
            self.notes.append(Note(rule, explanation))
            del self.notes[:-MAX_NOTES]
