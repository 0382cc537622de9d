"""The board's integer arithmetic, against least squares in floats."""

from random import Random

import numpy as np
import pytest

from firmware.tests.boards import unwired
from psds.core.ticks import M_PER_TICK
from psds_protocol import fields

TICKS_PER_UUS = 65536


@pytest.fixture(scope="module")
def distance():
    return unwired("ranging.distance")


def a_round(random, n, step_uus, flight):
    """The bytes of a Round with one responder, and the flight that fits its stamps best."""
    rate, start, offset = random.uniform(-150e-6, 150e-6), random.getrandbits(40), random.getrandbits(40)
    half = (n + 1) * step_uus * TICKS_PER_UUS
    sent = [second * half + i * step_uus * TICKS_PER_UUS for second in range(2) for i in range(n)]
    heard = [round((time + flight) * (1 + rate) + random.gauss(0, 4)) for time in sent]
    answers = [heard[n - 1] + step_uus * TICKS_PER_UUS + second * half for second in range(2)]
    back = [round(time / (1 + rate) + flight + random.gauss(0, 4)) for time in answers]

    def stamps(zero, times):
        return b"".join(((zero + time) % 2**40).to_bytes(5, "little") for time in times)

    head = bytes((1, 0, 0, n, 1)) + step_uus.to_bytes(2, "little") + bytes(8) + stamps(start, [0])
    share = bytes(3) + stamps(start, back) + bytes(19) + stamps(offset, answers[:1] + heard)
    rows = [(1, ours / half, 1, theirs - ours) for ours, theirs in zip(sent, heard, strict=True)]
    rows += [(-1, ours / half, 1, theirs - ours) for ours, theirs in zip(back, answers, strict=True)]
    fitted = np.linalg.lstsq(np.array(rows)[:, :3], np.array(rows)[:, 3])[0][0]
    return bytearray(head + share), fitted / (1 + rate / 2)


@pytest.mark.parametrize("step_uus", [500, 3000, 25_000])
def test_it_is_right_to_a_millimetre_at_any_pace_distance_and_clock_offset(distance, step_uus):
    random = Random(step_uus)
    for _ in range(60):
        n, flight = random.randint(1, fields.MAX_ROUND_N), random.choice((2, 30, 900)) / M_PER_TICK
        whole, expected = a_round(random, n, step_uus, flight)
        found_mm = distance.to_mm(distance.flight_in_round(whole, 0, distance.Scatter()))
        assert found_mm == pytest.approx(1000 * expected * M_PER_TICK, abs=1.5 if step_uus < 25_000 else 5)


def test_random_stamps_give_no_distance_and_no_error(distance):
    random = Random(1)
    for _ in range(300):
        n = random.randint(1, fields.MAX_ROUND_N)
        whole, _ = a_round(random, n, 700, 1000)
        whole[15:] = random.randbytes(len(whole) - 15)
        assert distance.flight_in_round(whole, 0, distance.Scatter()) in ("implausible", "inconsistent")
        ours, theirs = bytearray(random.randbytes(114)), bytearray(random.randbytes(114))
        ours[0] = 2 * n
        assert distance.flight_of_pair(ours, theirs, 0, 700, distance.Scatter()) in ("implausible", "inconsistent")
