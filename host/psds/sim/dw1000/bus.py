"""The SPI port: headers, the clock limit and faulty wires."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from psds.sim.clock import Clock
from psds.sim.dw1000.core import Core
from psds.sim.dw1000.counter import Counter
from psds.sim.dw1000.registers import reserved
from psds.sim.dw1000.system import System
from psds.sim.dw1000.wiring import DW1000_ID, Wiring

_DESELECTED, _HEADER, _READING, _WRITING = range(4)
_FILLER = [reserved(1, length) for length in range(4)]  # on MISO during a header


class Bus(Core, ABC):
    """A read takes its bytes as they are clocked out. A write takes effect, whole, when CS rises."""

    system: System

    def __init__(self, clock: Clock, counter: Counter, wiring: Wiring, name: str) -> None:
        super().__init__(clock, counter, wiring, name)
        self.before_read: list[Callable[[], None] | None] = [None] * 64
        self._phase = _DESELECTED
        self._pending = b""  # an incomplete header, or the data of a write
        self._file = 0
        self._offset = 0
        self._spoiled = False
        self._plain_up_to_hz = 0  # 0 while anything is unusual, so that one comparison guards the fast path

    @abstractmethod
    def write(self, file: int, offset: int, data: bytes) -> None: ...

    def update_bus(self) -> None:
        system = self.system
        plain = system.running and not system.hung and not self.miswired()
        self._plain_up_to_hz = system.spi_limit_hz() if plain else 0
        if not system.running:
            self._spoiled = True

    def select(self, active: bool) -> None:
        """Chip select: True is the pin low."""
        phase = self._phase
        if not active:
            self._phase = _DESELECTED
            if phase == _WRITING and self._pending and not self._spoiled:
                self.write(self._file, self._offset, self._pending)
        elif phase == _DESELECTED:
            self._phase = _HEADER
            self._pending = b""
            self._spoiled = False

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
                first = mosi[0]
                if not first & 0x40:
                    size, offset = 1, 0
                elif mosi[1] < 0x80:
                    size, offset = 2, mosi[1]
                else:
                    size, offset = 3, mosi[1] & 0x7F | mosi[2] << 7
            except IndexError:
                self._pending = bytes(mosi)
                return _FILLER[length]
            file = self._file = first & 0x3F
            if first & 0x80:
                self._phase, self._offset, self._pending = _WRITING, offset, bytes(mosi[size:])
                return bytes(length)
            self._phase = _READING
            filler = _FILLER[size - seen]
            length -= size - seen
            hook = self.before_read[file]
            if hook is not None:
                hook()
        elif phase == _READING:
            file, offset = self._file, self._offset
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
            foreign = wiring.dev_id != DW1000_ID
            too_fast = hz > system.spi_limit_hz() and not foreign
            self._spoiled |= too_fast or foreign or not system.running
            if too_fast:
                limit = f"{system.spi_limit_hz() / 1e6:g} MHz"
                self.broken("spi-speed", f"SPI runs at {hz / 1e6:g} MHz; on its present clock the chip takes {limit}")
            miso = Bus.transfer(self, mosi if wiring.mosi_connected else bytes(length), 0)
            if not system.running:
                self._too_early()
            if too_fast or not system.running:
                miso = bytes(length)
            elif self._phase == _READING and (foreign or self.miso_shift()):
                miso = self._misread(length)
        if wiring.miso_stuck is not None:
            return (b"\xff" if wiring.miso_stuck else b"\x00") * length
        return miso

    def _too_early(self) -> None:
        # Polling DEV_ID is how a host learns that the chip is up, and it may have to set SPI_EDGE blindly for that.
        if self._phase == _WRITING and self._file != 0x04:
            self.broken("start-up", "a write during the 4 ms after a reset is lost")
        elif self._phase != _HEADER:
            self.notes.append("start-up")

    def _misread(self, length: int) -> bytes:
        """The last `length` bytes of this read, from another chip or out of step."""
        wiring = self._wiring
        source: bytes | bytearray = self.files[self._file]
        if wiring.dev_id != DW1000_ID:
            source = b"" if self._file else wiring.dev_id.to_bytes(4, "little")
        shift = max(-8, min(self.miso_shift(), 8))
        if shift:
            self.notes.append("miso-edge")
        around = range(self._offset - length - 1, self._offset + 1)
        bits = int.from_bytes(bytes(source[at] if 0 <= at < len(source) else 0 for at in around), "big")
        return (bits >> 8 - shift & (1 << 8 * length) - 1).to_bytes(length, "big")

    @property
    def miso_driven(self) -> bool:
        return self._phase != _DESELECTED and self._wiring.cs_connected and self._wiring.powered

    @property
    def miso_level(self) -> bool | None:
        """What a GPIO read of MISO sees. None is a floating line."""
        if self._wiring.miso_stuck is not None:
            return bool(self._wiring.miso_stuck)
        return False if self.miso_driven else None
