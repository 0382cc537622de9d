"""Importing without leaving the heap in pieces, or overrunning the stack.

MicroPython collects garbage only when the heap is full, and never moves an object. So the little that an import keeps
would end up strewn over the whole heap, between its garbage.
"""

import gc

from micropython import const

STACK_ADVICE = "too little stack for psds_node: use it from the main thread, or call _thread.stack_size(12288) first"

_BETWEEN_COLLECTIONS_BYTES = const(12_000)
_PLENTY_BYTES = const(1_000_000)  # external RAM, where each collection takes 0.1 s or more
_ROOM_BYTES = const(55_000)
_THREAD_STACK_BYTES = const(8192)
_STACK_CALLS = const(11)  # as deep as loading goes, in calls of a small function


class _TidyImports:
    def __enter__(self) -> None:
        _require_stack()
        self._threshold = gc.threshold()
        self._needed = gc.mem_free() < _PLENTY_BYTES
        if self._needed:
            gc.collect()
            gc.threshold(_BETWEEN_COLLECTIONS_BYTES)

    def __exit__(self, *_: object) -> None:
        if self._needed:
            gc.threshold(self._threshold)
            gc.collect()


def has_room() -> bool:
    """Whether code may be loaded ahead of need. On an ESP32 it could take the last memory that Wi-Fi has."""
    return gc.mem_free() > _ROOM_BYTES


def enlarge_thread_stacks() -> None:
    """The usual stack holds a dozen calls, which is too few to range. A size that the program has set is kept."""
    try:
        from _thread import stack_size
    except ImportError:
        return
    stack_size(stack_size() or _THREAD_STACK_BYTES)


def _require_stack() -> None:
    """Native code and the file system do not check the stack, and would overrun a thread's small one."""
    try:
        _descend(_STACK_CALLS)
    except RuntimeError:
        raise RuntimeError(STACK_ADVICE)  # noqa: B904 (MicroPython has no chained exceptions)


def _descend(calls: int) -> None:
    if calls:
        _descend(calls - 1)


tidy_imports = _TidyImports()
