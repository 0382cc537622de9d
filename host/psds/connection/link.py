"""Messages to and from one gateway: framing, sequence numbers and the node's time. There is no I/O here."""

from collections import deque
from typing import Any, NamedTuple

from construct import ConstructError, Int8ul, Struct

from psds.connection.quick_parse import quick_parser
from psds_protocol import messages
from psds_protocol.fields import VERSION
from psds_protocol.framing import Deframer, encode

_TIME_PERIOD_US = 1 << messages.TIME_BITS
_SEQUENCE_PERIOD = 1 << 16
_SHORTEST_MESSAGE_BITS = 10 * (messages.ReplyHeader.sizeof() + messages.State.sizeof() + 4)
_MOST_DRIFT = 200e-6  # between the node's clock and ours
# How a hello starts on the wire. A node never escapes these bytes, so only a REPL's echo sends them back.
_ECHO = encode(bytes((VERSION, messages.Command.encmapping["hello"])))[1:5]
_QUICK = {  # by the byte of their kind
    messages.Reply.build(kind): quick_parser(
        Struct("version" / Int8ul, *messages.ReplyHeader.subcons[1:], "body" / messages.REPLY_BODIES[kind])
    )
    for kind in ("result", "round", "extended_round")
}


class Message(NamedTuple):
    kind: str
    body: Any
    time_s: float  # Unix time at which the node sent it
    node_us: int  # the same moment on the node's clock
    lost_before: int  # messages missing between the last one and this
    restarted: bool  # the firmware has started again since the last one


class Link:
    """Whoever owns it keeps `now_s`, which is Unix time, and empties `outbox`."""

    def __init__(self, name: str, now_s: float) -> None:
        self.name = name
        self.now_s = now_s
        self.baud = messages.REPL_BAUD
        self.outbox: deque[bytes | int] = deque([self.baud])  # bytes to write, and baud rates to change to
        self.lost_messages = 0
        self.restarts = 0
        self.on_uart = False  # as opposed to the board's own USB, where the baud rate means nothing
        self.other_version: int | None = None
        self._deframer = Deframer()
        self._echoed = False
        self._sent = 0
        self._last: tuple[int, int, int] | None = None  # boot, sequence, time_us
        self._last_time_s = 0.0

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
        self.outbox.append(encode(messages.ToNode.build({"kind": kind, "sequence": self._sent, "body": body})))
        return self._sent

    def step_clock(self, step_s: float) -> None:
        """Our clock has been set forward, so the node's must be too."""
        self._last_time_s += step_s

    def set_baud(self, baud: int) -> None:
        if baud != self.baud:
            self.baud = baud
            self.outbox.append(baud)

    def feed(self, data: bytes) -> list[Message]:
        """The messages that these bytes complete."""
        # No more than the shortest message's time, since some boards with a UART also have their own USB.
        latest_s = self.now_s - (_SHORTEST_MESSAGE_BITS / self.baud if self.on_uart else 0.0)
        return [message for raw in self._deframer.feed(data) if (message := self._read(raw, latest_s))]

    def _read(self, raw: bytes, arrived_s: float) -> Message | None:
        if raw[0] != VERSION:
            self.other_version = raw[0]
            return None
        try:
            parsed = _QUICK.get(raw[1:2], messages.ToHost.parse)(raw)
        except (ConstructError, UnicodeError):
            self._echoed |= raw[1:2] == b"\x01"
            return None
        last, self._last = self._last, (parsed["boot"], parsed["sequence"], parsed["time_us"])
        announces = parsed["kind"] == "info" and parsed["body"].answers == 0
        restarted = last is not None and (last[0] != parsed["boot"] or announces)
        lost, time_s = 0, arrived_s
        if last is not None and not restarted:
            lost = (parsed["sequence"] - last[1] - 1) % _SEQUENCE_PERIOD
            # A message arrives some time after it was sent, never before: the quickest ones set the node's clock.
            step_s = (parsed["time_us"] - last[2]) % _TIME_PERIOD_US * 1e-6
            by_node_s = self._last_time_s + step_s * (1 + _MOST_DRIFT)
            if arrived_s - by_node_s < _TIME_PERIOD_US * 0.5e-6:  # otherwise the node's clock may have wrapped unseen
                time_s = min(by_node_s, arrived_s)
        self._last_time_s = time_s
        self._echoed = False
        self.lost_messages += lost
        self.restarts += restarted
        return Message(str(parsed["kind"]), parsed["body"], time_s, parsed["time_us"], lost, restarted)


def node_time_s(message: Message, earlier_us: int) -> float:
    """The Unix time of a moment on the node's clock shortly before a message."""
    return message.time_s - (message.node_us - earlier_us) % _TIME_PERIOD_US * 1e-6
