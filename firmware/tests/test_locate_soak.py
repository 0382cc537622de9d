"""Under any fault, an `ok` position is within five times its `std_m`. `--long` runs more seeds."""

import math
from random import Random

import pytest

from firmware.tests.programs import world_of
from firmware.tests.rooms import anchor, positions, room, tag

TAG = 21
DURATION_S = 2.4
FAULTS = ("loss", "restart", "blocked", "twin", "misplaced", "bad_stamps")


def spoil(kind, anchors, random):
    """Changes the anchors, and gives the scene's faults."""
    victim = random.choice(anchors)
    address, (x_m, y_m, z_m) = victim["address"], victim["position"]
    if kind == "twin":
        anchors.append(anchor(address, (random.uniform(0, 10), random.uniform(0, 8), 2), on_at_s=0.1, boot_s=0.7))
    elif kind == "misplaced":
        angle, size_m = random.uniform(0, math.tau), random.uniform(0.3, 4)
        victim["stored_position"] = [x_m + size_m * math.cos(angle), y_m + size_m * math.sin(angle), z_m]
    elif kind == "restart":
        return [{"kind": "reboot", "node": address, "at_s": random.uniform(0.5, 0.8)}]
    elif kind == "blocked":
        return [{"kind": "blocked", "node": address, "at_s": 0.7, "duration_s": 9.0}]
    elif kind == "bad_stamps":
        return [
            {"kind": "bad_stamp", "node": random.choice((address, TAG)), "at_s": 0.5 + 0.11 * at, "amount": ticks}
            for at in range(16)
            for ticks in [random.randrange(50, 2000)]
        ]
    return []


@pytest.mark.parametrize("listen", [False, True])
@pytest.mark.parametrize("kind", FAULTS)
def test_no_position_is_far_off_for_its_stated_error(tmp_path, request, kind, listen):
    long = request.config.getoption("--long", False)
    if not long and (FAULTS.index(kind) + listen) % 3:
        pytest.skip("runs with --long")
    for seed in range(4 if long else 1):
        random = Random(f"{kind} {seed}")
        anchors, place = room(10 if listen else 0), (random.uniform(1, 9), random.uniform(1, 7), 1.0)
        faults = spoil(kind, anchors, random)
        nodes = *anchors, tag(tmp_path, TAG, place, None if seed % 2 else 1.0, listen)
        with world_of(tmp_path, *nodes, faults=faults, seed=seed, loss=0.05 * (kind == "loss")) as world:
            world.run(DURATION_S if long else DURATION_S / 2 + listen / 2)
            found = positions(world, TAG)
        assert len(found) >= 2, seed
        assert max(math.dist(each[1:4], place) / each.std_m for each in found) < 5, seed
