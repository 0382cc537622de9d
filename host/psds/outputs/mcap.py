"""An MCAP file with the topics of the ROS 2 output, for `ros2 bag` and Foxglove."""

import contextlib
from collections.abc import Iterable, Iterator

from psds.core.errors import DISK_FULL, PsdsError
from psds.core.ranges import RangeRecord
from psds.outputs.base import Output, Setup
from psds.positioning.position import TagState
from psds.robots.mcap_file import McapWriter, require_libraries
from psds.robots.ros_messages import Message, Topics

_FLUSH_S = 1.0  # the most that a killed run loses


class Mcap(Output):
    suffixes = (".mcap",)
    kinds = ("positions",)

    def __init__(self, target: str, setup: Setup) -> None:
        super().__init__(target, setup)
        require_libraries()
        self._topics = Topics(setup.anchors)
        self._flushed_s = 0.0

    def open(self, stack: contextlib.ExitStack) -> None:
        self._writer = stack.enter_context(self._file())

    def range(self, row: RangeRecord) -> None:
        self._write(self._topics.range(row))

    def position(self, state: TagState) -> None:
        self._write(self._topics.position(state))

    def tick(self, time_s: float) -> None:
        if abs(time_s - self._flushed_s) >= _FLUSH_S:
            self._flushed_s = time_s
            with self._named_errors():
                self._writer.flush()

    def _write(self, messages: Iterable[Message]) -> None:
        with self._named_errors():
            for message in messages:
                self._writer.write(message)

    @contextlib.contextmanager
    def _file(self) -> Iterator[McapWriter]:
        with self._named_errors():
            file = open(self.target, "wb")  # noqa: SIM115
            writer = McapWriter(file)
        try:
            yield writer
        finally:
            with self._named_errors(), file:
                writer.finish()

    @contextlib.contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cure = "Free some space or write elsewhere" if error.errno in DISK_FULL else "Write to an ordinary file"
            raise PsdsError(f"Cannot write {self.target}: {error.strerror or error}", cure) from None
