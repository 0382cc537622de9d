"""The node on one cable: asking it things, and keeping its ranging going through every interruption."""

import contextlib
from collections.abc import Callable, Generator
from typing import Self

import serial

from psds.cable import reports
from psds.cable.diagnosis import radio_fault
from psds.cable.handshake import NoNodeError, Steps, ask, finish, greet, port_lost
from psds.cable.link import READ_TIMEOUT_S, Link, LinkDownError, Message
from psds.cable.plan import Plan
from psds.cable.ports import close_port, only_board, open_port
from psds.cable.reports import Neighbour
from psds.core.errors import PsdsError
from psds.core.exchange import Exchange
from psds_protocol.air import BROADCAST
from psds_protocol.messages import BAUD_TRIAL_MS, LEASE_MS, REPL_BAUD

_FAST_BAUDS = (921_600, 460_800, 230_400)
_ANSWER_S = 0.15
_SCAN_S = 1.5
_TRIES = 5
_KEEPALIVE_S = 0.25
_SILENCE_S = 0.8  # a radio reset can keep an ESP32 mute for 0.5 s
_SLACK_TURNAROUNDS = 150  # a command may have to wait for two imports, which are slow where the turnaround is
_GAP_ROW_S = 1.0

# What a working node gives: a message, the cause and time of a gap, or None for nothing new after one read.
Events = Generator[Message | tuple[str, float] | None, None, None]


class _InterruptionError(Exception):
    """Its argument is the status that marks the gap in the log."""


