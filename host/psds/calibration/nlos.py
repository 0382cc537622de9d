"""How likely it is that the direct path was blocked, from the receiver's two signal levels."""

import math

# DW1000 User Manual 4.7: a first path less than 6 dB under the whole signal suggests a clear line, over 10 dB a
# blocked one. The logistic curve passes through 0.1 and 0.9 at those two gaps.
_CLEAR_DB = 6.0
_BLOCKED_DB = 10.0
_MIDDLE_DB = (_CLEAR_DB + _BLOCKED_DB) / 2
_SLOPE_PER_DB = math.atanh(0.8) / (_BLOCKED_DB - _MIDDLE_DB)


def nlos_score(rx_dbm: float | None, first_path_dbm: float | None) -> float | None:
    """From 0, clear, to 1, blocked. None without both levels."""
    if rx_dbm is None or first_path_dbm is None:
        return None
    gap_db = rx_dbm - first_path_dbm
    return 0.5 + 0.5 * math.tanh(_SLOPE_PER_DB * (gap_db - _MIDDLE_DB)) if math.isfinite(gap_db) else None
