"""The fixture `psds_simulation`. pytest loads this in every project, so the simulator is imported only on use."""

import os
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from psds.sim.testing import Simulation

_SHOWN_LINES = 40


@pytest.fixture
def psds_simulation(request: pytest.FixtureRequest) -> Iterator[Callable[[str | os.PathLike[str]], "Simulation"]]:
    """Call it with a scene file, which may lie beside the test, to get a psds.sim.testing.Simulation."""
    from psds.sim.testing import Simulation

    started: list[Simulation] = []

    def start(scene: str | os.PathLike[str]) -> Simulation:
        beside = request.path.parent / scene
        started.append(Simulation(beside if beside.is_file() else scene))
        return started[-1]

    failures = request.session.testsfailed
    yield start
    failed = request.session.testsfailed > failures
    for simulation in started:
        simulation.close()
        for address in simulation.addresses:
            if failed and (lines := simulation.printed(address).splitlines()):
                which = f"the last {_SHOWN_LINES} lines that it printed" if len(lines) > _SHOWN_LINES else "printed"
                print(f"Node {address}, {which}:", *lines[-_SHOWN_LINES:], sep="\n  ")
