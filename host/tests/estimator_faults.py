"""Modelled links under a random mix of faults, for the estimators' benchmark and tests."""

import random

from psds.core.ticks import TICKS_PER_S, wrap
from psds.estimators import Estimator
from psds.study.model import ModelClock, ModelLink, evenly

RUN = 250


def random_clock(chance, ppm=None):
    ppm = chance.uniform(-40, 40) if ppm is None else ppm
    return ModelClock(ppm, chance.choice((0, 0, 0.1)), chance.getrandbits(40))


def spoil(frames, earlier, chance, spacing_s):
    """A tenth of the frames are lost, and one in fifty is glitched, repeated or left over from the last exchange."""
    for frame, old in zip(frames, earlier or frames, strict=True):
        draw = chance.random()
        glitch = round(chance.choice((-1, 1)) * 2 ** chance.uniform(0, 40))
        if draw < 0.1:
            yield frame._replace(rx_ticks=None)
        elif draw < 0.11:
            yield frame._replace(rx_ticks=wrap(frame.rx_ticks + glitch))
        elif draw < 0.114:
            yield frame._replace(tx_ticks=wrap(frame.tx_ticks + glitch))
        elif draw < 0.117:
            yield frame._replace(rx_ticks=wrap(frame.rx_ticks + round(spacing_s / 2 * TICKS_PER_S)))
        elif draw < 0.12:
            yield frame._replace(tx_ticks=old.tx_ticks)
        else:
            yield frame


def errors_m(count, faults, seed=1):
    """psds-fit's error in each exchange, or None where it gave no distance."""
    chance = random.Random(seed)
    for _ in range(count // RUN):
        n = chance.choice((1, 2, 3, 4, chance.randint(1, 16), chance.randint(1, 16)))
        spacing_s = chance.choice((0.0004, 0.0004, 0.003, 0.025))
        period_s = max(chance.choice((0.002, 0.1, 0.1, 1.0)), spacing_s * (2 * n + 3))
        clocks = random_clock(chance), random_clock(chance)
        link = ModelLink(chance.uniform(0.1, 100), chance.choice((0, 2)), 0.04, *clocks, chance)
        estimator, earlier = Estimator("psds-fit"), ()
        for at in range(RUN):
            times_s = evenly(at * period_s, n, spacing_s)
            exchange = link.exchange(times_s)
            frames = exchange.frames
            if faults and chance.random() < 0.01:  # a reboot at any step, which the epoch does not tell
                link.responder = random_clock(chance, link.responder.ppm + chance.gauss(0, 1))
                step = chance.randrange(len(frames))
                frames = frames[:step] + link.exchange(times_s).frames[step:]
            seen = tuple(spoil(frames, earlier, chance, spacing_s)) if faults else frames
            row, earlier = estimator.estimate(exchange._replace(frames=seen)), frames
            yield None if row.distance_m is None else row.distance_m - link.distance_at(row.time_s)
