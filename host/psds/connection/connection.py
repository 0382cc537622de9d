"""One gateway as a state machine. Bytes and the time go in; bytes, events and the next deadline come out."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from psds.connection.baud import BaudSearch
from psds.connection.handshake import TRIES, InterruptionError, NoNodeError, Script, ask, greet, pause
from psds.connection.link import Link, Message
from psds.connection.reports import ChipSeen, NodeInfo
from psds.connection.tag_reports import reported_ranges
from psds.core.errors import PsdsError
from psds.core.events import GatewayEvent, MessageEvent
from psds.core.exchange import Exchange
from psds.core.radio import RadioSettings
from psds.core.ranges import RangeRecord
from psds_protocol.messages import LEASE_MS, REPL_BAUD

ANSWER_S = 0.15
_KEEPALIVE_S = 0.25
_LEASE_S = LEASE_MS / 1000
_SILENCE_S = 0.6  # a radio reset can keep an ESP32 mute for 0.5 s
_SLACK_TURNAROUNDS = 150  # a command may have to wait for two imports, which are slow where the turnaround is
_DRAINED_S = 0.005  # a port that brings nothing for so long has no backlog
_GAP_ROW_S = 1.0
_MOST_STAGGER_S = 0.2
_KNOCK_AGAIN_S = 2.0  # on a port where no node has ever answered
_LOSSES = {
    "disconnected": "is lost: it does not answer",
    "rebooted": "has restarted",
    "host_stalled": "has paused, because this computer did not read from it in time",
}


class Gap(NamedTuple):
    """Results are missing here, for this cause."""

    time_s: float
    cause: str


Report = Exchange | RangeRecord | ChipSeen | MessageEvent | Message  # what a working node sends


class Work(Protocol):
    """What a gateway keeps doing: ranging by a plan, or sniffing."""

    @property
    def is_idle(self) -> bool: ...
    @property
    def interval_us(self) -> int: ...
    def commands(self) -> Iterable[tuple[str, dict[str, object]]]: ...
    def attempt_s(self, radio: RadioSettings) -> float: ...
    def bytes_per_s(self, radio: RadioSettings) -> float: ...
    def decode(self, message: Message, radio: RadioSettings) -> Iterable[Report]: ...


@dataclass
class Job:
    """A script that runs beside the work. It fails if the gateway is lost first."""

    script: Script[Any]
    done: bool = False
    failed: bool = True
    result: Any = None


class Connection:
    """Call `step` with the bytes that arrive, and at `deadline_s`. Then empty `link.outbox` and `events`.

    It does no I/O and reads no clock. Whatever interrupts the work, it finds the node again and restarts it.
    """

    info: NodeInfo  # from when it first `has_answered`

    def __init__(self, name: str, now_s: float, phase: float = 0.0) -> None:
        """`phase` is the share of an interval by which its work starts late, so that gateways do not send in step."""
        self.name, self._phase = name, phase
        self.link = Link(name, now_s)
        self.events: deque[Report | Gap | GatewayEvent] = deque()
        self.has_answered = False
        self.online = False
        self.is_alone = True  # if so, another board on its port raises PsdsError, since nothing is left to go on with
        self.error: PsdsError | None = None  # why it is not online, once that is known
        self.work: Work | None = None  # what it should be doing
        self._running: Work | None = None  # what it has agreed to do
        self._expects_results = False  # if so, a node that says it is idle has given up waiting for us
        self._at_rest = True
        self._jobs: deque[Job] = deque()
        self._script: Script[None] | None = None  # there is none while the port is closed
        self._script_deadline_s = math.inf
        self._bauds = BaudSearch(self.link)
        self._slack_s = self._busy_s = 0.0  # how much the processor and the work may delay an answer
        self._kept_alive_s = self._drained_s = self._last_message_s = now_s
        self._unanswered = 0  # keepalives
        self._loss: str | None = None  # its cause, until the work runs again
        self._next_gap_s = -math.inf

    @property
    def deadline_s(self) -> float:
        watch_s = self._kept_alive_s + _KEEPALIVE_S if self._running else math.inf
        return min(self._script_deadline_s, watch_s, self._next_gap_s if self._is_missed else math.inf)

    @property
    def at_rest(self) -> bool:
        """Nothing more can be done to leave the node idle. If it has not heard us, its lease does the same."""
        return self._at_rest or not self.online

    @property
    def is_working(self) -> bool:
        return self._running is not None

    @property
    def has_job(self) -> bool:
        return bool(self._jobs)

    def set_work(self, work: Work | None) -> None:
        self.work = work
        self._loss = self._loss if work else None
        self._script_deadline_s = -math.inf

    def submit(self, script: Script[Any]) -> Job:
        self._jobs.append(job := Job(script))
        self._script_deadline_s = -math.inf
        return job

    def port_opened(self, now_s: float) -> None:
        self.link.now_s, self.error = now_s, None
        self._start_script()

    def port_closed(self, now_s: float, error: PsdsError) -> None:
        self.link.now_s = now_s
        if self._script:
            self._interrupt("disconnected", "is lost: its port has closed")
        self._script = None
        self._note_failure(error)

    def step(self, now_s: float, data: bytes = b"") -> None:
        link = self.link
        had_lapsed = self._has_lapsed()
        link.now_s = now_s
        if not data and now_s < self.deadline_s:
            return
        if data or not had_lapsed:
            self._drained_s = now_s + _DRAINED_S
        for message in link.feed(data):
            self._take(message)
        if self._running:
            self._watch()
        if data or now_s >= self._script_deadline_s:
            self._resume(None)
        if self._is_missed and now_s >= self._next_gap_s:
            self._mark_gap("disconnected")

    def command(self, kind: str, wait_s: float = ANSWER_S, **body: object) -> Script[list[Message]]:
        """For scripts. It gives the messages up to the answer, and the node is lost if there is none."""
        ends_work = kind in ("stop", "scan")
        self._expects_results &= not ends_work
        heard = yield from self.ask(kind, wait_s, TRIES, **body)
        if heard is None:
            raise InterruptionError
        if ends_work:
            self._running = None
        return heard

    def ask(self, kind: str, wait_s: float, tries: int, **body: object) -> Script[list[Message] | None]:
        return ask(self.link, wait_s + self._slack_s + self._busy_s, kind, tries, **body)

    # What arrives, and what does not

    def _take(self, message: Message) -> None:
        self._unanswered = 0
        if self._running and message.restarted:
            self._interrupt("rebooted")
        elif self._running:
            if message.lost_before:
                self.events.append(Gap(self._last_message_s, "serial_loss"))
            if self._expects_results and message.kind == "state" and message.body.activity == "idle":
                self._interrupt("host_stalled")  # the lease ran out
            else:
                self.events.extend(self._decode(self._running, message))
        self._last_message_s = message.time_s
        self._resume(message)

    def _decode(self, work: Work, message: Message) -> Iterable[Report]:
        """What tags send by themselves comes whatever the plan is."""
        if message.kind == "tag_report":
            return reported_ranges(message, self.info.radio)
        if message.kind == "payload":
            return [MessageEvent.of(message.time_s, message.body.source, message.body.data)]
        return work.decode(message, self.info.radio)

    def _has_lapsed(self) -> bool:
        """After the lease the node is at another baud rate, and would take a command for noise, or for Ctrl-C."""
        return self._running is not None and self.link.now_s - self._kept_alive_s > _LEASE_S

    def _watch(self) -> None:
        link = self.link
        if self._has_lapsed():
            if link.now_s >= self._drained_s or self.work is None:
                link.set_baud(REPL_BAUD)
                self._interrupt("host_stalled")
        elif link.at_repl:
            self._interrupt("rebooted")
        elif link.now_s >= self._kept_alive_s + _KEEPALIVE_S:
            # Silence is counted in keepalives, so that a host which is held up does not blame the node.
            if self._unanswered * _KEEPALIVE_S > _SILENCE_S + 3 * self._slack_s + self._busy_s:
                self._interrupt("disconnected")
            else:
                link.send("keepalive")
                self._kept_alive_s, self._unanswered = link.now_s, self._unanswered + 1

    @property
    def _is_missed(self) -> bool:
        return self.work is not None and (self._loss is not None or not self.online)

    def _interrupt(self, cause: str, words: str = "") -> None:
        self.online, self._running = False, None
        while self._jobs:
            self._jobs.pop().done = True
        if self.work:
            self._mark_gap(cause, words)
        if self._script:
            self._script.close()  # the next step starts a new one
        self._script_deadline_s = -math.inf

    def _mark_gap(self, cause: str, words: str = "") -> None:
        if self._loss is None:
            self._tell("gateway_lost", f"{words or _LOSSES[cause]}. Ranging goes on when it is back", cause)
        self._loss, self._next_gap_s = cause, self.link.now_s + _GAP_ROW_S
        self.events.append(Gap(self.link.now_s, cause))

    def _tell(self, kind: str, words: str, cause: str | None = None) -> None:
        text = f"Gateway {self.info.address} on {self.name} {words}."
        self.events.append(GatewayEvent(self.link.now_s, kind, self.info.address, text, self.name, cause))

    def _note_failure(self, error: PsdsError) -> None:
        if not self.has_answered and self._loss is None:
            self._loss, text = "disconnected", f"{error} Going on without it, and trying again."
            self.events.append(GatewayEvent(self.link.now_s, "gateway_lost", None, text, self.name, self._loss))
        self.error = error

    # The script: everything that takes more than one message

    def _start_script(self) -> None:
        self._script = self._serve()
        self._script_deadline_s = next(self._script)

    def _resume(self, message: Message | None) -> None:
        if self._script is None:
            self._script_deadline_s = math.inf
        elif not self._has_lapsed():
            try:
                self._script_deadline_s = self._script.send(message)
            except StopIteration:  # it was interrupted, perhaps by the user's Ctrl-C
                self._start_script()
            except (InterruptionError, NoNodeError):
                self._interrupt("disconnected")

    def _serve(self) -> Script[None]:
        while not self.online:
            yield from self._find_node()
        while True:
            if self.work is not self._running or not (self.work or self._at_rest):
                yield from self._change_work(self.work)
            elif self._jobs:
                job = self._jobs[0]
                try:
                    job.result, job.failed = (yield from job.script), False
                finally:
                    job.done = True
                    self._jobs = deque(each for each in self._jobs if each is not job)
            else:
                yield math.inf

    def _find_node(self) -> Script[None]:
        link = self.link
        restarts = link.restarts
        try:
            info = yield from greet(link, tuple(dict.fromkeys((link.baud, REPL_BAUD))), self._slack_s)
            if not self.has_answered and link.discarded_bytes and not info.rounds:  # its profile may have been damaged
                info = yield from greet(link)
        except NoNodeError as error:
            self._note_failure(error)
            yield from pause(link, 0.0 if self.has_answered else _KNOCK_AGAIN_S)
            return
        if not self.has_answered:
            self.info, self.has_answered, self._loss = info, True, None
            self._slack_s = _SLACK_TURNAROUNDS * info.turnaround_us * 1e-6
            link.on_uart = info.baud_adjustable
            self._tell("gateway_joined", "has joined")
        elif info.radio_fault == "none" and _identity(info) != _identity(self.info):
            yield from self._refuse_other_node()
            return
        if self._loss not in (None, "rebooted") and link.restarts > restarts:  # only now is the silence explained
            self._mark_gap("rebooted")
        self.online, self.error = True, None

    def _refuse_other_node(self) -> Script[None]:
        error = PsdsError(f"{self.name} now leads to another node, or to other settings", "Start the command again")
        told, self.error = self.error, error
        if self.is_alone:
            raise error
        if str(told) != str(error):
            self._tell("gateway_lost", "is lost: that port now has another node, or other settings", "disconnected")
        yield from pause(self.link, _KNOCK_AGAIN_S)

    def _change_work(self, work: Work | None) -> Script[None]:
        if self._running or work is None:
            yield from self.command("stop")
        if work is None:
            self._busy_s = 0.0
            yield from self._bauds.slow_down(ANSWER_S + self._slack_s)
            self._at_rest = True
            return
        self._at_rest, self._busy_s = False, work.attempt_s(self.info.radio)
        if self.info.baud_adjustable and work.bytes_per_s(self.info.radio) > REPL_BAUD / 20:
            yield from self._bauds.speed_up(ANSWER_S + self._slack_s + self._busy_s, self._slack_s)
        if self.info.extended_rounds:
            yield from self.command("forward")
        if self._phase and work.interval_us:
            yield from pause(self.link, self._phase * min(work.interval_us * 1e-6, _MOST_STAGGER_S))
        for kind, body in work.commands():
            yield from self.command(kind, ANSWER_S, **body)
        self._running, self._expects_results = work, not work.is_idle
        self._kept_alive_s, self._unanswered = self.link.now_s, 0
        if self._loss:
            self._loss = None
            self._tell("gateway_back", "is back")


def _identity(info: NodeInfo) -> object:
    return info.address, info.chip_id, info.pan, info.radio
