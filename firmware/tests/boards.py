"""The firmware on simulated boards, with its modules within reach."""

from contextlib import contextmanager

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
