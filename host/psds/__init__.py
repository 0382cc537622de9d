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
    from psds.cable.reports import Neighbour
    from psds.calibration import Calibration, load_calibration
    from psds.core.errors import PsdsError
    from psds.core.exchange import Exchange, Frame
    from psds.core.radio import RadioSettings
    from psds.core.ranges import Range
    from psds.estimators import Estimator
    from psds.files.anchors import read_anchors
    from psds.live.network import Network, connect
    from psds.positioning.position import Position
    from psds.positioning.static import locate_static
    from psds.positioning.tracker import Tracker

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
    "Exchange": "core.exchange",
    "Frame": "core.exchange",
    "Neighbour": "cable.reports",
    "Network": "live.network",
    "Position": "positioning.position",
    "PsdsError": "core.errors",
    "RadioSettings": "core.radio",
    "Range": "core.ranges",
    "Tracker": "positioning.tracker",
    "connect": "live.network",
    "load_calibration": "calibration",
    "locate_static": "positioning.static",
    "read_anchors": "files.anchors",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("psds-twr")
    if name not in _HOMES:
        raise AttributeError(f"module 'psds' has no attribute {name!r}")
    return getattr(importlib.import_module(f"psds.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
