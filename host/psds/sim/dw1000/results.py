"""What a received frame leaves in the registers: data, stamp, clock offset and diagnostics."""

from math import exp, floor, log1p, sqrt
from struct import pack_into
from typing import TYPE_CHECKING

from psds.sim import propagation
from psds.sim.dw1000.counter import MASK, TICKS_PER_PS
from psds.sim.dw1000.tuning import PREAMBLE_SYMBOLS
from psds.sim.phy import CENTRE_MHZ, Transmission

if TYPE_CHECKING:
    from psds.sim.dw1000.chip import Chip

TICKS_PER_M = propagation.PS_PER_M * TICKS_PER_PS
CARRIER_NOISE_PPM = 0.2
LEVEL_NOISE_DB = 0.3
CLEAR_FIRST_PATH_DB = 2.0  # how far the first path lies under the total with a line of sight
FIRST_PATH_TAP = 745
_RATE_FIELDS = {110: 0, 850: 1, 6800: 2}
_PREAMBLE_FIELDS = {symbols: field for field, symbols in PREAMBLE_SYMBOLS.items()}
_SFD_SHARE = {(False, 8): 5, (False, 64): 64, (True, 8): 10, (True, 16): 18, (True, 64): 82}
_MAX_ACCUMULATED = 4000
_FULL_POWER = 60_000 * 2**17  # the accumulator stops before CIR_PWR overflows


def estimated_level_dbm(prf_mhz: int, level_dbm: float) -> float:
    """The chip's estimate follows a weak signal and flattens above a knee."""
    knee_dbm, slope = (-88.0, 0.29) if prf_mhz == 16 else (-81.0, 0.19)
    excess_db = 1.2 * log1p(exp(min((level_dbm - knee_dbm) / 1.2, 100.0)))
    return level_dbm - 0.5 - (1 - slope) * excess_db


def store_frame(chip: "Chip", signal: Transmission, frame: bytes, accumulated: int = 0) -> None:
    mode = signal.mode
    preamble = _PREAMBLE_FIELDS[mode.preamble_symbols]
    info = len(frame) & 0x3FF | preamble >> 2 << 11 | _RATE_FIELDS[mode.rate_kbps] << 13 | signal.ranging << 15
    info |= (1 if mode.prf_mhz == 16 else 2) << 16 | (preamble & 3) << 18 | accumulated << 20
    chip.files[0x10][:] = info.to_bytes(4, "little")
    chip.files[0x11][: min(len(frame), 1024)] = frame[:1024]


def store_stamp(chip: "Chip", signal: Transmission, path_m: float, error_ticks: float, dither: float) -> None:
    """The only rounding of a time. `dither`, spread evenly over [0, 1), keeps it out of the mean."""
    count, fraction = chip.counter.phase(signal.rmarker_ps)
    flight_ticks = signal.rmarker_rest_ps * TICKS_PER_PS + path_m * TICKS_PER_M
    flight_ticks *= 1 + chip.counter.ppm_at(signal.rmarker_ps) * 1e-6
    arrival = count + floor(fraction + flight_ticks + chip.antenna_delay_ticks + error_ticks + dither)
    lde, times = chip.files[0x2E], chip.files[0x15]
    times[0:5] = ((arrival - lde[0x1804] - (lde[0x1805] << 8)) & MASK).to_bytes(5, "little")
    times[9:14] = (arrival & MASK & ~0x1FF).to_bytes(5, "little")
    pack_into("<H", times, 5, FIRST_PATH_TAP * 64 + (arrival & 0x1FF) - 256)


def store_quality(chip: "Chip", signal: Transmission, level_dbm: float, first_path_db: float, symbols: int) -> int:
    """Diagnostics for a frame of which so many preamble symbols were accumulated. Returns RXPACC."""
    air, files, mode = chip.air, chip.files, signal.mode
    offset_ppm = signal.ppm - chip.counter.ppm_at(signal.rmarker_ps)
    estimate_dbm = estimated_level_dbm(mode.prf_mhz, level_dbm)
    if air.noise:
        offset_ppm += air.random.gauss(0.0, CARRIER_NOISE_PPM * air.noise)
        estimate_dbm += air.random.gauss(0.0, LEVEL_NOISE_DB * air.noise)
    samples = 8192 if mode.rate_kbps == 110 else 1024
    integrator = round(-offset_ppm * CENTRE_MHZ[mode.channel] * samples * 2**18 / 998.4e6)
    files[0x27][0x28:0x2B] = (integrator & 0x1FFFFF).to_bytes(3, "little")
    interval = 0x01F00000 if mode.prf_mhz == 16 else 0x01FC0000
    files[0x13][:] = interval.to_bytes(4, "little")
    files[0x14][:] = (round(offset_ppm * 1e-6 * interval) & 0x7FFFF).to_bytes(5, "little")

    # Until the accumulator saturates the two counts agree, and both include the SFD's share.
    unsaturated = symbols + _SFD_SHARE[mode.decawave_sfd, mode.sfd_symbols]
    gain = 10 ** ((estimate_dbm + (113.77 if mode.prf_mhz == 16 else 121.74)) / 10)
    count = min(symbols, _MAX_ACCUMULATED, int(sqrt(_FULL_POWER / gain)))
    pack_into("<H", files[0x27], 0x2C, unsaturated)

    power = count * count * gain
    amplitude = sqrt(power * 10 ** (-(CLEAR_FIRST_PATH_DB + first_path_db) / 10) / 3)
    noise = round(4 * sqrt(count))
    pack_into("<4H", files[0x12], 0, noise, round(amplitude * 1.1), round(amplitude), round(power / 2**17))
    pack_into("<H", files[0x15], 7, round(amplitude * 0.889))
    peak = round(amplitude * 1.1 * 10 ** (first_path_db / 30))
    pack_into("<H", files[0x2E], 0, noise * (files[0x2E][0x806] & 0x1F))
    pack_into("<2H", files[0x2E], 0x1000, FIRST_PATH_TAP + 2 + round(first_path_db), peak)
    return unsaturated if count == symbols else count
