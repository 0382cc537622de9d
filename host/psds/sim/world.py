"""A scene brought to life: its boards, their air and their clock."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from random import Random

from psds.connection import site_key
from psds.core.radio import require_support
from psds.sim import worker
from psds.sim.air import Air
from psds.sim.board import Board
from psds.sim.clock import PS_PER_S, Clock
from psds.sim.faults import Saboteur
from psds.sim.nodes import Node
from psds.sim.scene import Scene
from psds.sim.traffic import keep_ranging
from psds.sim.truth import TruthFile

_MOST_CATCHING_UP_PS = 5 * PS_PER_S
_MOST_LAG_PS = PS_PER_S // 10  # on a slow computer, making up for more would reach the host as bursts of old rows
_REAL_TIME_STEP_PS = PS_PER_S // 50


def _with_ids(nodes: Iterable[Node]) -> Iterator[Node]:
    """A board is the same board whatever the seed, so that a calibration carries over."""
    seen: Counter[int] = Counter()
    for node in nodes:
        seen[node.address] += 1
        yield replace(node, part_id=seen[node.address] << 16 | node.address) if node.part_id is None else node


class World:
    """Time passes only inside `run`. In real time it keeps to the wall clock, or falls behind without a jump."""

    def __init__(self, scene: Scene) -> None:
        require_support(scene.radio, *sorted({node.chip for node in scene.nodes}))
        self.scene = scene
        self.clock = Clock()
        self.random = Random(scene.seed)
        self.air = Air(self.clock, self.random.getrandbits(32), scene.noise, scene.loss, scene.bias)
        self.boards = [
            Board(self.clock, self.air, node, scene.radio, self.random.getrandbits(32))
            for node in _with_ids(scene.nodes)
        ]
        key = scene.key and (site_key.read_key if scene.key.exists() else site_key.make_key)(scene.key)
        for board in self.boards:
            if key:
                board.files[site_key.FILE_NAME] = site_key.to_text(key)
            board.on_crash = self._stop
            if board.node.ranges_with:
                keep_ranging(board)
        self.host_stalled_until_ps = 0
        self.saboteur = Saboteur(self)
        for fault in scene.faults:
            self.saboteur.add(fault)
        self._stopping = False
        self.started_s = time.time()
        self._wall_zero_s = time.monotonic()
        self._truth = TruthFile(scene.truth, scene.nodes, self.started_s) if scene.truth else None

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
        """Let this much time pass, or less if `until` comes true. Any thread may call it."""
        start_ps = self.host_time_ps()
        end_ps = start_ps + round(duration_s * PS_PER_S)
        self._run_to(start_ps, lambda: False)
        while self.clock.now_ps < end_ps and not until():
            # Short steps keep the boards from running ahead of what another thread may write to them.
            self._run_to(min(end_ps, self.clock.now_ps + _REAL_TIME_STEP_PS) if self.scene.realtime else end_ps, until)
        self._run_to(self.host_stalled_until_ps, lambda: False)
        if self._truth:
            self._truth.extend_to(self.now_s)

    def _run_to(self, end_ps: int, done: Callable[[], object]) -> None:
        clock = self.clock

        def run_events() -> None:
            limit = clock.at(end_ps, lambda: None)  # no processor runs past an event
            while clock.now_ps < end_ps and not (self._stopping or done()):
                clock.run_until(clock.events[0][0])
            clock.cancel(limit)
            self._stopping = False

        if clock.now_ps < end_ps:
            worker.call(run_events, self._stop)
            self._keep_to_wall_clock()
        for board in self.boards:
            board.raise_failure()

    def _stop(self) -> None:
        self._stopping = True

    def _keep_to_wall_clock(self) -> None:
        if self.scene.realtime:
            ahead_ps = self.clock.now_ps - self._wall_ps()
            if ahead_ps > 0:
                time.sleep(ahead_ps / PS_PER_S)
            elif ahead_ps < -_MOST_LAG_PS:
                self._wall_zero_s -= ahead_ps / PS_PER_S

    def _wall_ps(self) -> int:
        return round((time.monotonic() - self._wall_zero_s) * PS_PER_S)

    def close(self) -> None:
        """Free the boards' coroutines, which would keep the whole world in memory."""
        for board in self.boards:
            worker.post(board.cpu.halt)
