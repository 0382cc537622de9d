"""Handing each record to every output, so that a slow one holds up neither ranging nor the others."""

import contextlib
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from psds.core.events import Event, Outage, Tick
from psds.core.ranges import RangeRecord
from psds.outputs.base import Output
from psds.positioning.position import TagState

MAX_WAITING = 100_000  # records, for each output
_PATIENCE_S = 2.0  # for an output to catch up after Ctrl-C or an error
_METHODS = {RangeRecord: "range", TagState: "position", Tick: "tick", Event: "event", Outage: "outage"}

Handler = Callable[[Any], None]


@contextlib.contextmanager
def fan_out(outputs: Sequence[Output], can_wait: bool) -> Iterator[Handler]:
    """Opens the outputs, and gives the function that writes a record to them. A file as the source `can_wait`."""
    handlers: dict[type, list[Handler]] = {kind: [] for kind in _METHODS}

    def write(record: object) -> None:
        kind = Event if isinstance(record, Event) else type(record)
        for handler in handlers.get(kind, ()):
            handler(record.time_s if isinstance(record, Tick) else record)

    with contextlib.ExitStack() as stack:
        for output in outputs:
            output.open(stack)
            worker = stack.enter_context(_Worker(output)) if output.may_block and not can_wait else None
            for kind, name in _METHODS.items():
                if getattr(type(output), name) is not getattr(Output, name):
                    method = getattr(output, name)
                    handlers[kind].append(worker.deferred(method, kind is Tick) if worker else method)
        yield write


class _Worker:
    """The thread of one output. What the output raises there is raised again by the next write."""

    def __init__(self, output: Output) -> None:
        self._output = output
        self._calls: queue.SimpleQueue[tuple[Handler, object] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="psds output", daemon=True)
        self._error: Exception | None = None
        self._dropped = 0

    def deferred(self, method: Handler, only_if_idle: bool) -> Handler:
        def call(record: object) -> None:
            if self._error:
                raise self._error
            if self._calls.qsize() < (1 if only_if_idle else MAX_WAITING):
                self._calls.put((method, record))
            elif not only_if_idle:
                if not self._dropped:
                    self._output.setup.warn(f"Rows are being dropped, because {self._output} does not keep up.")
                self._dropped += 1

        return call

    def _work(self) -> None:
        try:
            while call := self._calls.get():
                call[0](call[1])
        except Exception as error:
            self._error = error

    def __enter__(self) -> "_Worker":
        self._thread.start()
        return self

    def __exit__(self, stopped_by: object, *_: object) -> None:
        self._calls.put(None)
        self._thread.join(_PATIENCE_S)
        if self._thread.is_alive() and not stopped_by:
            self._output.setup.note(f"Waiting for {self._output} to take the last rows. Ctrl-C gives them up.")
        while self._thread.is_alive() and not stopped_by:
            self._thread.join(0.1)  # on Windows, Ctrl-C does not end a long wait
        if self._error and not stopped_by:
            raise self._error
        if lost := self._dropped + self._thread.is_alive() * self._calls.qsize():
            self._output.setup.warn(f"{lost} rows did not reach {self._output}.")
