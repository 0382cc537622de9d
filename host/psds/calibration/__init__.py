"""Antenna delays and range bias. Loading and applying need neither numpy nor scipy; `fit` and `plot` do."""

from psds.calibration.file import load_calibration
from psds.calibration.model import Calibration

__all__ = ["Calibration", "load_calibration"]
