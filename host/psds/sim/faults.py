"""Things that go wrong, at a chosen time or at a chosen frame."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Literal

from psds.sim.board import Board
from psds.sim.clock import PS_PER_S, PS_PER_US, Event
from psds.sim.phy import Transmission
from psds.sim.transceiver import Transceiver
from psds_protocol import air as frames

if TYPE_CHECKING:
    from psds.sim.world import World

FRAME_FAULTS = ("lose", "repeat", "delay", "truncate", "hit_preamble", "hit_header", "hit_payload")
NODE_FAULTS = (
    *("reboot", "power_off", "hang", "pause", "near_miss", "radio_reset", "deaf", "stone_deaf", "bad_stamp"),
    *("counter_wrap", "fade", "blocked", "foreign", "serial_damage", "serial_loss", "unplug", "host_stall"),
)
KINDS = FRAME_FAULTS + NODE_FAULTS
LASTING_FAULTS = ("pause", "fade", "blocked", "foreign", "serial_damage", "serial_loss", "unplug", "host_stall")
# What `amount` is when a fault leaves it out.
_USUAL_AMOUNT = {
    "repeat": 250.0,  # us later
    "delay": 100.0,  # us later
    "truncate": 14.0,  # bytes left
    "near_miss": 50.0,  # us before the next frame is due
    "bad_stamp": 1000.0,  # ticks
    "fade": 60.0,  # dB
    "foreign": 300.0,  # frames a second
    "serial_damage": 0.02,  # of the bytes
    "serial_loss": 0.02,
}
_HIT: dict[str, Literal["preamble", "header", "payload"]] = {
    "hit_preamble": "preamble",
    "hit_header": "header",
    "hit_payload": "payload",
}
_KIND_AT = frames.Header.sizeof() - 1
FRAME_NAMES = {code: str(name) for name, code in frames.Kind.encmapping.items()}
_ROUND_REQUESTS = ("round_request", "shared_request")
_TIMED_FRAMES = ("request", "ack", *_ROUND_REQUESTS)  # these have a position, and say when the next frame is due


@dataclass(frozen=True)
class Fault:
    """It strikes at `at_s`, or with `frame` at the first such frame from then on, `after_us` after that starts."""

    kind: str
    at_s: float = 0.0
    duration_s: float = 0.0
    node: int | None = None  # an address; the last node with it is meant. None: the gateway, or any sender.
    frame: int | str | None = None  # a position in a pair's exchange or among a round's requests, or a kind of frame
    after_us: float = 0.0
    amount: float | None = None

    @property
    def size(self) -> float:
        return _USUAL_AMOUNT.get(self.kind, 0.0) if self.amount is None else self.amount


def _is_frame(sent: Transmission, fault: Fault) -> bool:
    name = FRAME_NAMES.get(sent.frame[_KIND_AT]) if len(sent.frame) > _KIND_AT + 1 else None
    has_slot = name in _TIMED_FRAMES
    if isinstance(fault.frame, int):
        return has_slot and sent.frame[_KIND_AT + 1] == fault.frame
    return fault.frame in (None, name) and (has_slot or fault.kind != "near_miss")


def _pause_until_due(fault: Fault, sent: Transmission) -> Fault:
    """The pause from the start of this frame that ends `amount` microseconds before the next one is due."""
    body = sent.frame[_KIND_AT + 1 :]
    in_round = FRAME_NAMES[sent.frame[_KIND_AT]] in _ROUND_REQUESTS
    slot_us = (frames.RoundRequest.parse(body).step_uus if in_round else frames.Signal.parse(body).slot_uus) * 40 / 39
    return replace(fault, kind="pause", duration_s=max(slot_us - fault.size - fault.after_us, 0) * 1e-6)


class Saboteur:
    """Carries out a world's faults."""

    def __init__(self, world: "World") -> None:
        self.struck = 0
        self.quiet_from_ps = 0  # when the last fault so far ends
        self._world = world
        self._watching: list[Fault] = []
        self._fades: list[tuple[Transceiver, float]] = []
        self._blocked: list[Transceiver] = []
        self._undoing: dict[tuple[int, str], Event] = {}

    def add(self, fault: Fault) -> None:
        waits_for_frame = fault.frame is not None or fault.kind in (*FRAME_FAULTS, "near_miss")
        self._world.clock.at(
            round(fault.at_s * PS_PER_S), partial(self._watch if waits_for_frame else self._strike, fault)
        )

    def call_off(self) -> None:
        """Forget the faults that still wait for their one frame."""
        self._watching[:] = [fault for fault in self._watching if fault.kind in FRAME_FAULTS and fault.duration_s]

    def _watch(self, fault: Fault) -> None:
        self._watching.append(fault)
        self._world.air.tap = self._on_frame
        if fault.kind in FRAME_FAULTS and fault.duration_s:
            self._later(fault, partial(self._watching.remove, fault))
            self._lasts_until(self._world.clock.now_ps + round(fault.duration_s * PS_PER_S))

    def _on_frame(self, sent: Transmission) -> None:
        clock = self._world.clock
        for fault in [each for each in self._watching if _is_frame(sent, each)]:
            if fault.kind in NODE_FAULTS:
                self._watching.remove(fault)
                blow = _pause_until_due(fault, sent) if fault.kind == "near_miss" else fault
                clock.at(sent.start_ps + round(fault.after_us * PS_PER_US), partial(self._strike, blow))
            elif fault.node is None or sent.sender is self._world.board(fault.node).chip:
                if not fault.duration_s:
                    self._watching.remove(fault)
                self._spoil(sent, fault)

    def _spoil(self, sent: Transmission, fault: Fault) -> None:
        late_ps = round(fault.size * PS_PER_US)
        if fault.kind == "lose":
            sent.lost = True
        elif fault.kind == "repeat":
            sent.repeat_after_ps = late_ps
        elif fault.kind == "delay":
            sent.delay_ps = late_ps
        elif fault.kind == "truncate":
            sent.truncate_to = round(fault.size)
        else:
            sent.hit = _HIT[fault.kind]
        self.struck += 1
        self._lasts_until(sent.end_ps + (late_ps if fault.kind in ("repeat", "delay") else 0))

    def _lasts_until(self, end_ps: int) -> None:
        self.quiet_from_ps = max(self.quiet_from_ps, end_ps)

    def _later(self, fault: Fault, undo: Callable[[], object]) -> Event:
        return self._world.clock.at(self._world.clock.now_ps + round(fault.duration_s * PS_PER_S), undo)

    def _strike(self, fault: Fault) -> None:
        world = self._world
        board = world.boards[0] if fault.node is None else world.board(fault.node)
        duration_ps = round(fault.duration_s * PS_PER_S)
        self.struck += 1
        self._lasts_until(world.clock.now_ps + duration_ps)
        match fault.kind:
            case "reboot":
                board.reboot()
            case "power_off":
                board.reboot(after_ps=duration_ps)
                self._set(fault, board.chip.wiring, "powered", False, True)
            case "hang":
                board.cpu.pause(3600 * PS_PER_S)
            case "pause":
                board.cpu.pause(duration_ps)
            case "radio_reset":
                board.chip.brown_out()
            case "deaf" | "stone_deaf":
                board.chip.go_deaf("receiver" if fault.kind == "deaf" else "full")
            case "bad_stamp":
                board.chip.glitch_stamp(round(fault.size))
            case "counter_wrap":
                board.chip.set_counter((1 << 40) - 1 - round(fault.size * 63_897.6))
            case "fade":
                self._fades.append((board.chip, fault.size))
                world.air.extra_loss_db = lambda a, b, _: sum(
                    loss_db for chip, loss_db in self._fades if chip in (a, b)
                )
                self._later(fault, partial(self._fades.remove, (board.chip, fault.size)))
            case "blocked":
                self._blocked.append(board.chip)
                world.air.blocked = lambda a, b, _: a in self._blocked or b in self._blocked
                self._later(fault, partial(self._blocked.remove, board.chip))
            case "foreign":
                self._chatter(board, fault.size, world.clock.now_ps + duration_ps)
            case "serial_damage" | "serial_loss":
                self._set(fault, board.line, fault.kind.removeprefix("serial_"), fault.size, 0.0)
            case "unplug":
                board.line.unplug()
                self._set(fault, board.line, "plugged", False, True)
            case "host_stall":
                world.host_stalled_until_ps = world.clock.now_ps + duration_ps

    def _set(self, fault: Fault, part: object, name: str, during: object, after: object) -> None:
        """Of two faults that overlap, the later one says when it is over."""
        setattr(part, name, during)
        clock = self._world.clock
        clock.cancel(self._undoing.get((id(part), name)))
        self._undoing[id(part), name] = self._later(fault, partial(setattr, part, name, after))

    def _chatter(self, victim: Board, rate_hz: float, until_ps: int) -> None:
        world = self._world
        if world.clock.now_ps <= until_ps and rate_hz > 0:
            world.air.inject(_foreign_frame(world, victim), victim.chip)
            gap_ps = round(world.random.expovariate(rate_hz) * PS_PER_S)
            world.clock.at(world.clock.now_ps + gap_ps, partial(self._chatter, victim, rate_hz, until_ps))


