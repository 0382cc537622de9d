"""The MAVLink 2 messages that we send and read. None of them is a command or changes a parameter."""

import math
from typing import Any

from psds.core.errors import PsdsError
from psds.robots.autopilot_url import Origin
from psds.robots.frames import UNKNOWN_VARIANCE, Estimate


class Codec:
    """Speaks as a component of the vehicle `system`, as a companion computer does."""

    def __init__(self, system: int) -> None:
        try:
            from pymavlink.dialects.v20 import common
        except ImportError:
            raise PsdsError("MAVLink needs the package pymavlink", "Install it: pip install pymavlink") from None
        self._dialect, self._system = common, system
        self._mavlink = common.MAVLink(None, system, common.MAV_COMP_ID_VISUAL_INERTIAL_ODOMETRY)
        self._mavlink.robust_parsing = True

    def heartbeat(self) -> bytes:
        kind, autopilot = self._dialect.MAV_TYPE_ONBOARD_CONTROLLER, self._dialect.MAV_AUTOPILOT_INVALID
        return self._frame(self._mavlink.heartbeat_encode(kind, autopilot, 0, 0, self._dialect.MAV_STATE_ACTIVE))

    def origin(self, origin: Origin) -> bytes:
        place = round(origin.latitude_deg * 1e7), round(origin.longitude_deg * 1e7), round(origin.altitude_m * 1e3)
        return self._frame(self._mavlink.set_gps_global_origin_encode(self._system, *place))

    def position(self, time_s: float, ned: Estimate, resets: int) -> bytes:
        """The attitude is NaN, since zeros would count as a measured heading."""
        triangle = [0.0] * 21  # the upper one, row by row
        (triangle[0], triangle[6], triangle[11]), triangle[1] = ned.variances_m2, ned.covariance_m2
        # A NaN here would be an internal error to ArduPilot, which then refuses to arm.
        triangle[15] = triangle[18] = triangle[20] = UNKNOWN_VARIANCE
        pose = (*ned.position_m, math.nan, math.nan, math.nan)
        encode = self._mavlink.vision_position_estimate_encode
        return self._frame(encode(round(time_s * 1e6), *pose, triangle, resets % 256))

    def headings_deg(self, received: bytes) -> list[float]:
        """The headings that the vehicle's autopilot reports in these bytes, which may end within a message."""
        return [
            math.degrees(message.yaw)
            for message in self._mavlink.parse_buffer(received) or ()
            if message.get_type() == "ATTITUDE"
            and (message.get_srcSystem(), message.get_srcComponent()) == (self._system, 1)
            and math.isfinite(message.yaw)
        ]

    def _frame(self, message: Any) -> bytes:
        frame: bytes = message.pack(self._mavlink)
        self._mavlink.seq = (self._mavlink.seq + 1) % 256
        return frame
