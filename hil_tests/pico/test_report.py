"""The bench's comparison with its targets, and the flash-cache model. These need no MicroPython image."""

from collections import Counter
from dataclasses import replace

import pytest
from rp2040py.memory_map import FLASH_START_ADDRESS, RAM_START_ADDRESS

from hil_tests.pico.flash_cache import FlashCache
from hil_tests.pico.report import CASES, MOST_HEAP_BYTES, Figures, checks

GOOD = Figures(252, 1032, 446, [0.03, -0.02, 0.0], Counter(), 0, 0, 114_000, [], 125)


@pytest.mark.parametrize(
    ("change", "missed"),
    [
        ({}, []),
        ({"ranges_per_s": 250}, ["ranges a second"]),
        ({"errors_m": [-0.03, -0.03]}, ["mean error"]),
        ({"errors_m": [-0.2, 0.1, 0.1]}, ["worst error"]),
        ({"failures": Counter(timeout=1)}, ["failed exchanges"]),
        ({"alloc_bytes": 0.1}, ["allocation"]),
        ({"collections": 1}, ["garbage collections"]),
        ({"heap_bytes": MOST_HEAP_BYTES + 1}, ["heap in use"]),
    ],
)
def test_each_figure_can_miss_its_target(change, missed):
    compared = checks(replace(GOOD, **change), CASES["n1"].least_per_s["dw1000"])
    assert [check.name for check in compared if not check.met] == missed


@pytest.mark.parametrize(
    ("offsets", "misses"),
    [
        ([0, 4, 7, 8], 2),
        ([*range(0, 16384, 4)] * 2, 2048),
        ([0, 8192, 0, 16384, 0], 3),
        ([0, 8192, 16384, 0], 4),
        ([RAM_START_ADDRESS - FLASH_START_ADDRESS], 0),
    ],
)
def test_the_flash_cache_keeps_the_two_latest_lines_of_each_set(offsets, misses):
    cache = FlashCache()
    read = cache.watching(lambda address: address - FLASH_START_ADDRESS)
    assert [read(FLASH_START_ADDRESS + offset) for offset in offsets] == offsets
    assert cache.misses == misses
