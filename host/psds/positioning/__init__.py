"""From distances to positions."""

from psds.positioning.position import Position
from psds.positioning.static import locate_static
from psds.positioning.tracker import Tracker

__all__ = ["Position", "Tracker", "locate_static"]
