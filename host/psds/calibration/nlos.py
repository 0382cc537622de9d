"""How likely it is that the direct path was blocked, from the receiver's two signal levels."""

import math

# A logistic curve, fitted by benchmarks/bench_nlos.py to three labelled indoor recordings of DW1000 radios.
# A path looks blocked when its first path is weak, and when reflections carry much more of the signal than it does.
PER_DB_OF_GAP = 0.097
PER_DB_OF_FIRST_PATH = -0.196
INTERCEPT = -19.07


def nlos_score(rx_dbm: float | None, first_path_dbm: float | None) -> float | None:
    """From 0, clear, to 1, blocked. None without both levels."""
    if rx_dbm is None or first_path_dbm is None:
        return None
    log_odds = INTERCEPT + PER_DB_OF_GAP * (rx_dbm - first_path_dbm) + PER_DB_OF_FIRST_PATH * first_path_dbm
    return 0.5 + 0.5 * math.tanh(log_odds / 2) if math.isfinite(log_odds) else None
