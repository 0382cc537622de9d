"""Signal levels and the clock offset, from a receiver's raw diagnostics."""

import math
from typing import Any, NamedTuple

from psds.core.radio import CENTRE_MHZ, RadioSettings

# `preamble_count` has a DW3000's mark and its receiver's gain step above the 12 bits of the count.
_IS_DW3000, _SYMBOLS = 0x8000, 0x0FFF


class _Formula(NamedTuple):
    """The constants in section 4.7 of a chip's User Manual, and the sign of its carrier integrator."""

    offset_db: dict[int, float]  # by PRF
    power_shift: int
    gain_step_db: float
    carrier_sign: int  # when the sender runs fast


_DW1000 = _Formula({16: 113.77, 64: 121.74}, power_shift=17, gain_step_db=0.0, carrier_sign=-1)
# The DW3000's manual repeats the DW1000's sign, but logs from real chips have the opposite one.
_DW3000 = _Formula({16: 113.8, 64: 121.7}, power_shift=21, gain_step_db=6.0, carrier_sign=1)


class Reading(NamedTuple):
    """What a receiver made of one frame."""

    rx_dbm: float | None = None
    first_path_dbm: float | None = None
    offset_ppm: float | None = None  # positive when the sender runs fast


def receiver_chip(raw: Any) -> str | None:
    """Which chip took these diagnostics, if it took any."""
    return (
        None if not raw["preamble_count"] & _SYMBOLS else "dw3000" if raw["preamble_count"] & _IS_DW3000 else "dw1000"
    )


def reading(raw: Any, radio: RadioSettings) -> Reading:
    """By the formulas of the chip that received the frame, which the diagnostics name themselves."""
    symbols = raw["preamble_count"] & _SYMBOLS
    if not symbols:
        return Reading()
    formula = _DW3000 if raw["preamble_count"] & _IS_DW3000 else _DW1000
    gain_steps = raw["preamble_count"] >> 12 & 7
    scale_db = 20 * math.log10(symbols) + formula.offset_db[radio.prf_mhz] - formula.gain_step_db * gain_steps
    total = raw["channel_power"] << formula.power_shift
    first = raw["first_path_1"] ** 2 + raw["first_path_2"] ** 2 + raw["first_path_3"] ** 2
    return Reading(
        10 * math.log10(total) - scale_db if total else None,
        10 * math.log10(first) - scale_db if first else None,
        _offset_ppm(raw["carrier_integrator"], formula.carrier_sign, radio),
    )


def _offset_ppm(carrier_integrator: int, sign: int, radio: RadioSettings) -> float | None:
    """The integrator has the same scale on both chips (DW1000 User Manual 7.2.40.11)."""
    counts = (carrier_integrator + (1 << 20)) % (1 << 21) - (1 << 20)
    slow = radio.data_rate_kbps == 110
    # At 110 kb/s the 21 bits end at 75 ppm on channel 5, and a reading near the end may have wrapped.
    if slow and abs(counts) > 3 << 18:
        return None
    hz_per_count = 998.4e6 / (2 * (8192 if slow else 1024) * 2**17)
    return sign * counts * hz_per_count / CENTRE_MHZ[radio.channel]
