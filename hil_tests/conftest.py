"""The bench: two simulated nodes by default, or two real boards with --port A --port B --distance M."""

import contextlib
import itertools
import re
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

from hil_tests import scenes
from hil_tests.traffic_log import Tap
from hil_tests.trial import Trial
from psds.connection import ports

_UNCALIBRATED_M = 1.2  # such boards read 0.2 to 1 m off
_SIMULATED_M = 0.15
_STAMP = time.strftime("%Y%m%d-%H%M%S")


@dataclass(frozen=True)
class Bench:
    ports: tuple[str, str]
    distance_m: float
    tolerance_m: float
    logs: Path


def pytest_addoption(parser):
    group = parser.getgroup("psds-twr")
    group.addoption("--port", action="append", default=[], help="a flashed board's port; give it twice")
    group.addoption("--distance", type=float, metavar="M", help="metres between the two boards' antennas")
    group.addoption("--logs", type=Path, default=Path("hil_logs"), help="where the boards' serial traffic is saved")
    group.addoption("--long", action="store_true", help="sweep faults and settings in full")


def pytest_configure(config):
    boards, distance_m = config.getoption("port"), config.getoption("distance")
    if (boards or distance_m is not None) and not (
        len(set(boards)) == len(boards) == 2 and 0 < (distance_m or 0) < 1e4
    ):
        raise pytest.UsageError("Real boards need two ports and a distance: --port A --port B --distance METRES")
    if boards and config.getoption("numprocesses", None):
        raise pytest.UsageError("Tests cannot share the boards. Leave out -n")


@pytest.fixture
def long(request):
    return request.config.getoption("long")


@pytest.fixture
def bench(request, monkeypatch, tmp_path):
    """Two nodes, each on a cable. All traffic with them is saved."""
    option = request.config.getoption
    if option("port"):
        made = Bench(tuple(option("port")), option("distance"), _UNCALIBRATED_M, option("logs").resolve() / _STAMP)
    else:
        urls = tuple(scenes.url(distance=7.5, ppm="15,-15", node=address) for address in (1, 2))
        made = Bench(urls, 7.5, _SIMULATED_M, tmp_path)
    name = re.sub(r"\W+", "_", request.node.name).strip("_")
    numbers = itertools.count(1)

    def open_tapped(url, make_port=ports.make_port):
        ports.open_again(port := make_port(url))
        return Tap(
            port,
            made.logs / f"{name}-{next(numbers)}.jsonl",
            source="simulated" if url.startswith("sim://") else "device",
            port=url,
            distance_m=made.distance_m,
            tolerance_m=made.tolerance_m,
        )

    monkeypatch.setattr(ports, "make_port", open_tapped)
    return made


@pytest.fixture
def sim_url(request, tmp_path):
    """Makes the URL of a scene: from nodes as a scene file has them, from URL parameters, or both."""
    if request.config.getoption("port"):
        pytest.skip("needs a simulated scene or injected faults")

    def make(*nodes, faults=(), **parameters):
        file = {"scene": scenes.scene_file(tmp_path, *nodes, faults=faults)} if nodes else {}
        return scenes.url(**file, **parameters)

    return make


@pytest.fixture
def simulate(sim_url):
    """Makes a Trial of such a scene. Any wrong row that it sees fails the test."""
    trials = []
    with contextlib.ExitStack() as stack:

        def make(*nodes, **parameters):
            trials.append(stack.enter_context(contextlib.closing(Trial(sim_url(*nodes, **parameters)))))
            return trials[-1]

        yield make
    assert [line for trial in trials for line in trial.wrong] == []