def _foreign_frame(world: "World", victim: Board) -> bytes:
    """A request as one of the scene's nodes might send it to `victim`, but wrong in one way; or no such thing."""
    random = world.random
    body = {"position": 0, "n": random.randint(1, 16), "slot_uus": 500, "epoch": random.getrandbits(16)}
    header = {"pan": victim.node.pan, "destination": victim.node.address, "sequence": random.getrandbits(8)}
    source = random.choice(world.boards).node.address
    message = header | {"source": source, "kind": "request", "body": body}
    if random.random() < 0.3:
        asked = body | {"n": random.randint(1, 8), "step_uus": 500, "responders": [victim.node.address]}
        message |= {"destination": frames.BROADCAST, "kind": "round_request", "body": asked}
    frame = bytearray(frames.Frame.build(message))
    match random.randrange(5):
        case 0:
            frame[3] ^= 0x55  # another PAN
        case 1:
            frame[_KIND_AT - 1] += 1  # another version
        case 2:
            del frame[random.randrange(3, len(frame)) :]
        case 3:
            frame[_KIND_AT - 1 :] = b"\x41" + random.randbytes(random.randrange(100))  # 6LoWPAN
        case _:
            frame[:] = b"\x02\x00" + random.randbytes(1)  # an 802.15.4 acknowledgement
    return bytes(frame)
