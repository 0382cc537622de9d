"""What the nodes and the host hold on to."""

import gc
import sys
from array import array
from collections import deque
from types import ModuleType

from psds.core.firmware_files import PACKAGE

_WORD_BYTES = 4


def firmware_bytes(interpreter):
    """The data that the firmware's globals reach, at a word for each reference.

    This is CPython, so it shows a collection that grows, and nothing of MicroPython's own heap.
    """
    waiting = [module for name, module in interpreter.modules.items() if name.startswith(PACKAGE)]
    seen, total = set(), 0
    while waiting:
        item = waiting.pop()
        if id(item) in seen:
            continue
        seen.add(id(item))
        inner = ()
        if isinstance(item, bytes | bytearray | array | memoryview):
            total += memoryview(item).nbytes
        elif isinstance(item, str):
            total += len(item)
        elif isinstance(item, dict):
            inner = [*item, *item.values()]
        elif isinstance(item, list | tuple | set | deque):
            inner = item
        elif (item.__name__ if isinstance(item, ModuleType) else type(item).__module__).startswith(PACKAGE):
            inner = [value for name, value in vars(item).items() if not name.startswith("__")]
        total += _WORD_BYTES * len(inner)
        waiting += inner
    return total


def process_blocks(clock):
    """Live allocations of the whole process: the host's code and the simulator together.

    Cancelled events wait in the simulator's queue until their time. Their number depends on the last fault, so they go.
    """
    clock.events[:] = sorted(event for event in clock.events if event[2])
    gc.collect()
    return sys.getallocatedblocks()
