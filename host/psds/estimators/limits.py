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
CARRIER_TOLERANCE_PPM = 5.0  # the carrier reading scatters by 0.4 ppm, with long tails
OUTLIER_SIGMAS = 5.0


def doubt(distance_m: float, offset_ppm: float, offset_std_ppm: float, carrier_ppm: float | None) -> str | None:
    """The status that this result deserves, or None if it is credible."""
    slack_ppm = OUTLIER_SIGMAS * offset_std_ppm
    if not MIN_DISTANCE_M <= distance_m <= MAX_DISTANCE_M or abs(offset_ppm) > MAX_OFFSET_PPM + slack_ppm:
        return IMPLAUSIBLE
    if carrier_ppm is not None and abs(offset_ppm - carrier_ppm) > CARRIER_TOLERANCE_PPM + slack_ppm:
        return INCONSISTENT
    return None
