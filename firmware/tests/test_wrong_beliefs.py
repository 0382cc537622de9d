"""Each belief that the firmware shares with the chip models is made false in turn, on every node at once.

Ranging must go on with right distances, or name the cause. docs/reference/checks.md lists the checks that this guards.
"""

import itertools
from contextlib import closing
from typing import NamedTuple

import pytest
from click.testing import CliRunner

import psds
from firmware.tests.programs import running, variables, world_of
from hil_tests.scenes import node, scene_file, url
from hil_tests.trial import Trial
from psds.cli import psds as psds_command
from psds.sim.nodes import CHIP_DEPARTURES, CHIP_SWITCHES
from psds_protocol.messages import Warnings

DISTANCES_M = {2: 3.0, 3: 8.0}
PPMS = {1: 10, 2: -10, 3: 30}
ATTEMPTS = 8  # for each responder
WAYS = ("pairs", "rounds", "node")
BOTH, DW1000, DW3000 = ("dw1000", "dw3000"), ("dw1000",), ("dw3000",)


class Belief(NamedTuple):
    false: dict  # what a scene says of each node
    chips: tuple = BOTH
    warning: str | None = None  # that the node keeps for psds doctor
    statuses: tuple = ()  # if no distance is possible, in which case the warning names the cause
    maybe: tuple = ()  # other warnings that are true too


BELIEFS = {
    "carrier sign": Belief({"carrier_scale": -1}),
    "carrier scale": Belief({"carrier_scale": 8}),
    "no carrier reading": Belief({"carrier_scale": 0}),
    "levels high": Belief({"level_error_db": 24}),
    "levels low": Belief({"level_error_db": -24}),
    "first path weak": Belief({"first_path_error_db": -20}),
    "no levels": Belief({"blank_levels": True}),
    "voltage": Belief({"supply_error_v": -1.5}),
    "transmit stamps": Belief({"tx_stamp_error_ticks": 4}),
    "start-up time": Belief({"extra_start_ms": 30}, warning="slow_start"),
    "restless registers": Belief({"restless_registers": True}, warning="unsteady_reads"),
    "stops on a rejected frame": Belief({"stops_on_reject": True}),
    "late timestamps": Belief({"late_lde": True}),
    "stray events": Belief({"stray_rx_event": True}),
    "no SPIRDY or SLP2INIT": Belief({"missing_status": 1 << 23}),
    "no RCINIT": Belief({"missing_status": 1 << 24}, DW3000, "no_ready_flag"),
    "no CPLOCK, unused": Belief({"missing_status": 1 << 1}, DW1000),
    "no CPLOCK": Belief({"missing_status": 1 << 1}, DW3000, "no_lock_flag"),
    "no LDEDONE or CIADONE": Belief({"missing_status": 1 << 10}, warning="no_stamp_flag"),
    "no flags of progress": Belief({"missing_status": 0x0B70}, DW3000),
    "no flags of progress, used": Belief({"missing_status": 0x0B70}, DW1000, "no_stamp_flag"),
    "LDEERR or CIAERR stuck": Belief({"stuck_status": 1 << 18}, warning="no_stamp_flag"),
    "flags of the start stuck": Belief({"stuck_status": 0x03880006}),
    "slow PLL": Belief({"slow_pll": True}, DW3000),
    "stubborn PLL": Belief({"stubborn_pll": True}, DW3000, "pll_retried"),
    "calibration result": Belief({"failing_calibration": True}, DW3000, "uncalibrated"),
    "no IRQ wire": Belief({"wiring": {"irq_connected": False}}),
    "no reset wire": Belief({"wiring": {"reset_connected": False}}),
    "HPDWARN stuck": Belief({"stuck_status": 1 << 27}, BOTH, "late_flag_stuck", statuses=("late_send", "no_reply")),
    "no TXFRS": Belief({"missing_status": 1 << 7}, BOTH, "no_sent_flag", statuses=("late_send", "no_reply")),
    "no RXFCG": Belief({"missing_status": 1 << 14}, BOTH, "no_frame_flag", statuses=("no_reply",)),
}
SLEEP_BELIEFS = {
    "as believed": Belief({}),
    "sleep keeps nothing": Belief({"forgetful_sleep": True}, warning="wake_failed"),
    "deaf after sleep": Belief({"deaf_after_sleep": True}, warning="wake_failed"),
    "wake-up time": Belief({"extra_start_ms": 3}, warning="wake_failed", maybe=("slow_start",)),
    **{name: BELIEFS[name] for name in ("no RCINIT", "no CPLOCK", "stubborn PLL", "no reset wire")},
}


def cases(beliefs):
    return [pytest.param(name, chip, id=f"{name}-{chip}") for name, belief in beliefs.items() for chip in belief.chips]


def keys(address, chip, belief):
    return {"chip": chip, "ppm": PPMS[address], "board": "pico" if address == 2 else "makerfabs", **belief.false}


