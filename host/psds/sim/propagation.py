"""What the path does to a signal: level, reach, bias and scatter. docs/chip-model.md tells how each is sized."""

from math import log10, pi, sqrt, tanh
from random import Random

from psds.sim.phy import CENTRE_MHZ, WIDE_CHANNELS, Mode

LIGHT_M_PER_S = 299_702_547.0  # in air
PS_PER_M = 1e12 / LIGHT_M_PER_S
NEAR_FIELD_M = 0.05  # the level stops rising here

# Half of the frames are lost at these levels.
DATA_SENSITIVITY_DBM = {110: -107.0, 850: -101.0, 6800: -96.0}
HEADER_SENSITIVITY_DBM = {110: -108.0, 850: -102.0, 6800: -98.5}
FADING_DB = 1.0  # from frame to frame, at noise=1
CAPTURE_DB = 6.0  # a frame survives another that is this much weaker

STAMP_NOISE_M = 0.04
BLOCKED_LOSS_DB = 2.0
BLOCKED_FIRST_PATH_DB = 7.0
BLOCKED_DELAY_M = 0.03
BLOCKED_TAIL_M = 0.28

_LOSS_AT_1_M_DB = {channel: 20 * log10(4 * pi * mhz * 1e6 / LIGHT_M_PER_S) for channel, mhz in CENTRE_MHZ.items()}


def legal_power_dbm(channel: int) -> float:
    """-41.3 dBm/MHz over the bandwidth that a receiver takes in."""
    return -11.75 if channel in WIDE_CHANNELS else -14.3


def free_space_loss_db(channel: int, distance_m: float) -> float:
    return _LOSS_AT_1_M_DB[channel] + 20 * log10(distance_m if distance_m > NEAR_FIELD_M else NEAR_FIELD_M)


def preamble_sensitivity_dbm(symbols: float) -> float:
    """The weakest preamble that can be acquired from this many symbols."""
    return -99.0 - 8 * log10(symbols / 128)


def isolation_db(wanted: Mode, other: Mode) -> float:
    """How much a receiver weakens another signal. Codes and PRFs on one frequency leak into each other."""
    if CENTRE_MHZ[wanted.channel] != CENTRE_MHZ[other.channel]:
        return 40.0
    if wanted.prf_mhz != other.prf_mhz:
        return 20.0
    return 0.0 if wanted.code == other.code else 12.0


def level_bias_m(mode: Mode, level_dbm: float) -> float:
    """Strong signals read short and weak ones long."""
    if mode.channel in WIDE_CHANNELS:
        return 0.36 * tanh((-75.0 - level_dbm) / 15.0)
    if mode.prf_mhz == 16:
        return 0.20 * tanh((-81.0 - level_dbm) / 14.0)
    return 0.17 * tanh((-77.0 - level_dbm) / 14.0)


def stamp_noise_m(margin_db: float) -> float:
    """The standard deviation of one RX stamp, this far above the sensitivity."""
    return STAMP_NOISE_M * sqrt(1 + 10 ** (-max(margin_db, 0.0) / 10))


def blocked_path(random: Random, noise: float) -> tuple[float, float]:
    """The extra length in metres and the first path's loss in dB. The weaker the first path, the later it is found."""
    depth = random.expovariate(1.0) if noise else 1.0
    return BLOCKED_DELAY_M + BLOCKED_TAIL_M * depth, BLOCKED_FIRST_PATH_DB + 3.0 * min(depth, 4.0)
