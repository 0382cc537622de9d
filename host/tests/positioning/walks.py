"""Made-up ranges, with the truth that they came from."""

import csv
import itertools
import math
import random

from click.testing import CliRunner

from psds.cli import psds
from psds.core.ranges import Range

BOX = dict(enumerate(itertools.product((0.0, 8.0), (0.0, 6.0), (0.3, 2.7)), 1))
CEILING = {1: (0, 0, 2.5), 2: (8, 0, 2.5), 3: (8, 6, 2.5), 4: (0, 6, 2.5)}
TAG = 20


def circle(time_s):
    return 4 + 2 * math.cos(time_s / 2), 3 + 2 * math.sin(time_s / 2), 1.0


def ranged(time_s, a, b, distance_m):
    return Range(time_s, a, b, "ok", "psds-fit", 4, distance_m)


def walk(anchors=BOX, path=circle, seconds=8, error=lambda time_s, anchor: 0.0, tag=TAG, rate_hz=50):
    """The anchors take turns, with 2 cm of noise and `error` on top."""
    noise = random.Random(tag)
    turns = zip((at / rate_hz for at in range(round(seconds * rate_hz))), itertools.cycle(anchors), strict=False)
    return [
        ranged(time_s, anchor, tag, math.dist(path(time_s), anchors[anchor]) + noise.gauss(error(time_s, anchor), 0.02))
        for time_s, anchor in turns
    ]


def between(anchors, pairs=None, error=lambda a, b: 0.0):
    noise = random.Random(1)
    return [
        ranged(0.0, a, b, math.dist(anchors[a], anchors[b]) + noise.gauss(error(a, b), 0.01))
        for a, b in pairs or itertools.combinations(anchors, 2)
        for _ in range(9)
    ]


def write_table(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def write_anchors(path, anchors):
    return write_table(path, ("address", "x_m", "y_m", "z_m"), [(at, *point) for at, point in anchors.items()])


def run(*arguments, **options):
    return CliRunner().invoke(psds, [str(each) for each in arguments], catch_exceptions=False, **options)


def rows_of(text):
    return list(csv.DictReader(text.splitlines()))


def point_of(row):
    return [float(row[name]) for name in ("x_m", "y_m", "z_m")]
