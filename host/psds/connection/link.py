"""Messages to and from one serial port: framing, sequence numbers and the node's time."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import serial
from construct import ConstructError

from psds.connection.ports import close_port
from psds_protocol import messages
from psds_protocol.fields import VERSION
from psds_protocol.framing import Deframer, encode

READ_TIMEOUT_S = 0.01
_TIME_PERIOD_US = 1 << messages.TIME_BITS
_SEQUENCE_PERIOD = 1 << 16
_SHORTEST_MESSAGE_BITS = 10 * (messages.ReplyHeader.sizeof() + messages.State.sizeof() + 4)
_MOST_DRIFT = 200e-6  # between the node's clock and ours
# How a hello starts on the wire. A node never escapes these bytes, so only a REPL's echo sends them back.
_ECHO = encode(bytes((VERSION, messages.Command.encmapping["hello"])))[1:5]


class LinkDownError(Exception):
    """The port has gone, as when its cable is pulled."""


class Message(NamedTuple):
    kind: str
    body: Any
    time_s: float  # Unix time at which the node sent it
    node_us: int  # the same moment on the node's clock
    lost_before: int  # messages missing between the last one and this
    restarted: bool  # the firmware has started again since the last one


class Link:
    """A port whose timeouts run on a clock of its own says so with `monotonic()` and `sleep()` methods.

    Ports that share such a clock give its zero in Unix time as `clock_zero_s`, so that their rows can be merged.
    """

    def __init__(self, port: serial.SerialBase) -> None:
        self.port: Any = port  # pyserial's base class leaves out open() and in_waiting
        self.lost_messages = 0
        self.restarts = 0
        self.on_uart = False  # as opposed to the board's own USB, where the baud rate means nothing
        self.other_version: int | None = None
        self._monotonic: Callable[[], float] = getattr(port, "monotonic", time.monotonic)
        self.sleep: Callable[[float], None] = getattr(port, "sleep", time.sleep)
        self._unix_minus_clock_s: float = getattr(port, "clock_zero_s", time.time() - self._monotonic())
        self.started_s = self.now_s()
        self._deframer = Deframer()
        self._inbox: deque[Message] = deque()
        self._echoed = False
        self._sent = 0
        self._last: tuple[int, int, int] | None = None  # boot, sequence, time_us
        self._last_time_s = 0.0

    def now_s(self) -> float:
        """Unix time that never steps back."""
        return self._unix_minus_clock_s + self._monotonic()

    @property
    def discarded_bytes(self) -> int:
        return self._deframer.discarded_bytes

    @property
    def text(self) -> str:
        """What the board has lately sent that was no message."""
        return self._deframer.text.decode("ascii", "replace")

    @property
    def at_repl(self) -> bool:
        text = self._deframer.text
        return self._echoed or _ECHO in text or text.endswith(b"\n>>> ")

    def forget_text(self) -> None:
        self._deframer.forget_text()
        self._echoed = False

    def send(self, kind: str, **body: object) -> int:
        """Gives the sequence number that the answer will carry."""
        self._sent = self._sent % (_SEQUENCE_PERIOD - 1) + 1  # 0 answers nothing
        self.write(encode(messages.ToNode.build({"kind": kind, "sequence": self._sent, "body": body})))
        return self._sent

    def write(self, data: bytes) -> None:
        try:
            self.port.write(data)
        except OSError as error:
            raise LinkDownError from error

    def set_baud(self, baud: int) -> bool:
        try:
            if self.port.baudrate != baud:
                self.port.baudrate = baud
        except (OSError, ValueError, NotImplementedError):
            return False
        return True

    def reopen(self) -> bool:
        close_port(self.port)
        try:
            self.port.dtr = self.port.rts = True
            self.port.open()
        except OSError:
            return False
        return True

    def receive(self) -> Message | None:
        """The next message, or None if one read brings none."""
        if not self._inbox:
            try:
                data = self.port.read(1)
                if data:
                    data += self.port.read(self.port.in_waiting)
            except (OSError, TypeError) as error:  # pyserial raises TypeError on a port that has been closed
                raise LinkDownError from error
            # No more than the shortest message's time, since some boards with a UART also have their own USB.
            wire_s = _SHORTEST_MESSAGE_BITS / self.port.baudrate if self.on_uart else 0.0
            latest_s = self.now_s() - wire_s
            for raw in self._deframer.feed(data):
                self._take(raw, latest_s)
        return self._inbox.popleft() if self._inbox else None

    def _take(self, raw: bytes, arrived_s: float) -> None:
        if raw[0] != VERSION:
            self.other_version = raw[0]
            return
        try:
            parsed = messages.ToHost.parse(raw)
        except (ConstructError, UnicodeError):
            self._echoed |= raw[1:2] == b"\x01"
            return
        last, self._last = self._last, (parsed.boot, parsed.sequence, parsed.time_us)
        announces = parsed.kind == "info" and parsed.body.answers == 0
        restarted = last is not None and (last[0] != parsed.boot or announces)
        lost, time_s = 0, arrived_s
        if last is not None and not restarted:
            lost = (parsed.sequence - last[1] - 1) % _SEQUENCE_PERIOD
            # A message arrives some time after it was sent, never before: the quickest ones set the node's clock.
            step_s = (parsed.time_us - last[2]) % _TIME_PERIOD_US * 1e-6
            by_node_s = self._last_time_s + step_s * (1 + _MOST_DRIFT)
            if arrived_s - by_node_s < _TIME_PERIOD_US * 0.5e-6:  # otherwise the node's clock may have wrapped unseen
                time_s = min(by_node_s, arrived_s)
        self._last_time_s = time_s
        self._echoed = False
        self.lost_messages += lost
        self.restarts += restarted
        self._inbox.append(Message(str(parsed.kind), parsed.body, time_s, parsed.time_us, lost, restarted))


def node_time_s(message: Message, earlier_us: int) -> float:
    """The Unix time of a moment on the node's clock shortly before a message."""
    return message.time_s - (message.node_us - earlier_us) % _TIME_PERIOD_US * 1e-6
