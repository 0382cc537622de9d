"""Ranges from a board that runs other firmware, read from its serial port as from a log that is still growing."""

import contextlib
import re
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from greenlet import greenlet

from psds.calibration import Calibration
from psds.connection import ports
from psds.connection.transport import WAIT_S, Transport, transport_for
from psds.core.errors import PsdsError
from psds.core.events import GatewayEvent, Outage, Tick
from psds.core.ranges import RangeRecord
from psds.files.reader import Reader
from psds.files.sheets.formats import Format
from psds.files.sheets.patterns import MAX_LINE_CHARS
from psds.files.text_input import Text
from psds.live.locating import Record
from psds.live.streams import Stream, from_file

_DISCONNECTED = "disconnected"
_MID_LINE_S = 0.1  # bytes that come this soon after opening may be the end of a line
_STEP_S = 1.0  # between two commands, and between two rows that mark an outage
_PATIENCE_S = 5.0
_SILENCE_CURE = "Check `baud`, and if the board waits for a command, give that with `send`"
_LINE_END = re.compile(rb"[\r\n]+")


class Board(NamedTuple):
    port: str
    baud: int = ports.BAUD
    commands: Sequence[bytes] = ()  # that start its output


@contextlib.contextmanager
def from_board(
    reader: Reader,
    board: Board,
    anchors_path: Path | None,
    calibration: Calibration | None,
    duration_s: float | None,
    warn: Callable[[str], None],
) -> Iterator[Stream]:
    """It waits for the first range. A port that is lost later is opened again, and the stream shows the outage."""
    port = ports.make_port(board.port)
    port.baudrate = board.baud
    with contextlib.ExitStack() as stack:
        stack.callback(ports.close_port, port)
        transport = transport_for(port, wake := threading.Event())
        stack.callback(transport.stop)
        listener = _Listener(board, reader.formats, transport, wake, duration_s, warn)
        text = Text(board.port, listener.lines, live=True)
        stream = stack.enter_context(from_file(reader, text, anchors_path, calibration, True, warn))
        yield stream._replace(rows=stack.enter_context(contextlib.closing(listener.records(stream.rows))))


class _Listener:
    def __init__(
        self,
        board: Board,
        formats: Sequence[Format],
        transport: Transport,
        wake: threading.Event,
        duration_s: float | None,
        warn: Callable[[str], None],
    ) -> None:
        self._board, self._transport, self._wake, self._warn = board, transport, wake, warn
        self._formats = formats
        self._zero_s = time.time() - time.monotonic()
        self._end_s = None if duration_s is None else self._now_s() + duration_s
        self._opened_s: float | None = None
        self._is_lost = False
        self._due_s = 0.0
        self._commands: list[bytes] = []
        self._rest = b""
        self._is_mid_line = False
        self._last_line = ""
        self._is_patient = True
        self._tags: set[int] = set()
        self._emit: Callable[[Record], object] | None = None  # once the stream has started

    def records(self, rows: Iterator[Record]) -> Generator[Record, None, None]:
        """The reader pulls lines until it has a range. It runs as a coroutine, so that ticks get out meanwhile."""

        def read() -> None:
            self._emit = emit = coroutine.parent.switch
            for row in rows:
                if isinstance(row, RangeRecord):
                    self._tags.add(row.initiator)  # type: ignore[arg-type]  # None is the tag without a name
                    row = row._replace(time_s=self._now_s())  # the outputs need our clock, not the board's
                emit(row)

        coroutine = greenlet(read)
        try:
            yield from iter(coroutine.switch, None)
        finally:
            coroutine.throw()

    def lines(self) -> Iterator[str]:
        while self._end_s is None or self._now_s() < self._end_s:
            self._wake.clear()
            for news in self._transport.take(WAIT_S):
                if isinstance(news, bytes):
                    yield from self._split(news)
                else:
                    self._port_changed(news if isinstance(news, PsdsError) else None)
            self._pass_time()
        if not self._last_line:
            raise PsdsError(f"{self._board.port} has printed no line", _SILENCE_CURE)

    def _split(self, data: bytes) -> Iterator[str]:
        *lines, rest = _LINE_END.split(self._rest + data)
        self._rest = rest[: MAX_LINE_CHARS + 1]
        for line in lines:
            if self._is_mid_line:
                self._is_mid_line = False
            elif text := line.decode("utf-8", "replace").strip():
                self._last_line = text
                if self._commands and any(kind.parse(text)[1] for kind in self._formats):
                    self._commands.clear()  # a second "les" would stop a DWM1001 again
                yield text + "\n"

    def _port_changed(self, error: PsdsError | None) -> None:
        if error and self._opened_s is None:
            raise error
        now_s, name = self._now_s(), self._board.port
        if error and not self._is_lost:
            self._tell("gateway_lost", f"{name} is lost. Reading goes on when it is back.", _DISCONNECTED)
            self._due_s = now_s
        elif not error:
            if self._is_lost:
                self._tell("gateway_back", f"{name} is back.")
            self._opened_s, self._due_s, self._commands = now_s, now_s + _STEP_S, list(self._board.commands)
            self._rest, self._is_mid_line = b"", True
        self._is_lost = error is not None

    def _pass_time(self) -> None:
        now_s = self._now_s()
        open_s = 0.0 if self._opened_s is None else now_s - self._opened_s
        self._is_mid_line &= open_s < _MID_LINE_S or bool(self._rest)
        if now_s >= self._due_s:
            self._due_s = now_s + _STEP_S
            if self._is_lost and self._emit:
                self._emit(Outage(now_s, _DISCONNECTED, frozenset(self._tags)))
            elif self._commands and not self._is_lost:
                self._transport.give(self._commands.pop(0))
        if self._emit:
            self._emit(Tick(now_s))
        elif self._is_patient and open_s > _PATIENCE_S:
            self._is_patient = False
            seen = f"Its last line was {self._last_line[:200]!r}; check `pattern`. " if self._last_line else ""
            self._warn(f"{self._board.port} has given no range yet. {seen}{_SILENCE_CURE}.")

    def _tell(self, kind: str, text: str, cause: str | None = None) -> None:
        self._warn(text)
        if self._emit:
            self._emit(GatewayEvent(self._now_s(), kind, None, text, self._board.port, cause))

    def _now_s(self) -> float:
        return self._zero_s + time.monotonic()
