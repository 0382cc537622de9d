"""Measure distance with DW1000 UWB boards.

    import psds

    with psds.connect("sim://?distance=7.5") as network:
        for row in network.ranges(count=10):
            print(row.responder, row.status, row.distance_m)

The names here are the public API. The modules behind them may change.
"""

import importlib

TYPE_CHECKING = False
if TYPE_CHECKING:
    from psds.anchors import read_anchors
    from psds.calibration import Calibration, load_calibration
    from psds.errors import PsdsError
    from psds.estimators import Estimator
    from psds.exchange import Exchange, Frame
    from psds.network import Network, connect
    from psds.positioning.position import Position
    from psds.positioning.static import locate_static
    from psds.positioning.tracker import Tracker
    from psds.radio import RadioSettings
    from psds.ranges import Range
    from psds.reports import Neighbour

__all__ = [
    "Calibration",
    "Estimator",
    "Exchange",
    "Frame",
    "Neighbour",
    "Network",
    "Position",
    "PsdsError",
    "RadioSettings",
    "Range",
    "Tracker",
    "connect",
    "load_calibration",
    "locate_static",
    "read_anchors",
]
# Imported on first use, so that `psds --help` is instant.
_HOMES = {
    "Calibration": "calibration",
    "Estimator": "estimators",
    "Exchange": "exchange",
    "Frame": "exchange",
    "Neighbour": "reports",
    "Network": "network",
    "Position": "positioning.position",
    "PsdsError": "errors",
    "RadioSettings": "radio",
    "Range": "ranges",
    "Tracker": "positioning.tracker",
    "connect": "network",
    "load_calibration": "calibration",
    "locate_static": "positioning.static",
    "read_anchors": "anchors",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'psds' has no attribute {name!r}")
    return getattr(importlib.import_module(f"psds.{_HOMES[name]}"), name)
