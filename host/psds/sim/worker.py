"""The one thread in which every simulation runs.

A coroutine can only be resumed by the thread that started it, while a serial port may be used from any. A thread of
their own also keeps the host's Ctrl-C away from the models, which it would leave half-way through an event.
"""

import os
import threading
from collections.abc import Callable
from queue import SimpleQueue

_POLL_S = 0.2  # on Windows, Ctrl-C does not end a wait for a lock


class _Worker:
    def __init__(self) -> None:
        self.start_anew()

    def start_anew(self) -> None:
        self.jobs: SimpleQueue[Callable[[], object]] = SimpleQueue()
        self.thread = threading.Thread(target=self._serve, name="psds simulator", daemon=True)
        self.thread.start()

    def _serve(self) -> None:
        while True:
            self.jobs.get()()


_worker = _Worker()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_worker.start_anew)


def post(job: Callable[[], object]) -> None:
    """Have the job done soon. It must not raise. This is safe in a finalizer."""
    _worker.jobs.put(job)


def call(job: Callable[[], object], hurry: Callable[[], object] = lambda: None) -> None:
    """Have the job done now, and raise what it raises. After Ctrl-C, `hurry` is called and must make it end soon."""
    if threading.current_thread() is _worker.thread:
        job()
        return
    errors: list[BaseException] = []
    finished = threading.Lock()
    finished.acquire()

    def attempt() -> None:
        try:
            job()
        except BaseException as error:
            errors.append(error)
        finished.release()

    try:
        post(attempt)
        while not finished.acquire(timeout=_POLL_S):
            pass
    except BaseException:
        hurry()
        finished.acquire(timeout=_POLL_S)
        raise
    if errors:
        raise errors.pop()
