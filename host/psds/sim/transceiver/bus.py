"""The SPI port: transactions, the clock limit and faulty wires."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from psds.sim.clock import Clock
from psds.sim.transceiver.core import Core
from psds.sim.transceiver.counter import Counter
from psds.sim.transceiver.registers import FILES, reserved
from psds.sim.transceiver.system import System
from psds.sim.transceiver.wiring import Wiring

Hook = Callable[[], None]

_DESELECTED, _HEADER, _READING, _WRITING = range(4)
_FILLER = [reserved(1, length) for length in range(4)]  # on MISO during a header


class Bus(Core, ABC):
    """A read takes its bytes as they are clocked out. A write takes effect, whole, when CS rises."""

    system: System

    def __init__(self, clock: Clock, counter: Counter, wiring: Wiring, name: str) -> None:
        super().__init__(clock, counter, wiring, name)
        self.first_offset = 0  # of the present transaction
        self._read_hooks: list[list[tuple[int, int, Hook]]] = [[] for _ in range(FILES)]
        self._phase = _DESELECTED
        self._pending = b""  # an incomplete header, or the data of a write
        self._file = 0
        self._offset = 0
        self._spoiled = False
        self._plain_up_to_hz = 0  # 0 while anything is unusual, so that one comparison guards the fast path

    @abstractmethod
    def _decode(self, mosi: bytes) -> tuple[int, int, int]:
        """A header's size, register file and offset. Raises IndexError while the header is incomplete."""

    @abstractmethod
    def _commit(self, file: int, offset: int, data: bytes) -> None:
        """Carry out the write that the last header began."""

    def before_read(self, name: str, hook: Hook) -> None:
        """Call `hook` once in each read that reaches this register, before its bytes go out."""
        file, offset, length, _, _ = self.REGISTERS[name]
        self._read_hooks[file].append((offset, offset + length, hook))

    def update_bus(self) -> None:
        system = self.system
        plain = system.running and not (system.hung or system.restoring or self.miswired())
        self._plain_up_to_hz = system.spi_limit_hz() if plain else 0
        if not system.running:
            self._spoiled = True
        self.update_activity()

    def update_activity(self) -> None:
        self.resting = "idle" if self.system.on_pll else "asleep" if self.asleep else "starting"
        if not self._wiring.powered:
            self.resting = "off"
        self.enter(self.state)

    def select(self, active: bool) -> None:
        """Chip select: True is the pin low."""
        phase = self._phase
        if self.asleep:
            self.system.wake_line("CS", active and self._wiring.cs_connected)
        if not active:
            self._phase = _DESELECTED
            if phase == _WRITING and not self._spoiled:
                self._commit(self._file, self.first_offset, self._pending)
        elif phase == _DESELECTED:
            self._phase = _HEADER
            self._pending = b""
            self._spoiled = self.asleep

    def transfer(self, mosi: bytes, hz: int) -> bytes:
        """Exchange bytes, at the present time."""
        if hz > self._plain_up_to_hz:
            return self._unusual_transfer(bytes(mosi), hz)
        phase, length = self._phase, len(mosi)
        filler = b""
        if phase == _HEADER:
            seen = len(self._pending)
            if seen:
                mosi = self._pending + mosi
            try:
                size, file, offset = self._decode(mosi)
            except IndexError:
                self._pending = bytes(mosi)
                return _FILLER[length]
            self._file, self.first_offset = file, offset
            if mosi[0] & 0x80:
                self._phase, self._pending = _WRITING, bytes(mosi[size:])
                return bytes(length)
            self._phase = _READING
            filler = _FILLER[size - seen]
            length -= size - seen
            for first, beyond, hook in self._read_hooks[file]:
                if offset < beyond and (first <= offset or first < offset + length):
                    hook()
        elif phase == _READING:
            file, offset = self._file, self._offset
            for first, _, hook in self._read_hooks[file]:
                if first > self.first_offset and offset <= first < offset + length:
                    hook()
        elif phase == _WRITING:
            self._pending += mosi
            return bytes(length)
        else:
            return b"\xff" * length
        end = self._offset = offset + length
        data = self.files[file][offset:end]
        if len(data) < length:
            data += reserved(offset + len(data), length - len(data))
        return filler + data

    def _unusual_transfer(self, mosi: bytes, hz: int) -> bytes:
        wiring, system, length = self._wiring, self.system, len(mosi)
        if self._phase == _DESELECTED or not wiring.cs_connected:
            self._spoiled = True
            miso = b"\xff" * length
        elif not wiring.powered or wiring.reset_held or system.hung:
            self._spoiled = True
            miso = bytes(length)
        else:
            foreign = self.foreign_id() is not None
            if system.restoring and not self._spoiled:
                self.misled |= self.clock.now_ps > system.woken_by_ps  # nothing tells the host that it is slow
                self.broken("wake-up", "SPI traffic can corrupt the registers being restored; wait 2 ms after waking")
            too_fast = hz > system.spi_limit_hz() and not foreign and not self.asleep
            self._spoiled |= too_fast or foreign or not system.running or system.restoring
            if too_fast:
                limit = f"{system.spi_limit_hz() / 1e6:g} MHz"
                self.broken("spi-speed", f"SPI runs at {hz / 1e6:g} MHz; on its present clock the chip takes {limit}")
            miso = Bus.transfer(self, mosi if wiring.mosi_connected else bytes(length), 0)
            if not system.running:
                self._not_awake()
            if too_fast or not system.running:
                miso = bytes(length)
            elif self._phase == _READING and (foreign or self.miso_shift()):
                miso = self._misread(length)
        if wiring.miso_stuck is not None:
            return (b"\xff" if wiring.miso_stuck else b"\x00") * length
        return miso

    def _not_awake(self) -> None:
        if self._phase == _WRITING and not self.system.may_write_blindly(self._file, self.first_offset):
            if self.asleep:
                self.broken("asleep", "a write to a sleeping chip is lost; hold CS low for 500 us to wake it")
            else:
                self.broken("start-up", "a write is lost while the chip starts after a reset or a sleep")
        elif self._phase != _HEADER and not self.asleep:
            self.mishaps.append("start-up")

    def _misread(self, length: int) -> bytes:
        """The last `length` bytes of this read, from another chip or out of step."""
        source: bytes | bytearray = self.files[self._file]
        if (dev_id := self.foreign_id()) is not None:
            source = b"" if self._file else dev_id.to_bytes(4, "little")
        shift = max(-8, min(self.miso_shift(), 8))
        if shift:
            self.mishaps.append("miso-edge")
        around = range(self._offset - length - 1, self._offset + 1)
        bits = int.from_bytes(bytes(source[at] if 0 <= at < len(source) else 0 for at in around), "big")
        return (bits >> 8 - shift & (1 << 8 * length) - 1).to_bytes(length, "big")

    @property
    def miso_driven(self) -> bool:
        return self._phase != _DESELECTED and self._wiring.cs_connected and self._wiring.powered and not self.asleep

    @property
    def miso_level(self) -> bool | None:
        """What a GPIO read of MISO sees. None is a floating line."""
        if self._wiring.miso_stuck is not None:
            return bool(self._wiring.miso_stuck)
        return False if self.miso_driven else None
