"""What a real pair of radios can do, and the statuses of exchanges that say otherwise."""

from psds.core.ticks import TICKS_PER_S

LOST_FRAMES = "lost_frames"
INCONSISTENT = "inconsistent"
IMPLAUSIBLE = "implausible"

STAMP_NOISE_M = 0.04  # of one receive stamp on a DW1000 with a clear path
MIN_DISTANCE_M = -3.0  # antenna delays that are set too long read short
MAX_DISTANCE_M = 1000.0  # antenna delays left at zero add 154 m
MAX_OFFSET_PPM = 200.0
MAX_EXCHANGE_TICKS = 4 * TICKS_PER_S
OUTLIER_SIGMAS = 5.0


def plausible(distance_m: float, offset_ppm: float, offset_std_ppm: float) -> bool:
    return (
        MIN_DISTANCE_M <= distance_m <= MAX_DISTANCE_M
        and abs(offset_ppm) <= MAX_OFFSET_PPM + OUTLIER_SIGMAS * offset_std_ppm
    )
