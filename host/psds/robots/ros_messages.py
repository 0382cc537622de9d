"""Ranges and positions as standard ROS 2 messages, by REP 103 and REP 105.

A message's fields are plain dictionaries here, so that ROS itself and an MCAP file get the same ones.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from psds.core.anchors import Anchors
from psds.core.errors import PsdsError
from psds.core.ranges import RangeRecord
from psds.error_model import MAX_DISTANCE_M, usable_distance_m
from psds.positioning.position import TagState
from psds.robots.frames import UNKNOWN_VARIANCE, site_estimate, variances

Fields = dict[str, Any]  # a field that is left out is zero or empty

_LAST_SECOND = 2**31 - 1
_NO_ROTATION = {"w": 1.0}
_SPHERE, _TEXT = 2, 9  # kinds of marker
_MARKER_M = 0.2


class Message(NamedTuple):
    topic: str
    type_name: str
    time_ns: int
    fields: Fields
    latched: bool = False  # a subscriber that comes later still gets the last one


class Topics:
    """Turns rows into messages. `anchors` may grow."""

    def __init__(self, anchors: Anchors, namespace: str = "psds", frame: str = "map") -> None:
        self._anchors, self._prefix, self._frame = anchors, f"/{namespace}", frame
        self._anchors_told = 0
        self._names: dict[tuple[str, int | None], str] = {}
        self._statuses: dict[int | None, str] = {}

    def range(self, row: RangeRecord) -> Iterator[Message]:
        """Only a good range between a tag and an anchor has a message. Its frame is the anchor's."""
        time_ns = _nanoseconds(row.time_s)
        yield from self._new_anchors(time_ns)
        anchor, tag = row.responder, row.initiator
        if anchor not in self._anchors:
            anchor, tag = tag, anchor
        distance_m = usable_distance_m(row)
        if distance_m is not None and anchor in self._anchors and tag not in self._anchors:
            fields = {
                "header": _header(time_ns, self._name("anchor", anchor)),
                "max_range": float(MAX_DISTANCE_M),
                "range": max(float(distance_m), 0.0),  # ROS discards one below `min_range`
                "variance": (row.std_m or 0.0) ** 2,  # 0 means unknown
            }
            yield Message(f"{self._prefix}/{self._name('tag', tag)}/ranges", "sensor_msgs/msg/Range", time_ns, fields)

    def position(self, state: TagState) -> Iterator[Message]:
        """A row without a position changes only the tag's status."""
        time_ns, name = _nanoseconds(state.time_s), self._name("tag", state.tag)
        topic = f"{self._prefix}/{name}"
        yield from self._new_anchors(time_ns)
        if self._statuses.get(state.tag) != state.status:
            self._statuses[state.tag] = state.status
            yield Message(f"{topic}/status", "std_msgs/msg/String", time_ns, {"data": state.status}, latched=True)
        if site := site_estimate(state):
            pose = {
                "pose": {"position": _vector(site.position_m), "orientation": _NO_ROTATION},
                "covariance": _covariance(site.variances_m2, site.covariance_m2),
            }
            twist = {
                "twist": {"linear": _vector([speed or 0.0 for speed in (state.vx_m_s, state.vy_m_s, state.vz_m_s)])},
                "covariance": _covariance(variances(state.std_vx_m_s, state.std_vy_m_s, state.std_vz_m_s)),
            }
            stamped = {"header": _header(time_ns, self._frame), "pose": pose}
            yield Message(f"{topic}/pose", "geometry_msgs/msg/PoseWithCovarianceStamped", time_ns, stamped)
            odometry = {**stamped, "child_frame_id": name, "twist": twist}
            yield Message(f"{topic}/odom", "nav_msgs/msg/Odometry", time_ns, odometry)

    def _new_anchors(self, time_ns: int) -> Iterator[Message]:
        if len(self._anchors) == self._anchors_told:
            return
        anchors = dict(self._anchors)
        self._anchors_told, header = len(anchors), _header(time_ns, self._frame)
        transforms, markers = [], []
        for number, (address, (x_m, y_m, z_m)) in enumerate(anchors.items()):
            transform = {"translation": _vector((x_m, y_m, z_m)), "rotation": _NO_ROTATION}
            name = self._name("anchor", address)
            transforms.append({"header": header, "child_frame_id": name, "transform": transform})
            for group, kind, rise_m in (("anchors", _SPHERE, 0.0), ("labels", _TEXT, 1.5 * _MARKER_M)):
                marker = {
                    "header": header,
                    "ns": group,
                    "id": number,
                    "type": kind,
                    "pose": {"position": _vector((x_m, y_m, z_m + rise_m)), "orientation": _NO_ROTATION},
                    "scale": _vector([_MARKER_M] * 3),
                    "color": {"r": 1.0, "g": 0.6, "b": 0.0, "a": 1.0},
                    "text": str(address) if kind == _TEXT else "",
                }
                markers.append(marker)
        yield Message("/tf_static", "tf2_msgs/msg/TFMessage", time_ns, {"transforms": transforms}, latched=True)
        topic = f"{self._prefix}/anchors"
        yield Message(topic, "visualization_msgs/msg/MarkerArray", time_ns, {"markers": markers}, latched=True)

    def _name(self, role: str, node: int | None) -> str:
        """ROS allows only ASCII letters, digits and underscores. Names that differ in nothing else get a number."""
        if (role, node) not in self._names:
            name = stem = "_".join([role, *re.findall("[A-Za-z0-9]+", "" if node is None else str(node))])
            taken, count = set(self._names.values()), 1
            while name in taken:
                count += 1
                name = f"{stem}_{count}"
            self._names[role, node] = name
        return self._names[role, node]


def _nanoseconds(time_s: float | None) -> int:
    """A static fix from a table without times is at 0."""
    if time_s is not None and not 0 <= time_s <= _LAST_SECOND:
        cure = "Give times from 0 to 2,147,483,647 s, and check the unit of the table's time column"
        raise PsdsError(f"A ROS message cannot hold the time {time_s:g} s", cure)
    return round((time_s or 0.0) * 1e6) * 1000


def _header(time_ns: int, frame: str) -> Fields:
    sec, nanosec = divmod(time_ns, 10**9)
    return {"stamp": {"sec": sec, "nanosec": nanosec}, "frame_id": frame}


def _vector(values: Sequence[float]) -> Fields:
    return dict(zip("xyz", map(float, values), strict=True))


def _covariance(linear: Sequence[float], xy: float = 0.0) -> list[float]:
    """6 by 6, row by row. A tag has no way to measure the three rotations."""
    matrix = [0.0] * 36
    matrix[::7] = *linear, UNKNOWN_VARIANCE, UNKNOWN_VARIANCE, UNKNOWN_VARIANCE
    matrix[1] = matrix[6] = float(xy)
    return matrix
