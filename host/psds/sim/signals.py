"""Keeping the host's Ctrl-C out of the simulation, which it would leave half-way through an event."""

import _signal  # type: ignore[import-not-found]  # `signal` wraps it at ten times the cost, and this runs at every read
import threading
from collections.abc import Callable
from signal import SIGINT, SIGTERM, raise_signal


class HeldSignals:
    """Inside the block, a signal waits in `caught` until the block ends. A second one acts at once."""

    def __init__(self) -> None:
        self.caught: list[int] = []
        self._handlers: dict[int, Callable[..., object]] = {}

    def __enter__(self) -> None:
        if threading.current_thread() is threading.main_thread():
            for number in (SIGINT, SIGTERM):
                if callable(handler := _signal.getsignal(number)) and handler != self._catch:
                    self._handlers[number] = handler
                    _signal.signal(number, self._catch)

    def _catch(self, number: int, _: object) -> None:
        self.caught.append(number)
        if len(self.caught) > 1:
            self.__exit__()

    def __exit__(self, *_: object) -> None:
        while self._handlers:
            _signal.signal(*self._handlers.popitem())
        if self.caught:
            number = self.caught[0]
            self.caught.clear()
            raise_signal(number)
