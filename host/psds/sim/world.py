"""A scene brought to life: its boards, their air and their clock."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from random import Random

from psds.core.errors import PsdsError
from psds.sim.air import Air
from psds.sim.board import Board, FirmwareCrashError
from psds.sim.clock import PS_PER_S, Clock
from psds.sim.dw1000 import ChipRuleError
from psds.sim.faults import Saboteur
from psds.sim.nodes import Node
from psds.sim.scene import Scene
from psds.sim.signals import HeldSignals
from psds.sim.traffic import keep_ranging

_MOST_CATCHING_UP_PS = 5 * PS_PER_S
_MOST_LAG_PS = PS_PER_S


def _with_ids(nodes: Iterable[Node]) -> Iterator[Node]:
    """A board is the same board whatever the seed, so that a calibration carries over."""
    seen: Counter[int] = Counter()
    for node in nodes:
        seen[node.address] += 1
        yield replace(node, part_id=seen[node.address] << 16 | node.address) if node.part_id is None else node


class World:
    """Time passes only inside `run`. In real time it keeps to the wall clock, or falls behind without a jump."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.clock = Clock()
        self.random = Random(scene.seed)
        self.air = Air(self.clock, self.random.getrandbits(32), scene.noise, scene.loss, scene.bias)
        self.boards = [
            Board(self.clock, self.air, node, scene.radio, self.random.getrandbits(32))
            for node in _with_ids(scene.nodes)
        ]
        for board in self.boards:
            if board.node.ranges_with:
                keep_ranging(board)
        self.host_stalled_until_ps = 0
        self.saboteur = Saboteur(self)
        for fault in scene.faults:
            self.saboteur.add(fault)
        self._thread: int | None = None  # coroutines belong to the thread that starts them
        self._signals = HeldSignals()
        self.started_s = time.time()
        self._wall_zero_s = time.monotonic()

    @property
    def now_s(self) -> float:
        return self.clock.now_ps / PS_PER_S

    def board(self, address: int) -> Board:
        return next(board for board in reversed(self.boards) if board.node.address == address)

    def host_time_ps(self) -> int:
        """The present as the host has it: in real time, it includes the while since the last `run`."""
        now_ps = self.clock.now_ps
        if not self.scene.realtime:
            return now_ps
        return min(max(now_ps, self._wall_ps()), now_ps + _MOST_CATCHING_UP_PS)

    def run(self, duration_s: float, until: Callable[[], object] = lambda: False) -> None:
        self._thread = self._thread or threading.get_ident()
        if self._thread != threading.get_ident():
            raise PsdsError("A sim:// port works only in the thread that first read it", "Connect in this thread")
        start_ps = self.host_time_ps()
        self._run_to(start_ps, lambda: False)
        self._run_to(start_ps + round(duration_s * PS_PER_S), until)
        self._run_to(self.host_stalled_until_ps, lambda: False)
        if self.scene.realtime:
            ahead_ps = self.clock.now_ps - self._wall_ps()
            if ahead_ps > 0:
                time.sleep(ahead_ps / PS_PER_S)
            elif ahead_ps < -_MOST_LAG_PS:
                self._wall_zero_s -= ahead_ps / PS_PER_S
        for board in self.boards:
            if board.crash is not None:
                if isinstance(board.crash, ChipRuleError):
                    raise board.crash
                raise FirmwareCrashError(f"node {board.node.address}: {board.crash!r}") from board.crash

    def _run_to(self, end_ps: int, done: Callable[[], object]) -> None:
        clock = self.clock
        if clock.now_ps < end_ps and not done():
            caught = self._signals.caught
            with self._signals:
                limit = clock.at(end_ps, lambda: None)  # no processor runs past an event
                while clock.now_ps < end_ps and not (caught or done()):
                    clock.run_until(clock.events[0][0])
                clock.cancel(limit)

    def _wall_ps(self) -> int:
        return round((time.monotonic() - self._wall_zero_s) * PS_PER_S)

    def close(self) -> None:
        """Free the boards' coroutines. The garbage collector may call from another thread, which cannot."""
        if self._thread in (None, threading.get_ident()):
            for board in self.boards:
                board.cpu.halt()
