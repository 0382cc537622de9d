"""Signal levels and the clock offset, from a receiver's raw diagnostics."""

import math
from typing import Any, NamedTuple

from psds.core.radio import CENTRE_MHZ, RadioSettings

_LEVEL_OFFSET_DB = {16: 113.77, 64: 121.74}


class Reading(NamedTuple):
    """What a receiver made of one frame."""

    rx_dbm: float | None = None
    first_path_dbm: float | None = None
    offset_ppm: float | None = None  # positive when the sender runs fast


def reading(raw: Any, radio: RadioSettings) -> Reading:
    """User Manual 4.7 and 7.2.40.11."""
    if not raw["preamble_count"]:
        return Reading()
    scale_db = 20 * math.log10(raw["preamble_count"]) + _LEVEL_OFFSET_DB[radio.prf_mhz]
    total = raw["channel_power"] << 17
    first = raw["first_path_1"] ** 2 + raw["first_path_2"] ** 2 + raw["first_path_3"] ** 2
    counts = (raw["carrier_integrator"] + (1 << 20)) % (1 << 21) - (1 << 20)
    slow = radio.data_rate_kbps == 110
    hz_per_count = 998.4e6 / (2 * (8192 if slow else 1024) * 2**17)
    return Reading(
        10 * math.log10(total) - scale_db if total else None,
        10 * math.log10(first) - scale_db if first else None,
        # At 110 kb/s the 21 bits end at 75 ppm on channel 5, and a reading near the end may have wrapped.
        None if slow and abs(counts) > 3 << 18 else -counts * hz_per_count / CENTRE_MHZ[radio.channel],
    )
