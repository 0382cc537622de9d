"""One network, kept alive through fault after fault."""

import contextlib
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from random import Random

from hil_tests import scenes
from hil_tests.soak import memory, mix
from hil_tests.trial import BACK_S, WATCHDOG_S, HangError, Trial, allowed_s
from psds.sim.faults import Fault

_TWIN_OFF = {"kind": "power_off", "node": mix.TWIN, "duration_s": mix.FOR_EVER_S}


@dataclass
class Tally:
    network: str = ""
    statuses: Counter = field(default_factory=Counter)
    faults: Counter = field(default_factory=Counter)
    hangs: list = field(default_factory=list)
    wrong: list = field(default_factory=list)
    slow: list = field(default_factory=list)
    longest_s: float = 0.0
    longest_after_restart_s: float = 0.0
    simulated_s: float = 0.0
    node_growth_bytes: int = 0
    host_growth_blocks: int = 0


def run_leg(setup, attempts, seed):
    """Memory is measured over the last 40%. No restart is drawn in the second half, since it would hide a leak."""
    random, tally = Random(seed), Tally(f"{setup} (seed {seed})")
    with tempfile.TemporaryDirectory() as folder:
        scene = scenes.scene_file(folder, *setup.nodes(random), faults=[_TWIN_OFF])
        trial = Trial(scenes.url(scene=scene, seed=seed, **setup.radio))

    def range_until(part, restarts):
        while trial.statuses.total() < part * attempts:
            _episode(trial, mix.draw(random, setup, restarts), tally)
            trial.rows(random.randrange(8))

    with contextlib.closing(trial):
        trial.world.saboteur.quiet_from_ps = 0  # the twin's being off is no fault
        trial.start(setup.peers, setup.links, setup.n, setup.rate_hz, broadcast=setup.broadcast)
        try:
            range_until(0.5, restarts=True)
            range_until(0.6, restarts=False)
            lives = [board.firmware for board in trial.world.boards if board.firmware]
            sizes, blocks = list(map(memory.firmware_bytes, lives)), memory.process_blocks(trial.world.clock)
            range_until(1.0, restarts=False)
            tally.host_growth_blocks = memory.process_blocks(trial.world.clock) - blocks
            growth = (memory.firmware_bytes(life) - size for life, size in zip(lives, sizes, strict=True))
            tally.node_growth_bytes = max(growth)
        except HangError as error:
            tally.hangs.append(f"at {trial.world.now_s:.3f} s: {error}")
        tally.statuses, tally.simulated_s = trial.statuses, trial.world.now_s
        tally.wrong += trial.wrong
    return tally


def _episode(trial, faults, tally):
    begun_s = trial.world.now_s
    if faults[-1].duration_s == mix.FOR_EVER_S:
        tally.faults["twin"] += 1
        episode = _twin(trial, *faults)
    else:
        tally.faults.update(fault.kind for fault in faults)
        episode = trial.endure(*faults)
    limit_s = allowed_s(faults, episode)
    hung_s = WATCHDOG_S * any(fault.kind == "hang" for fault in faults)
    if limit_s > BACK_S:
        tally.longest_after_restart_s = max(tally.longest_after_restart_s, episode.recovery_s - hung_s)
    else:
        tally.longest_s = max(tally.longest_s, episode.recovery_s)
    if episode.recovery_s > limit_s:
        tally.slow.append(f"at {begun_s:.3f} s: back after {episode.recovery_s:.2f} s from {faults}")
    tally.wrong += [f"at {begun_s:.3f} s: {line} after {faults}" for line in trial.wrong]
    trial.wrong.clear()


def _twin(trial, on, off):
    """The fault is the twin's being on, so it ends when its power goes."""
    trial.inject(on)
    trial.rows_for(off.at_s)
    trial.inject(Fault(off.kind, node=off.node, duration_s=off.duration_s))
    trial.port.sleep(1e-6)
    trial.world.saboteur.quiet_from_ps = 0
    return trial.endure()
