"""Following a node that has been given work: keeping it awake, noticing interruptions, and asking it things."""

from collections.abc import Generator
from typing import TypeVar

from psds.connection.link import Link, Message
from psds_protocol.messages import LEASE_MS, REPL_BAUD

T = TypeVar("T")
# What a working node gives: a message, the cause and time of a gap, or None for nothing new after one read.
Event = Message | tuple[str, float] | None
Events = Generator[Event, None, T]

TRIES = 5
_KEEPALIVE_S = 0.25
_ANSWERS = ("neighbour", "profile", "state")


class InterruptionError(Exception):
    """Its argument is the status that marks the gap in the log."""


class Session:
    """It lasts from the command that starts the work until an InterruptionError."""

    def __init__(self, link: Link, patience_s: float, working: bool = True) -> None:
        self.working = working  # if so, a node that says it is idle has given up waiting for us
        self._link = link
        self._patience_s = patience_s
        self._kept_s = self._last_s = link.now_s()
        self._unanswered_s: float | None = None  # since when we have asked and heard nothing

    def _lapsed(self, now_s: float) -> bool:
        """After the lease the node is at another baud rate, and would take a command for noise, or for Ctrl-C."""
        return now_s - self._kept_s > LEASE_MS / 1000

    def read(self) -> Events[Message | None]:
        """Read once. The message is both yielded and returned."""
        link = self._link
        now_s = link.now_s()
        lapsed = self._lapsed(now_s)
        if now_s - self._kept_s >= _KEEPALIVE_S and not lapsed:
            link.send("keepalive")
            self._kept_s = now_s
            self._unanswered_s = self._unanswered_s or now_s
        message = link.receive()
        if message is None:
            if link.now_s() - now_s > _KEEPALIVE_S:  # we were held up in that very read
                self._unanswered_s = None
            elif lapsed:
                link.set_baud(REPL_BAUD)
                raise InterruptionError("host_stalled")
            if link.at_repl or (self._unanswered_s and now_s - self._unanswered_s > self._patience_s):
                raise InterruptionError("rebooted" if link.at_repl else "disconnected")
        else:
            self._unanswered_s = None
            if message.restarted:
                raise InterruptionError("rebooted")
            if message.lost_before:
                yield "serial_loss", self._last_s
            if self.working and message.kind == "state" and message.body.activity == "idle":
                raise InterruptionError("host_stalled")  # the lease ran out
            self._last_s = message.time_s
        yield message
        return message

    def follow(self) -> Events[None]:
        while True:
            yield from self.read()

    def ask(self, wait_s: float, kind: str, **body: object) -> Events[list[Message]]:
        """Send a command until it is answered, while results go on being yielded. The `state` comes last."""
        link = self._link
        asked, heard = [], []
        for _ in range(TRIES):
            if not self._lapsed(link.now_s()):
                asked.append(link.send(kind, **body))
            deadline_s = link.now_s() + wait_s
            while True:
                message = yield from self.read()
                if message is not None and message.kind in _ANSWERS:
                    heard.append(message)
                    if message.kind == "state" and message.body.answers in asked:
                        return heard
                # By the message's own time, since the answer may be behind a backlog.
                if (link.now_s() if message is None else message.time_s) > deadline_s:
                    break
        raise InterruptionError("disconnected")
