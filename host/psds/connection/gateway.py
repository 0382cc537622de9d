"""The node on one cable: asking it things, and keeping its ranging going through every interruption."""

import contextlib
from collections.abc import Callable, Generator
from typing import Self

import serial

from psds.connection import reports
from psds.connection.baud import SWITCH_S, BaudSearch
from psds.connection.diagnosis import radio_fault
from psds.connection.handshake import NoNodeError, Steps, ask, finish, greet, port_lost
from psds.connection.link import READ_TIMEOUT_S, Link, LinkDownError, Message
from psds.connection.plan import Plan
from psds.connection.ports import close_port, only_board, open_port
from psds.connection.reports import FIRST_FIRMWARE, Neighbour, Profile
from psds.connection.rounds import round_exchanges
from psds.connection.session import TRIES, Events, InterruptionError, Session
from psds.core.errors import PsdsError
from psds.core.exchange import Exchange
from psds_protocol.air import BROADCAST, FCS_BYTES, Header, Pong
from psds_protocol.fields import MAX_TURNAROUND_US
from psds_protocol.messages import REPL_BAUD

_ANSWER_S = 0.15
_SCAN_S = 1.5
_SILENCE_S = 0.8  # a radio reset can keep an ESP32 mute for 0.5 s
_SLACK_TURNAROUNDS = 150  # a command may have to wait for two imports, which are slow where the turnaround is
_GAP_ROW_S = 1.0
_PONG_BYTES: int = Header.sizeof() + Pong.sizeof() + FCS_BYTES
_INQUIRIES = 4  # a node that answers none of them is taken to have the first firmware

# Follows a session that serves a plan, and returns the plan that is to replace it.
Steering = Callable[[Session, Plan], Events[Plan]]


