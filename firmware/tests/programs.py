"""Users' programs on simulated boards."""

import textwrap
from contextlib import closing, contextmanager
from dataclasses import replace

from hil_tests.scenes import node, scene_file
from psds.sim.scene import load_scene
from psds.sim.world import World

_HEAD = "import time\nfrom psds_node import Node\nnode = Node()\n"


def running(folder, address, x_m, program, **more):
    """A scene's node whose program has `node` and `time` at hand."""
    path = folder / f"app{address}.py"
    path.write_text(_HEAD + textwrap.dedent(program))
    return node(address, x_m, main=path.name, **more)


@contextmanager
def world_of(folder, *nodes, faults=(), **changes):
    scene = load_scene(scene_file(folder, *nodes, faults=faults))
    with closing(World(replace(scene, realtime=False, **changes))) as world:
        yield world


def variables(world, address):
    return world.board(address).firmware.main
