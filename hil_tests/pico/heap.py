"""MicroPython's heap, watched from outside through the emulator's memory, at no cost to the firmware."""

from array import array
from itertools import pairwise

from hil_tests.pico.mcu import Pico

_RAM_START = 0x20000000
_BLOCK_BYTES = 16
_MARKED = 3
# The allocation table gives each block two bits: free, head, tail, or marked by a collection under way.
_STATES = [[byte >> shift & 3 for shift in (0, 2, 4, 6)] for byte in range(256)]
_USED = bytes(4 - states.count(0) for states in _STATES)
_HAS_MARK = bytes(_MARKED in states for states in _STATES)


class HeapWatch:
    """Call `sample` more often than a collection lasts, which is a millisecond or more."""

    def __init__(self, pico: Pico) -> None:
        self._table = _allocation_table(pico.rp2040.sram)
        self._seen = b""
        self._collecting = False
        self.used_bytes = 0
        self.allocated_bytes = 0
        self.collections = 0
        self.sample()

    def sample(self) -> None:
        table = bytes(self._table)
        if table != self._seen:
            self._seen = table
            used_bytes = _BLOCK_BYTES * sum(table.translate(_USED))
            self.allocated_bytes += max(used_bytes - self.used_bytes, 0)
            self.used_bytes = used_bytes
            collecting = 1 in table.translate(_HAS_MARK)
            self.collections += collecting and not self._collecting
            self._collecting = collecting


def _allocation_table(ram: memoryview) -> memoryview:
    """The collector's state holds the table's start and length and, a little later, the pool that it covers."""
    words = array("I", bytes(ram))
    for index, (start, length) in enumerate(pairwise(words[:-4])):
        if _RAM_START < start < _RAM_START + len(ram) and 1000 < length < len(ram) // (4 * _BLOCK_BYTES):
            for pool in (index + 2, index + 3, index + 4):
                if words[pool] > start and words[pool + 1] - words[pool] == length * 4 * _BLOCK_BYTES:
                    return ram[start - _RAM_START : start - _RAM_START + length]
    raise RuntimeError("found no MicroPython heap in the emulated Pico's memory")
