"""MicroPython's heap, watched from outside through the emulator's memory, at no cost to the firmware."""

from itertools import pairwise

from hil_tests.pico.mcu import Pico

_RAM_START = 0x20000000
_BLOCK_BYTES = 16
_NO_THRESHOLD = 0xFFFFFFFF
# The allocation table gives each block two bits, both 0 if it is free.
_USED_BLOCKS = bytes(sum(byte >> shift & 3 != 0 for shift in (0, 2, 4, 6)) for byte in range(256))


class HeapWatch:
    """Call `sample` more often than a collection lasts, which is a millisecond or more.

    Allocation comes from the collector's own count of blocks, which only a collection resets. So it includes what is
    freed again at once, such as the frame of a function with many variables.
    """

    def __init__(self, pico: Pico) -> None:
        ram = pico.rp2040.sram
        self._words = ram.cast("I")
        state = _collector_state(self._words)
        start = self._words[state] - _RAM_START
        self._table = ram[start : start + self._words[state + 1]]
        # gc_alloc_amount comes just before gc_alloc_threshold, and after a stack of 64 block numbers.
        self._count_at = state + self._words[state : state + 100].tolist().index(_NO_THRESHOLD) - 1
        self._blocks = self._words[self._count_at]
        self._seen = b""
        self.used_bytes = 0
        self.allocated_bytes = 0
        self.collections = 0
        self.sample()

    def sample(self) -> None:
        before, self._blocks = self._blocks, self._words[self._count_at]
        collected = self._blocks < before
        self.collections += collected
        self.allocated_bytes += _BLOCK_BYTES * (self._blocks if collected else self._blocks - before)
        if (table := bytes(self._table)) != self._seen:
            self._seen = table
            self.used_bytes = _BLOCK_BYTES * sum(table.translate(_USED_BLOCKS))


def _collector_state(words: memoryview) -> int:
    """It begins with the table's start and length and, a little later, the ends of the pool that the table covers."""
    for index, (start, length) in enumerate(pairwise(words[:-4])):
        if _RAM_START < start < _RAM_START + words.nbytes and 1000 < length < words.nbytes // (4 * _BLOCK_BYTES):
            for pool in (index + 2, index + 3, index + 4):
                if words[pool] > start and words[pool + 1] - words[pool] == length * 4 * _BLOCK_BYTES:
                    return index
    raise RuntimeError("found no MicroPython heap in the emulated Pico's memory")
