"""The firmware on simulated boards, with its modules within reach."""

from contextlib import contextmanager
from random import Random
from types import SimpleNamespace

from psds.sim.runtime import Interpreter
from psds.sim.scene import scene_from_url
from psds.sim.world import World


@contextmanager
def started(parameters=""):
    world = World(scene_from_url(f"sim://?realtime=0&{parameters}"))
    try:
        world.run(0.1)
        yield world
    finally:
        world.close()


def unwired(name, platform="rp2", machine="Raspberry Pi Pico with RP2040", files=None, waiting=(), written=None):
    """One module, with no radio under it. Its serial port reads `waiting` and adds to `written`."""
    waiting = list(waiting)

    def readinto(into):
        into[0] = waiting.pop(0)

    def write(data, at, size):
        written.extend(data[at : at + size])

    poller = SimpleNamespace(register=lambda *_: None, ipoll=lambda _: waiting[:1])
    ticks = dict.fromkeys(("ticks_us", "ticks_ms"), lambda: 0x2ABCDEF1)
    sleeps = dict.fromkeys(("sleep_us", "sleep_ms"), lambda _: None)
    modules = {
        "gc": SimpleNamespace(collect=lambda: None, threshold=lambda *_: -1, mem_free=lambda: 0),
        "machine": SimpleNamespace(SPI=None, Pin=None),
        "os": SimpleNamespace(urandom=Random(1).randbytes),
        "random": Random(1),
        "select": SimpleNamespace(poll=lambda: poller, POLLIN=1),
        "time": SimpleNamespace(ticks_add=int.__add__, ticks_diff=int.__sub__, **ticks, **sleeps),
        "sys": SimpleNamespace(
            platform=platform,
            implementation=SimpleNamespace(_machine=machine),
            stdin=SimpleNamespace(buffer=SimpleNamespace(readinto=readinto)),
            stdout=SimpleNamespace(buffer=SimpleNamespace(write=write)),
        ),
    }
    return Interpreter(modules, files or {}, lambda: None).load(name)
