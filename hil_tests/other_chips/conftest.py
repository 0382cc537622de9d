"""The tests in this folder are borrowed, and run with other radios. `make test-long` runs all their cases."""

import collections
import itertools
import zlib
from pathlib import Path

import pytest

from psds.sim.scene import scene_from_url

NETWORKS = {"dw3000": ("dw3000",), "mixed": ("dw1000", "dw3000"), "mixed-back": ("dw3000", "dw1000")}
_ONE_IN = 6


@pytest.fixture(params=NETWORKS)
def sim_url(request, sim_url):
    """The usual fixture, with the chips dealt to the nodes in turn."""

    def make(*nodes, **parameters):
        count = len(scene_from_url(sim_url(*nodes, **parameters)).nodes)
        chips = itertools.islice(itertools.cycle(NETWORKS[request.param]), count)
        return sim_url(*nodes, **parameters, chip=",".join(chips))

    return make


def pytest_collection_modifyitems(config, items):
    """Without --long, each test keeps a fixed share of its cases, and at least one for each kind of fault."""
    if config.getoption("long") or config.getoption("keyword"):
        return
    by_test = collections.defaultdict(list)
    for item in items:
        if item.path.parent == Path(__file__).parent:
            by_test[item.path, item.originalname].append(item)
    left_out = set()
    for cases in by_test.values():
        cases.sort(key=lambda item: zlib.crc32(item.name.encode()))
        first_of_kind = {
            case.callspec.params.get("kind"): case for case in reversed(cases) if hasattr(case, "callspec")
        }
        left_out.update({*cases[-(-len(cases) // _ONE_IN) :]} - {*first_of_kind.values()})
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]
