"""The RP2040's flash cache, which rp2040py lacks. Most of MicroPython runs from flash, through this cache."""

from collections.abc import Callable

from rp2040py.memory_map import FLASH_START_ADDRESS
from rp2040py.rp2040 import RP2040

# A miss reads one line over four wires: 6 clocks of address, 2 of mode, 4 of waiting and 16 of data.
MISS_FLASH_CLOCKS = 28
_LINE_BYTES = 8
_SETS = 1024  # of two lines each, which makes 16 kB
_FLASH_END = FLASH_START_ADDRESS + (16 << 20)


class FlashCache:
    """Counts misses. A miss replaces the less recently used line of its set."""

    def __init__(self) -> None:
        self.misses = 0
        self._newer = [0] * _SETS
        self._older = [0] * _SETS

    def attach(self, rp2040: RP2040) -> None:
        for name in ("read_uint8", "read_uint16", "read_uint32"):
            setattr(rp2040, name, self.watching(getattr(rp2040, name)))

    def watching(self, read: Callable[[int], int]) -> Callable[[int], int]:
        newer, older = self._newer, self._older

        def watched(address: int) -> int:
            if FLASH_START_ADDRESS <= address < _FLASH_END:
                line = address // _LINE_BYTES
                index = line % _SETS
                if newer[index] != line:
                    self.misses += older[index] != line
                    newer[index], older[index] = line, newer[index]
            return read(address)

        return watched
