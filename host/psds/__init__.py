"""Measure distance with DW1000 and DW3000 UWB boards.

    import psds

    with psds.connect("sim://?distance=7.5") as network:
        for row in network.ranges(count=10):
            print(row.responder, row.status, row.distance_m)

The names here are the public API. The modules behind them may change.
"""

import importlib

TYPE_CHECKING = False
if TYPE_CHECKING:
    from psds.calibration import Calibration, load_calibration
    from psds.calibration.api import apply_calibration, calibrate
    from psds.calibration.file import save_calibration
    from psds.connection.reports import Neighbour
    from psds.core.errors import PsdsError
    from psds.core.events import Event
    from psds.core.exchange import Exchange, Frame
    from psds.core.radio import RadioSettings
    from psds.core.ranges import Range
    from psds.estimators import Estimator
    from psds.files.anchors import read_anchors
    from psds.files.api import from_records, read_ranges, to_records
    from psds.live.network import Network, connect
    from psds.positioning.api import locate
    from psds.positioning.position import Position, TagState
    from psds.positioning.static import locate_static
    from psds.positioning.tracker import Tracker
    from psds.surveying.survey import Survey, survey

__all__ = [
    "Calibration",
    "Estimator",
    "Event",
    "Exchange",
    "Frame",
    "Neighbour",
    "Network",
    "Position",
    "PsdsError",
    "RadioSettings",
    "Range",
    "Survey",
    "TagState",
    "Tracker",
    "apply_calibration",
    "calibrate",
    "connect",
    "from_records",
    "load_calibration",
    "locate",
    "locate_static",
    "read_anchors",
    "read_ranges",
    "save_calibration",
    "survey",
    "to_records",
]
# Imported on first use, so that `psds --help` is instant.
_HOMES = {
    "Calibration": "calibration",
    "Estimator": "estimators",
    "Event": "core.events",
    "Exchange": "core.exchange",
    "Frame": "core.exchange",
    "Neighbour": "connection.reports",
    "Network": "live.network",
    "Position": "positioning.position",
    "PsdsError": "core.errors",
    "RadioSettings": "core.radio",
    "Range": "core.ranges",
    "Survey": "surveying.survey",
    "TagState": "positioning.position",
    "Tracker": "positioning.tracker",
    "apply_calibration": "calibration.api",
    "calibrate": "calibration.api",
    "connect": "live.network",
    "from_records": "files.api",
    "load_calibration": "calibration",
    "locate": "positioning.api",
    "locate_static": "positioning.static",
    "read_anchors": "files.anchors",
    "read_ranges": "files.api",
    "save_calibration": "calibration.file",
    "survey": "surveying.survey",
    "to_records": "files.api",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("psds-twr")
    if name not in _HOMES:
        raise AttributeError(f"module 'psds' has no attribute {name!r}")
    return getattr(importlib.import_module(f"psds.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