def responders(chip, belief):
    return [node(address, far_m, **keys(address, chip, belief)) for address, far_m in DISTANCES_M.items()]


def warnings(board):
    bits = board.firmware.modules["psds_node.radio.health"].warnings
    return {name for name, bit in Warnings.flags.items() if bits & bit}


def by_host(folder, chip, belief, broadcast):
    scene = scene_file(folder, node(1, **keys(1, chip, belief)), *responders(chip, belief))
    with closing(Trial(url(scene=scene))) as trial:
        rows = trial.start(tuple(DISTANCES_M), rate_hz=0, broadcast=broadcast).rows(2 * ATTEMPTS)
        return [(row.responder, row.status, row.distance_m) for row in rows], warnings(trial.world.board(1))


def by_program(folder, chip, belief, call, count):
    program = f"""
        found = []
        node.serve(300)
        while True:
            found += {call}
    """
    tag = running(folder, 1, 0.0, program, **keys(1, chip, belief))
    with world_of(folder, tag, *responders(chip, belief)) as world:
        world.run(30, until=lambda: world.board(1).firmware and len(variables(world, 1).get("found", ())) >= count)
        found = variables(world, 1)["found"][:count]
        rows = [(each.responder, each.status, each.distance_mm and each.distance_mm / 1000) for each in found]
        return rows, warnings(world.board(1))


def check(rows, warned, belief):
    errors_m = [abs(distance_m - DISTANCES_M[address]) for address, status, distance_m in rows if status == "ok"]
    assert max(errors_m, default=0) < 0.15
    if belief.statuses:
        assert rows
        assert {status for _, status, _ in rows} <= {*belief.statuses}
    else:
        assert warned - {*belief.maybe} == {belief.warning} - {None}
        assert len(errors_m) >= 0.85 * len(rows) > 0, rows


def test_every_departure_of_the_models_is_tried():
    tried = {key for belief in (*BELIEFS.values(), *SLEEP_BELIEFS.values()) for key in belief.false}
    assert tried >= {*CHIP_SWITCHES, *CHIP_DEPARTURES}


@pytest.mark.parametrize("name", BELIEFS)
def test_ranging_goes_on_or_names_the_cause(tmp_path, request, name):
    """With --long each belief is tried on every chip in every way. Otherwise the beliefs take those in turn."""
    belief = BELIEFS[name]
    trials = list(itertools.product(belief.chips, WAYS))
    if not request.config.getoption("long", False):
        trials = [trials[list(BELIEFS).index(name) % len(trials)]]
    for chip, way in trials:
        if way == "node":
            call = "[node.range(2), node.range(3)] + node.range_all((2, 3))"
            rows, warned = by_program(tmp_path, chip, belief, call, 2 * ATTEMPTS)
            check(rows, warned, belief)
        elif belief.statuses:
            scene = scene_file(tmp_path, node(1, **keys(1, chip, belief)), node(2, 3.0))  # with a sound peer to hear
            flag = {"late_flag_stuck": "HPDWARN", "no_sent_flag": "TXFRS", "no_frame_flag": "RXFCG"}[belief.warning]
            assert flag in CliRunner().invoke(psds_command, ["doctor", "--port", url(scene=scene)]).stderr
        else:
            check(*by_host(tmp_path, chip, belief, broadcast=way == "rounds"), belief)


@pytest.mark.parametrize(("name", "chip"), cases(SLEEP_BELIEFS))
def test_a_tag_ranges_after_sleep(tmp_path, name, chip):
    """A deaf chip loses the ranges of three wake-ups before waking is given up."""
    belief, lost = SLEEP_BELIEFS[name], 8 * (name == "deaf after sleep")
    call = "[node.sleep(20) or node.range(2)]"
    rows, warned = by_program(tmp_path, chip, belief, call, lost + 4)
    check(rows[lost:], warned, belief)


def test_waking_is_taken_up_again_after_a_lossy_spell(tmp_path):
    """At first node 2 is called only after every other wake-up, which looks just like a chip that wakes up deaf."""
    program = """
        from psds_node.radio import recovery
        woken = []
        for turn in range(48):
            node.sleep(1)
            node.range(2 if turn % 2 or turn > 8 else 9)
            woken.append(recovery._woken)
    """
    with world_of(tmp_path, running(tmp_path, 1, 0.0, program), node(2, 3.0)) as world:
        world.run(0.2)
        world.run(20, until=lambda: len(variables(world, 1).get("woken", ())) == 48)
        woken = variables(world, 1)["woken"]
        assert (any(woken[8:30]), all(woken[-5:]), warnings(world.board(1))) == (False, True, set())


@pytest.mark.parametrize("chip", BOTH)
def test_a_chip_that_takes_a_second_to_start_is_reported(chip):
    with pytest.raises(psds.PsdsError, match="held in reset"):
        psds.connect(url(chip=chip, extra_start_ms=1000)).close()
