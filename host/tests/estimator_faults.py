"""Modelled links under a random mix of faults, for the estimators' benchmark and tests."""

import random
from functools import partial

from psds.core.exchange import Exchange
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


def share(link, start_s, n, spacing_s=0.0004, place=0, count=8):
    """What one of `count` responders has of a broadcast round."""
    times_s = [
        start_s + (half * (n + count) + at + place * (at == n)) * spacing_s for half in (0, 1) for at in range(n + 1)
    ]
    frames = tuple(map(link.frame, 2 * ([True] * n + [False]), times_s))
    return Exchange((times_s[0] + times_s[-1]) / 2, 1, 2, "ok", n, frames)


def errors_m(count, faults, seed=1, rounds=False):
    """psds-fit's error in each exchange, or None where it gave no distance."""
    chance = random.Random(seed)
    for _ in range(count // RUN):
        n = chance.choice((1, 2, 3, 4, chance.randint(1, 16), chance.randint(1, 16)))
        spacing_s = chance.choice((0.0004, 0.0004, 0.003, 0.025))
        period_s = max(chance.choice((0.002, 0.1, 0.1, 1.0)), spacing_s * (2 * n + 3))
        clocks = random_clock(chance), random_clock(chance)
        link = ModelLink(chance.uniform(0.1, 100), chance.choice((0, 2)), 0.04, *clocks, chance)
        estimator, earlier = Estimator("psds-fit"), ()
        if rounds:
            n, responders = min(n, 8), chance.randint(1, 8)
            place, period_s = chance.randrange(responders), max(period_s, spacing_s * 2 * (n + responders))
        for at in range(RUN):
            if rounds:
                measure = partial(share, link, at * period_s, n, spacing_s, place, responders)
            else:
                measure = partial(link.exchange, evenly(at * period_s, n, spacing_s))
            exchange = measure()
            frames = exchange.frames
            if faults and chance.random() < 0.01:  # a reboot at any step, which the epoch does not tell
                link.responder = random_clock(chance, link.responder.ppm + chance.gauss(0, 1))
                step = chance.randrange(len(frames))
                frames = frames[:step] + measure().frames[step:]
            seen = tuple(spoil(frames, earlier, chance, spacing_s)) if faults else frames
            row, earlier = estimator.estimate(exchange._replace(frames=seen)), frames
            yield None if row.distance_m is None else row.distance_m - link.distance_at(row.time_s)
