"""What a receiver learns from a frame, before a chip puts it into registers of its own form."""

from math import floor
from typing import TYPE_CHECKING, NamedTuple

from psds.sim import propagation
from psds.sim.phy import CENTRE_MHZ, Mode, Transmission
from psds.sim.transceiver.counter import TICKS_PER_PS

if TYPE_CHECKING:
    from psds.sim.transceiver.chip import Transceiver

TICKS_PER_M = propagation.PS_PER_M * TICKS_PER_PS
CARRIER_NOISE_PPM = 0.2
LEVEL_NOISE_DB = 0.3
CLEAR_FIRST_PATH_DB = 2.0  # how far the first path lies under the total with a line of sight
FIRST_PATH_TAP = 745
_BLANK_DB = -200.0


class Quality(NamedTuple):
    level_dbm: float  # the true level
    level_error_db: float  # the scatter of this estimate
    blocked_db: float  # how much a blocked path has weakened the first path
    offset_ppm: float  # positive when the sender's clock is faster
    symbols: int  # of the preamble, accumulated


def measure_quality(
    chip: "Transceiver", signal: Transmission, level_dbm: float, blocked_db: float, symbols: int
) -> Quality:
    air = chip.air
    offset_ppm = signal.ppm - chip.counter.ppm_at(signal.rmarker_ps)
    error_db = 0.0
    if air.noise:
        offset_ppm += air.random.gauss(0.0, CARRIER_NOISE_PPM * air.noise)
        error_db = air.random.gauss(0.0, LEVEL_NOISE_DB * air.noise)
    error_db += _BLANK_DB if chip.blank_levels else chip.level_error_db
    return Quality(level_dbm, error_db, blocked_db - chip.first_path_error_db, offset_ppm * chip.carrier_scale, symbols)


def carrier_integrator(mode: Mode, offset_ppm: float) -> bytes:
    """In 21 bits, with the sign of `offset_ppm`. The two chips take that offset in opposite directions."""
    samples = 8192 if mode.rate_kbps == 110 else 1024
    count = round(offset_ppm * CENTRE_MHZ[mode.channel] * samples * 2**18 / 998.4e6)
    return (count & 0x1FFFFF).to_bytes(3, "little")


def arrival_ticks(chip: "Transceiver", signal: Transmission, path_m: float, error_ticks: float, dither: float) -> int:
    """The only rounding of a time. `dither`, spread evenly over [0, 1), keeps it out of the mean."""
    count, fraction = chip.counter.phase(signal.rmarker_ps)
    flight_ticks = signal.rmarker_rest_ps * TICKS_PER_PS + path_m * TICKS_PER_M
    flight_ticks *= 1 + chip.counter.ppm_at(signal.rmarker_ps) * 1e-6
    return count + floor(fraction + flight_ticks + chip.antenna_delay_ticks + error_ticks + dither)


def first_path_index(arrival: int) -> int:
    """In taps of the impulse response, with six bits of fraction."""
    return FIRST_PATH_TAP * 64 + (arrival & 0x1FF) - 256
