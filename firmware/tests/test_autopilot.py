"""The autopilot example: what its UART sends, as pymavlink reads it."""

import itertools
import math
from pathlib import Path

import pytest

from firmware.tests.rooms import ROOM, room
from hil_tests.scenes import scene_file
from psds.sim.testing import ProgramError

dialect = pytest.importorskip("pymavlink.dialects.v20.common")

TAG = 11
EXAMPLE = (Path(__file__).parents[1] / "examples" / "autopilot.py").read_text()


def scene(folder, program, anchors):
    (folder / "app.py").write_text(program)
    return scene_file(
        folder, *anchors, {"address": TAG, "position": [3.0, 2.0, 1.0], "board": "pico", "main": "app.py"}
    )


def sent(simulation, kind=None):
    messages = dialect.MAVLink(None).parse_buffer(simulation.uart(TAG))
    return [message for message in messages if kind in (None, message.get_type())]


def test_it_sends_its_position_only_while_the_anchors_answer(tmp_path, psds_simulation):
    program = EXAMPLE.replace("None = None", "None = 90").replace('None" = None', 'None" = -35.25, 149.5, 584')
    simulation = psds_simulation(scene(tmp_path, program, room()))
    simulation.run(1.6)
    positions = sent(simulation, "VISION_POSITION_ESTIMATE")
    last = positions[-1]
    assert (last.x, last.y, last.z) == pytest.approx((-3, 2, -1), abs=0.15)
    assert all(map(math.isnan, (last.roll, last.pitch, last.yaw)))
    assert 0 < last.covariance[0] == last.covariance[6] == last.covariance[11] < 0.25
    gaps_ms = [(second.usec - first.usec) / 1000 for first, second in itertools.pairwise(positions)]
    assert 20 < min(gaps_ms) <= max(gaps_ms) < 300

    for address in range(1, len(ROOM) + 1):
        simulation.inject("power_off", node=address, duration_s=1)
    simulation.run(0.3)
    before = len(sent(simulation))
    simulation.run(1.3)
    assert {message.get_type() for message in sent(simulation)[before:]} == {"HEARTBEAT", "SET_GPS_GLOBAL_ORIGIN"}
    origin = sent(simulation)[-1]
    assert (origin.latitude, origin.longitude, origin.altitude) == (-352_500_000, 1_495_000_000, 584_000)
    simulation.run(1.6)
    assert sent(simulation, "VISION_POSITION_ESTIMATE")[-1].reset_counter == last.reset_counter + 1

    encoder, frames = dialect.MAVLink(None, 1, 197), b""
    for encoder.seq, message in enumerate(sent(simulation)):
        frames += message.pack(encoder)
    assert simulation.uart(TAG) == frames


def test_it_does_not_start_without_a_bearing(tmp_path, psds_simulation):
    with pytest.raises(ProgramError, match="Set BEARING_DEG"):
        psds_simulation(scene(tmp_path, EXAMPLE, ())).run(2)
