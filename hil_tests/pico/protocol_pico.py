"""pico://, a pyserial port to the first node of the rig in use. Emulated time passes only while the host reads."""

from collections.abc import Iterator
from contextlib import contextmanager

import serial

from hil_tests.pico.rig import Rig
from hil_tests.virtual_port import VirtualPort

_rigs: list[Rig] = []
_STEP_NS = 200_000


class Serial(VirtualPort):
    def monotonic(self) -> float:
        return _rigs[-1].now_ns / 1e9

    def send(self, data: bytes) -> None:
        _rigs[-1].nodes[0].pico.write(data)

    def step(self) -> bytes:
        _rigs[-1].advance(_STEP_NS)
        return _rigs[-1].nodes[0].pico.read()


@contextmanager
def plugged_in(rig: Rig) -> Iterator[str]:
    serial.protocol_handler_packages.append(__package__)
    _rigs.append(rig)
    try:
        yield "pico://"
    finally:
        _rigs.pop()
        serial.protocol_handler_packages.remove(__package__)