class Gateway:
    def __init__(self, port: serial.SerialBase) -> None:
        port.timeout = READ_TIMEOUT_S
        self.link = Link(port)
        self.name = str(port.port)
        self._bauds_left = list(_FAST_BAUDS)
        self._bauds_proven: set[int] = set()
        self._busy_s = 0.0  # how long the node's present work may keep it from answering
        self._working = False
        try:
            self.info = finish(greet(self.link))
        except BaseException as error:
            close_port(port)
            if isinstance(error, LinkDownError):
                raise port_lost(self.link) from None
            raise
        self._slack_s = _SLACK_TURNAROUNDS * self.info.turnaround_us * 1e-6
        self.link.on_uart = self.info.baud_adjustable

    @classmethod
    def open(cls, port: str | serial.SerialBase | None) -> Self:
        """None stands for the one attached board."""
        return cls(port if isinstance(port, serial.SerialBase) else open_port(port or only_board(), READ_TIMEOUT_S))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        try:
            self.rest()
        finally:
            close_port(self.link.port)

    def rest(self) -> None:
        """Leave the node idle at the REPL's baud rate. If it does not hear, its lease does the same."""
        working, self._working = self._working, False
        with contextlib.suppress(LinkDownError):
            if working:
                finish(ask(self.link, _ANSWER_S + self._slack_s + self._busy_s, "stop"))
            if self.link.port.baudrate != REPL_BAUD and self.link.port.is_open:
                finish(ask(self.link, _ANSWER_S + self._slack_s, "baud", baud=REPL_BAUD))
                self.link.sleep(0.03)
        self.link.set_baud(REPL_BAUD)

    def require_radio(self) -> None:
        if fault := radio_fault(self.info):
            raise PsdsError(f"{self.name}: {fault.cause}", fault.cure)

    def _command(self, kind: str, wait_s: float = _ANSWER_S, **body: object) -> Steps[list[Message]]:
        if heard := (yield from ask(self.link, wait_s + self._slack_s + self._busy_s, kind, _TRIES, **body)):
            return heard
        raise _InterruptionError("disconnected")

    def _insist(self, kind: str, wait_s: float = _ANSWER_S, **body: object) -> list[Message]:
        try:
            with contextlib.suppress(_InterruptionError):
                return finish(self._command(kind, wait_s, **body))
            finish(greet(self.link, slack_s=self._slack_s))
            return finish(self._command(kind, wait_s, **body))
        except (LinkDownError, _InterruptionError):
            raise port_lost(self.link) from None

    def refresh(self) -> reports.NodeInfo:
        self.info = reports.node_info(self._insist("hello")[-1].body)
        return self.info

    def scan(self, destination: int = BROADCAST) -> list[Neighbour]:
        """Everyone in reach, or everyone with one address. Answers collide, so it asks until none is new."""
        found: dict[tuple[int, str], Neighbour] = {}
        quiet_rounds = 0
        while quiet_rounds < (8 if not found else 5 if destination == BROADCAST else 2) and len(found) < 1000:
            slots = min(32 + 8 * len(found), 255) if destination == BROADCAST else 16
            known = len(found)
            for message in self._insist("scan", _SCAN_S, destination=destination, slots=slots):
                if message.kind == "neighbour":
                    each = reports.neighbour(message.body, self.info.radio)
                    found[each.address, each.chip_id] = each
            quiet_rounds = quiet_rounds + 1 if len(found) == known else 0
        return [found[key] for key in sorted(found)]

    def exchanges(self, plan: Plan) -> Generator[Exchange | None, None, None]:
        """Endless. None means nothing new after one read. A gap in the log is an Exchange that names its cause."""
        radio = self.info.radio
        self._busy_s = plan.attempt_s(radio)
        initiator, responder = plan.links[0] if len(plan.links) == 1 else (plan.gateway, None)

        def start() -> Steps[None]:
            if plan.bytes_per_s(radio) > REPL_BAUD / 20:
                yield from self._raise_baud()
            for offset, data in plan.pieces():
                yield from self._command("load", offset=offset, data=data)
            yield from self._command("start", n=plan.n, links=len(plan.links), interval_us=plan.interval_us)

        for event in self._sustain(start):
            if event is None:
                yield None
            elif not isinstance(event, Message):
                yield Exchange(event[1], initiator, responder, event[0], plan.n)
            elif event.kind == "result":
                yield reports.exchange(event, plan.n, radio)

    def sniffed(self) -> Events:
        """Endless: every message of a sniffing node, and the cause and time of each gap."""
        self._busy_s = 0.3 + 100 * self.info.radio.airtime_us(127) * 1e-6

        def start() -> Steps[None]:
            yield from self._raise_baud()
            yield from self._command("sniff")

        return self._sustain(start)

    def _sustain(self, start: Callable[[], Steps[None]]) -> Events:
        self._working = True
        while True:
            try:
                yield from start()
                yield from self._follow()
            except (_InterruptionError, LinkDownError, NoNodeError) as error:
                cause = error.args[0] if isinstance(error, _InterruptionError) else "disconnected"
                yield cause, self.link.now_s()
            marked_s, restarts = self.link.now_s(), self.link.restarts
            for _ in self._regain():
                if self.link.now_s() - marked_s < _GAP_ROW_S:
                    yield None
                else:
                    marked_s = self.link.now_s()
                    yield "disconnected", marked_s
            if self.link.restarts > restarts and cause != "rebooted":  # only now is the silence explained
                yield "rebooted", self.link.now_s()

    def _follow(self) -> Events:
        link = self.link
        patience_s = _SILENCE_S + 3 * self._slack_s + self._busy_s
        kept_s = last_s = link.now_s()
        unanswered_s: float | None = None  # since when we have asked and heard nothing
        while True:
            now_s = link.now_s()
            # After the lease the node is at another baud rate, and would take a command for noise, or for Ctrl-C.
            lapsed = now_s - kept_s > LEASE_MS / 1000
            if now_s - kept_s >= _KEEPALIVE_S and not lapsed:
                link.send("keepalive")
                kept_s = now_s
                unanswered_s = unanswered_s or now_s
            message = link.receive()
            if message is None:
                if link.now_s() - now_s > _KEEPALIVE_S:  # we were held up in that very read
                    unanswered_s = None
                elif lapsed:
                    link.set_baud(REPL_BAUD)
                    raise _InterruptionError("host_stalled")
                if link.at_repl or (unanswered_s and now_s - unanswered_s > patience_s):
                    raise _InterruptionError("rebooted" if link.at_repl else "disconnected")
                yield None
                continue
            unanswered_s = None
            if message.restarted:
                raise _InterruptionError("rebooted")
            if message.lost_before:
                yield "serial_loss", last_s
            if message.kind == "state" and message.body.activity == "idle":
                raise _InterruptionError("host_stalled")  # the lease ran out
            last_s = message.time_s
            yield message

    def _regain(self) -> Steps[None]:
        link = self.link
        bauds = tuple(dict.fromkeys((link.port.baudrate, REPL_BAUD)))
        while True:
            try:
                info = yield from greet(link, bauds, self._slack_s)
                break
            except NoNodeError:
                yield
            except LinkDownError:
                while not link.reopen():
                    link.sleep(READ_TIMEOUT_S)
                    yield
        before, after = ((each.address, each.chip_id, each.pan, each.radio) for each in (self.info, info))
        if info.radio_fault == "none" and after != before:
            raise PsdsError(f"{self.name} now leads to another node, or to other settings", "Start the command again")

    def _raise_baud(self) -> Steps[None]:
        """Try each rate until one carries an answer. The node goes back by itself from one that does not."""
        link = self.link
        if not self.info.baud_adjustable or link.port.baudrate != REPL_BAUD:
            return
        for baud in tuple(self._bauds_left):
            yield from self._command("baud", baud=baud)
            link.sleep(0.03)
            if link.set_baud(baud) and (yield from ask(link, BAUD_TRIAL_MS / 3000, "keepalive", tries=3)):
                self._bauds_proven.add(baud)
                return
            if baud not in self._bauds_proven:  # one that has worked gets another try after the next interruption
                self._bauds_left.remove(baud)
            link.set_baud(REPL_BAUD)
            link.sleep(BAUD_TRIAL_MS / 1000)
            yield from greet(link, slack_s=self._slack_s)
