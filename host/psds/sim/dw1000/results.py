"""What a received frame leaves in the registers: data, timestamp, clock offset and diagnostics."""

from math import exp, log1p, sqrt
from struct import pack_into

from psds.sim.phy import Mode, Transmission
from psds.sim.transceiver.counter import MASK
from psds.sim.transceiver.measurement import (
    CLEAR_FIRST_PATH_DB,
    FIRST_PATH_TAP,
    Quality,
    carrier_integrator,
    first_path_index,
)
from psds.sim.transceiver.settings import PREAMBLE_SYMBOLS

_RATE_FIELDS = {110: 0, 850: 1, 6800: 2}
_PREAMBLE_FIELDS = {symbols: field for field, symbols in PREAMBLE_SYMBOLS.items()}
_SFD_SHARE = {"standard": {8: 5, 64: 64}, "decawave": {8: 10, 16: 18, 64: 82}}
_MAX_ACCUMULATED = 4000
_FULL_POWER = 60_000 * 2**17  # the accumulator stops before CIR_PWR overflows


def estimated_level_dbm(prf_mhz: int, level_dbm: float) -> float:
    """The chip's estimate follows a weak signal and flattens above a knee."""
    knee_dbm, slope = (-88.0, 0.29) if prf_mhz == 16 else (-81.0, 0.19)
    excess_db = 1.2 * log1p(exp(min((level_dbm - knee_dbm) / 1.2, 100.0)))
    return level_dbm - 0.5 - (1 - slope) * excess_db


def store_frame(files: list[bytearray], signal: Transmission, frame: bytes, accumulated: int) -> None:
    mode = signal.mode
    preamble = _PREAMBLE_FIELDS.get(mode.preamble_symbols, 0)  # a DW3000 has more lengths
    info = len(frame) & 0x3FF | preamble >> 2 << 11 | _RATE_FIELDS[mode.rate_kbps] << 13 | signal.ranging << 15
    info |= (1 if mode.prf_mhz == 16 else 2) << 16 | (preamble & 3) << 18 | accumulated << 20
    files[0x10][:] = info.to_bytes(4, "little")
    files[0x11][: min(len(frame), 1024)] = frame[:1024]


def store_stamp(files: list[bytearray], arrival: int) -> None:
    lde, times = files[0x2E], files[0x15]
    times[0:5] = ((arrival - lde[0x1804] - (lde[0x1805] << 8)) & MASK).to_bytes(5, "little")
    times[9:14] = (arrival & MASK & ~0x1FF).to_bytes(5, "little")
    pack_into("<H", times, 5, first_path_index(arrival))


def store_quality(files: list[bytearray], mode: Mode, quality: Quality) -> int:
    """Returns RXPACC."""
    level_dbm, level_error_db, blocked_db, offset_ppm, symbols = quality
    files[0x27][0x28:0x2B] = carrier_integrator(mode, -offset_ppm)
    interval = 0x01F00000 if mode.prf_mhz == 16 else 0x01FC0000
    files[0x13][:] = interval.to_bytes(4, "little")
    files[0x14][:] = (round(offset_ppm * 1e-6 * interval) & 0x7FFFF).to_bytes(5, "little")

    # Until the accumulator saturates the two counts agree, and both include the SFD's share.
    unsaturated = symbols + _SFD_SHARE[mode.sfd][mode.sfd_symbols]
    estimate_dbm = estimated_level_dbm(mode.prf_mhz, level_dbm) + level_error_db
    gain = 10 ** ((estimate_dbm + (113.77 if mode.prf_mhz == 16 else 121.74)) / 10)
    count = min(symbols, _MAX_ACCUMULATED, int(sqrt(_FULL_POWER / gain)))
    pack_into("<H", files[0x27], 0x2C, unsaturated)

    power = count * count * gain
    amplitude = sqrt(power * 10 ** (-(CLEAR_FIRST_PATH_DB + blocked_db) / 10) / 3)
    noise = round(4 * sqrt(count))
    pack_into("<4H", files[0x12], 0, noise, round(amplitude * 1.1), round(amplitude), round(power / 2**17))
    pack_into("<H", files[0x15], 7, round(amplitude * 0.889))
    peak = round(amplitude * 1.1 * 10 ** (blocked_db / 30))
    pack_into("<H", files[0x2E], 0, noise * (files[0x2E][0x806] & 0x1F))
    pack_into("<2H", files[0x2E], 0x1000, FIRST_PATH_TAP + 2 + round(blocked_db), peak)
    return unsaturated if count == symbols else count
