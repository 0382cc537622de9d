"""The delay from a round's last frame to its MAVLink message, with one tag and eight anchors in the simulator.

The gateway's part, up to the host reading the result, is simulated time. The host's part runs from there until a UDP
socket has the message, while the simulator stands still. Its target is for CPU time, which load does not change.
"""

import socket
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

sys.path.insert(0, str(Path(__file__).parents[2]))

import numpy as np

from hil_tests import scenes
from hil_tests.commands import run
from host.benchmarks.targets import report
from psds.robots.mavlink_messages import Codec
from psds.sim.air import Air
from psds.sim.protocol_sim import Serial

ANCHORS = Path(__file__).parents[2] / "examples" / "ros2" / "room-anchors.csv"
DURATION_S, RATE_HZ = 30, 20
POSITION_ID = 102


class Stopwatch:
    def __init__(self, listener: socket.socket) -> None:
        self.delays_ms: list[list[float]] = []  # the gateway's, and the host's in CPU time and by the clock
        self._listener = listener
        self._last_frame_ps = 0
        self._gateway_s = self._cpu_s = self._wall_s = 0.0
        self._sending = False

    def attach(self) -> None:
        read, send, position = Serial.read, Air.send, Codec.position

        def timed_read(port, size=1):
            self._await_message()
            if data := read(port, size):
                self._gateway_s = (port.world.clock.now_ps - self._last_frame_ps) / 1e12
                self._cpu_s, self._wall_s = time.process_time(), time.perf_counter()
            return data

        def timed_send(air, frame):
            self._last_frame_ps = frame.end_ps
            send(air, frame)

        def noticed_position(*arguments):
            self._sending = True
            return position(*arguments)

        Serial.read, Air.send, Codec.position = timed_read, timed_send, noticed_position

    def _await_message(self) -> None:
        while self._sending:
            self._sending = self._listener.recv(512)[7] != POSITION_ID
            if not self._sending:
                host_s = time.process_time() - self._cpu_s, time.perf_counter() - self._wall_s
                self.delays_ms.append([1000 * each for each in (self._gateway_s, *host_s)])


def measure(folder: Path) -> np.ndarray:
    anchors = np.loadtxt(ANCHORS, delimiter=",", skiprows=1).tolist()
    nodes = [{"address": int(address), "position": place} for address, *place in anchors]
    tag = {"address": 11, "position": [2.0, 2.0, 1.0], "path": [[8.0, 2.0, 1.0], [8.0, 6.0, 2.0]], "speed_m_per_s": 1.0}
    port = scenes.url(scene=scenes.scene_file(folder, *nodes, tag))
    with socket.socket(type=socket.SOCK_DGRAM) as listener, mock.patch("psds.robots.autopilot_link._MAX_WAIT_S", 60):
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(60)
        stopwatch = Stopwatch(listener)
        stopwatch.attach()
        url = f"mavlink+udp://127.0.0.1:{listener.getsockname()[1]}"
        pace = ("--rate", RATE_HZ, "--duration", DURATION_S)
        result = run("locate", "--port", port, "--anchors", ANCHORS, "--tag", 11, "--bearing", 0, "--to", url, *pace)
    assert result.exit_code == 0, result.stderr
    return np.array(stopwatch.delays_ms)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        gateway_ms, cpu_ms, wall_ms = measure(Path(scratch)).T
    for name, delays_ms in (("gateway", gateway_ms), ("host, CPU time", cpu_ms), ("host, by the clock", wall_ms)):
        print(
            f"{name:<24}median {np.median(delays_ms):5.1f} ms, 99th percentile {np.percentile(delays_ms, 99):5.1f} ms"
        )
    rate_hz, slow_ms = len(cpu_ms) / DURATION_S, np.percentile(cpu_ms, 99)
    steady = report("messages a second", f"{rate_hz:.1f}", f"at least {0.95 * RATE_HZ:g}", rate_hz >= 0.95 * RATE_HZ)
    quick = report("the host's part at the 99th percentile", f"{slow_ms:.1f} ms", "under 10 ms", slow_ms < 10)
    sys.exit(not (steady and quick))
