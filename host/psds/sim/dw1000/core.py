"""What all parts of the chip share: registers, status, the IRQ line and the rules' verdicts."""

from collections import deque
from collections.abc import Callable

from psds.sim.clock import Clock
from psds.sim.dw1000.counter import Counter
from psds.sim.dw1000.registers import EVC_OFFSETS, HIRQ_POL, IDLE, REGISTERS, RESET_IMAGES, SPI_EDGE
from psds.sim.dw1000.wiring import DW1000_ID, Wiring

MAX_NOTES = 256


class ChipRuleError(Exception):
    """The host did something that fails on a real DW1000, or that the model cannot vouch for."""

    def __init__(self, rule: str, explanation: str, chip_name: str = "") -> None:
        super().__init__(f"DW1000 {chip_name + ' ' if chip_name else ''}rule {rule}: {explanation}")
        self.rule = rule


class Core:
    def __init__(self, clock: Clock, counter: Counter, wiring: Wiring, name: str) -> None:
        self.clock = clock
        self.counter = counter
        self.name = name
        self.strict = True
        self.notes: deque[str] = deque(maxlen=MAX_NOTES)
        self.on_irq: Callable[[], object] | None = None
        self.irq = False
        self.files = [bytearray(image) for image in RESET_IMAGES]
        # These three are kept as integers too, for speed.
        self.status = 0
        self.mask = 0
        self.config = REGISTERS["SYS_CFG"].reset
        self.state = IDLE
        self.counting_events = False
        self.misled = False  # something outside the driver has made its picture of the chip wrong, until a reset
        self._wiring = wiring

    def get(self, name: str) -> int:
        file, offset, length, _, _ = REGISTERS[name]
        return int.from_bytes(self.files[file][offset : offset + length], "little")

    def put(self, name: str, value: int) -> None:
        file, offset, length, _, _ = REGISTERS[name]
        self.files[file][offset : offset + length] = value.to_bytes(length, "little")

    def flag(self, events: int, counted: int = 0) -> None:
        """Latch status bits, and count one of them."""
        self.status |= events
        if counted and self.counting_events:
            counts, offset = self.files[0x2F], EVC_OFFSETS[counted]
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
        level = bool(self.status & self.mask) == bool(self.config & HIRQ_POL) and self._wiring.irq_connected
        if level != self.irq:
            self.irq = level
            if self.on_irq is not None:
                self.on_irq()

    def miso_shift(self) -> int:
        """By how many bits the host reads ahead."""
        wiring = self._wiring
        return int(wiring.bits_shifted) + (wiring.late_sampling and not self.config & SPI_EDGE)

    def miswired(self) -> bool:
        """Whether the host cannot trust what it reads."""
        wiring = self._wiring
        alive = wiring.powered and wiring.cs_connected and not wiring.reset_held and wiring.dev_id == DW1000_ID
        return not (alive and wiring.mosi_connected) or wiring.miso_stuck is not None or self.miso_shift() != 0

    def broken(self, rule: str, explanation: str) -> None:
        """Raise if the driver is to blame. If this returns, the caller goes on to misbehave as the chip does."""
        if (self.strict or rule == "not-modelled") and not self.misled and not self.miswired():
            if rule == "not-modelled":
                explanation = f"the model does not have {explanation}"
            raise ChipRuleError(rule, explanation, self.name)
        self.notes.append(rule)