class Gateway:
    def __init__(self, port: serial.SerialBase) -> None:
        port.timeout = READ_TIMEOUT_S
        self.link = Link(port)
        self.name = str(port.port)
        self._busy_s = 0.0  # how long the node's present work may keep it from answering
        self._working = False
        try:
            self.info = finish(greet(self.link))
            if self.link.discarded_bytes and not self.info.rounds:  # its profile may be what was damaged
                self.info = finish(greet(self.link))
        except BaseException as error:
            close_port(port)
            if isinstance(error, LinkDownError):
                raise port_lost(self.link) from None
            raise
        self._slack_s = _SLACK_TURNAROUNDS * self.info.turnaround_us * 1e-6
        self._bauds = BaudSearch(self.link, self._slack_s)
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
                finish(ask(self.link, self._with_slack_s(_ANSWER_S), "stop"))
            if self.link.port.baudrate != REPL_BAUD and self.link.port.is_open:
                finish(ask(self.link, _ANSWER_S + self._slack_s, "baud", baud=REPL_BAUD))
                self.link.sleep(SWITCH_S)
        self.link.set_baud(REPL_BAUD)

    def require_radio(self) -> None:
        if fault := radio_fault(self.info):
            raise PsdsError(f"{self.name}: {fault.cause}", fault.cure)

    def _with_slack_s(self, wait_s: float) -> float:
        return wait_s + self._slack_s + self._busy_s

    def _command(self, kind: str, wait_s: float = _ANSWER_S, **body: object) -> Steps[list[Message]]:
        if heard := (yield from ask(self.link, self._with_slack_s(wait_s), kind, TRIES, **body)):
            return heard
        raise InterruptionError("disconnected")

    def _insist(self, kind: str, wait_s: float = _ANSWER_S, **body: object) -> list[Message]:
        try:
            with contextlib.suppress(InterruptionError):
                return finish(self._command(kind, wait_s, **body))
            finish(greet(self.link, slack_s=self._slack_s))
            return finish(self._command(kind, wait_s, **body))
        except (LinkDownError, InterruptionError):
            raise port_lost(self.link) from None

    def refresh(self) -> reports.NodeInfo:
        heard = self._insist("hello", with_profile=1)
        self.info = reports.node_info(heard[-1].body, reports.profile_in(heard, heard[-1].body.address))
        return self.info

    def scan(self, destination: int = BROADCAST) -> list[Neighbour]:
        """Everyone in reach, or everyone with one address. Answers collide, so it asks until none is new."""
        found: dict[tuple[int, str], Neighbour] = {}
        quiet_rounds = 0
        while quiet_rounds < (8 if not found else 5 if destination == BROADCAST else 2) and len(found) < 1000:
            slots = min(32 + 8 * len(found), 255) if destination == BROADCAST else 16
            known = len(found)
            heard = self._insist("scan", _SCAN_S, destination=destination, slots=slots)
            found |= {(each.address, each.chip_id): each for each in reports.neighbours(heard, self.info.radio)}
            quiet_rounds = quiet_rounds + 1 if len(found) == known else 0
        return [found[key] for key in sorted(found)]

    def look(self, session: Session, slots: int, slowest_us: int) -> Events[list[Neighbour]]:
        """One call for everyone in reach, while ranging. The first firmware stops ranging for it."""
        wait_s = self._with_slack_s(_SCAN_S)
        if self.info.rounds:
            heard = yield from session.ask(wait_s, "look", slots=slots, slowest_us=slowest_us)
        else:
            session.working = False
            heard = yield from session.ask(wait_s, "scan", destination=BROADCAST, slots=slots)
        return reports.neighbours(heard, self.info.radio)

    def look_s(self, slots: int, slowest_us: int) -> float:
        """About how long such a call takes."""
        frame_us = self.info.radio.airtime_us(_PONG_BYTES)
        return (3 * (frame_us + slowest_us) + slots * (frame_us + 2 * self.info.turnaround_us)) * 1e-6

    def inquire(self, node: Neighbour, session: Session | None = None) -> Events[Profile | None]:
        """What another node is. None if this gateway cannot ask. While it is ranging, give its session."""
        if not self.info.rounds:
            return None
        body = {"address": node.address, "slowest_us": min(2 * node.turnaround_us, MAX_TURNAROUND_US)}
        for _ in range(_INQUIRIES):
            if session:
                heard = yield from session.ask(self._with_slack_s(_ANSWER_S), "inquire", **body)
            else:
                heard = self._insist("inquire", _ANSWER_S, **body)
            if profile := reports.profile_in(heard, node.address):
                return reports.node_profile(profile)
        return FIRST_FIRMWARE

    def exchanges(self, plan: Plan, steer: Steering | None = None) -> Generator[Exchange | None, None, None]:
        """Endless. None means nothing new after one read. A gap in the log is an Exchange that names its cause."""
        radio = self.info.radio

        def work() -> Events[None]:
            nonlocal plan
            while True:
                self._busy_s = plan.attempt_s(radio)
                if plan.bytes_per_s(radio) > REPL_BAUD / 20:
                    yield from self._raise_baud()
                for kind, body in plan.commands():
                    yield from self._command(kind, _ANSWER_S, **body)
                session = self._session(working=bool(plan.links))
                if steer is None:
                    return (yield from session.follow())
                plan = yield from steer(session, plan)
                session.working = False
                yield from session.ask(self._with_slack_s(_ANSWER_S), "stop")

        for event in self._sustain(work):
            if event is None:
                yield None
            elif not isinstance(event, Message):
                initiator, responder = plan.links[0] if len(plan.links) == 1 else (plan.gateway, None)
                yield Exchange(event[1], initiator, responder, event[0], plan.n)
            elif event.kind == "result":
                yield reports.exchange(event, plan.n, radio)
            elif event.kind == "round":
                yield from round_exchanges(event, radio)

    def sniffed(self) -> Events[None]:
        """Endless: every message of a sniffing node, and the cause and time of each gap."""
        self._busy_s = 0.3 + 100 * self.info.radio.airtime_us(127) * 1e-6

        def work() -> Events[None]:
            yield from self._raise_baud()
            yield from self._command("sniff")
            yield from self._session(working=True).follow()

        return self._sustain(work)

    def _session(self, working: bool) -> Session:
        return Session(self.link, _SILENCE_S + 3 * self._slack_s + self._busy_s, working)

    def _raise_baud(self) -> Steps[None]:
        if self.info.baud_adjustable:
            yield from self._bauds.speed_up(self._with_slack_s(_ANSWER_S))

    def _sustain(self, work: Callable[[], Events[None]]) -> Events[None]:
        self._working = True
        while True:
            try:
                yield from work()
            except (InterruptionError, LinkDownError, NoNodeError) as error:
                cause = error.args[0] if isinstance(error, InterruptionError) else "disconnected"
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
