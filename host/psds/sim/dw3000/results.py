"""What a received frame leaves in the registers: data, timestamp, clock offset and diagnostics."""

from math import ceil, sqrt
from struct import pack_into

from psds.sim.dw3000.registers import MINDIAG, RX_TUNE_EN
from psds.sim.phy import Mode, Transmission
from psds.sim.transceiver.counter import MASK
from psds.sim.transceiver.measurement import (
    CLEAR_FIRST_PATH_DB,
    FIRST_PATH_TAP,
    Quality,
    carrier_integrator,
    first_path_index,
)

FIRST_GAIN_STEP_DBM = -80.0  # our choice: no source says at which levels the gain steps down
GAIN_STEP_DB, MAX_GAIN_STEPS = 6.0, 6
_MAX_ACCUMULATED = 4000
_FULL_POWER = 120_000 * 2**21  # the accumulator stops before the channel power overflows


def store_frame(files: list[bytearray], signal: Transmission, frame: bytes, accumulated: int) -> None:
    mode = signal.mode
    info = len(frame) & 0x3FF | (mode.rate_kbps == 6800) << 13 | signal.ranging << 15
    pack_into("<I", files[0x00], 0x4C, info | (1 if mode.prf_mhz == 16 else 2) << 16 | accumulated << 20)
    files[0x12][: min(len(frame), 1024)] = frame[:1024]


def store_stamp(files: list[bytearray], arrival: int, sts_arrival: int | None) -> None:
    main, cia, settings = files[0x00], files[0x0C], files[0x0E]
    delay = settings[0] | settings[1] << 8
    main[0x64:0x69] = cia[0x00:0x05] = ((arrival - delay) & MASK).to_bytes(5, "little")
    if sts_arrival is not None:
        main[0x64:0x69] = cia[0x08:0x0D] = ((sts_arrival - delay) & MASK).to_bytes(5, "little")
    pack_into("<I", main, 0x70, (arrival & MASK & ~0x1FF) >> 8)
    if not settings[2] & MINDIAG:
        pack_into("<H", cia, 0x48, first_path_index(arrival))


def store_quality(files: list[bytearray], mode: Mode, quality: Quality, runs_cia: bool) -> int:
    """Returns RXPACC."""
    level_dbm, level_error_db, blocked_db, offset_ppm, symbols = quality
    files[0x06][0x29:0x2C] = carrier_integrator(mode, offset_ppm)
    steps = 0
    if files[0x03][0x18] & RX_TUNE_EN:
        steps = min(max(ceil((level_dbm - FIRST_GAIN_STEP_DBM) / GAIN_STEP_DB), 0), MAX_GAIN_STEPS)
    files[0x03][0x63] = steps << 4
    gain = 10 ** ((level_dbm + level_error_db - GAIN_STEP_DB * steps + (113.8 if mode.prf_mhz == 16 else 121.7)) / 10)
    count = min(symbols, _MAX_ACCUMULATED, int(sqrt(_FULL_POWER / gain)))
    if runs_cia:
        pack_into("<H", files[0x0C], 0x20, round(offset_ppm * 1e-6 * 2**26) & 0x1FFF)
        if not files[0x0E][2] & MINDIAG:
            _store_levels(files[0x0C], count * count * gain, count, blocked_db)
    return min(symbols + mode.sfd_symbols, _MAX_ACCUMULATED)  # unlike the CIA's count, it includes the SFD


def _store_levels(cia: bytearray, power: float, count: int, blocked_db: float) -> None:
    amplitude = sqrt(power * 10 ** (-(CLEAR_FIRST_PATH_DB + blocked_db) / 10) / 3)
    peak = round(amplitude * 1.1 * 10 ** (blocked_db / 30)) | (FIRST_PATH_TAP + 2 + round(blocked_db)) << 21
    quarters = round(4 * 0.889 * amplitude), round(4 * 1.1 * amplitude), round(4 * amplitude)
    pack_into("<5I", cia, 0x28, peak, round(power / 2**21), *quarters)
    pack_into("<H", cia, 0x58, count)
