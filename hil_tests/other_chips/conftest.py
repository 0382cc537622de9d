"""The tests in this folder are borrowed, and run with other radios. Without --long, a fixed sample of them runs."""

import itertools
import zlib
from pathlib import Path

import pytest

from psds.sim.scene import scene_from_url

NETWORKS = {"dw3000": ("dw3000",), "mixed": ("dw1000", "dw3000"), "mixed-back": ("dw3000", "dw1000")}
_ONE_IN = 25


@pytest.fixture(params=NETWORKS)
def sim_url(request, sim_url):
    """The usual fixture, with the chips dealt to the nodes in turn."""

    def make(*nodes, **parameters):
        count = len(scene_from_url(sim_url(*nodes, **parameters)).nodes)
        chips = itertools.islice(itertools.cycle(NETWORKS[request.param]), count)
        return sim_url(*nodes, **parameters, chip=",".join(chips))

    return make


def pytest_collection_modifyitems(config, items):
    def is_left_out(item):
        return item.path.parent == Path(__file__).parent and zlib.crc32(item.name.encode()) % _ONE_IN > 0

    if not config.getoption("long") and not config.getoption("keyword"):
        config.hook.pytest_deselected(items=[item for item in items if is_left_out(item)])
        items[:] = [item for item in items if not is_left_out(item)]
