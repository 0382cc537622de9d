"""The topics of a ROS 1 bag, a ROS 2 bag or an MCAP file, as JSON Lines. Message types come from the bag itself."""

import contextlib
import dataclasses
import functools
import itertools
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from psds.core.errors import PsdsError
from psds.files.containers.unpacking import TOO_LARGE, limited_unpacking
from psds.files.text_input import Lines

MAX_NUMBERS = 64  # a longer array is an image, a scan or an impulse response, and is left out
MAX_ITEMS = 1024  # a longer list of messages is a point cloud, and is left out
_BATCH_MESSAGES = 50
_NEVER_RANGES = ("sensor_msgs/", "geometry_msgs/", "nav_msgs/", "tf2_msgs/", "rosgraph_msgs/", "rcl_interfaces/")


@contextlib.contextmanager
def open_bag(path: Path, chosen: Sequence[str]) -> Iterator[dict[str, Lines]]:
    """Unless some are `chosen`, topics of the standard types for other sensors are not even opened."""
    with _reader(path) as bag:
        types = {each.topic: each.msgtype for each in bag.connections}
        unknown = {topic for topic, name in types.items() if name not in bag.typestore.fielddefs}
    if not chosen:
        types = {
            topic: name
            for topic, name in types.items()
            if name.endswith("/Range") or not name.startswith(_NEVER_RANGES)
        }
    if missing := sorted(unknown & {*(chosen or types)}):
        raise PsdsError(
            f"{path} does not hold the definition of {types[missing[0]]}, as ROS 2 before Iron stores none in .db3",
            "Where that type is installed, convert the bag to MCAP with 'ros2 bag convert'",
        )
    if not types:
        raise PsdsError(f"{path} has no topic that could hold ranges", "Name one with `topics`")
    yield {topic: functools.partial(_lines, path, topic) for topic in types}


def _lines(path: Path, topic: str) -> Iterator[str]:
    with _reader(path) as bag:
        messages = bag.messages([each for each in bag.connections if each.topic == topic])
        records = (
            {"%time": time_ns, **_plain(bag.deserialize(raw, connection.msgtype)), "topic": topic}
            for connection, time_ns, raw in messages
        )
        while True:
            with limited_unpacking():
                batch = [json.dumps(record) + "\n" for record in itertools.islice(records, _BATCH_MESSAGES)]
            if not batch:
                return
            yield from batch


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        # Constants are fields with a default.
        names = [field.name for field in dataclasses.fields(value) if field.default is dataclasses.MISSING]
        fields = {name: _plain(getattr(value, name)) for name in names}
        return fields["sec"] * 10**9 + fields["nanosec"] if names == ["sec", "nanosec"] else fields
    if isinstance(value, list):
        return list(map(_plain, value)) if len(value) <= MAX_ITEMS else None
    if hasattr(value, "tolist"):
        return value.tolist() if len(value) <= MAX_NUMBERS else None
    return value


@contextlib.contextmanager
def _reader(path: Path) -> Iterator[AnyReader]:
    try:
        with contextlib.ExitStack() as stack:
            with limited_unpacking():
                bag = stack.enter_context(AnyReader([path], default_typestore=get_typestore(Stores.LATEST)))
            yield bag
    except Exception as error:  # a damaged file fails anywhere in the library, and in what that unpacks with
        cure = (
            "Keep its ending .bag, .mcap or .db3. If its recording was cut off, use 'rosbag reindex' or 'mcap recover'"
        )
        if TOO_LARGE in str(error):
            cure = "Copy the topics with ranges to a bag of their own, without compression"
        raise PsdsError(f"Cannot read the bag {path}: {str(error)[:200]}", cure) from None
