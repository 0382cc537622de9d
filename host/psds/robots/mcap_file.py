"""ROS 2 messages in an MCAP file, as `ros2 bag record` writes them."""

import json
from typing import IO, Any

import numpy as np

from psds.core.errors import PsdsError
from psds.robots.ros_messages import Fields, Message

_UNLIMITED = {"sec": 0, "nsec": 0}
# Reliable and transient local. Every release of `ros2 bag` reads the policies as numbers, and JSON is YAML too.
_LATCHED = {
    "history": 1,
    "depth": 1,
    "reliability": 1,
    "durability": 1,
    "deadline": _UNLIMITED,
    "lifespan": _UNLIMITED,
    "liveliness": 1,
    "liveliness_lease_duration": _UNLIMITED,
    "avoid_ros_namespace_conventions": False,
}


def require_libraries() -> None:
    try:
        import mcap.writer  # noqa: F401
        import rosbags.typesys  # noqa: F401
    except ImportError:
        cure = "Install them: pip install mcap rosbags"
        raise PsdsError("Writing an MCAP file needs the packages mcap and rosbags", cure) from None


class McapWriter:
    """mcap writes the file, and rosbags knows the message types and serialises them."""

    def __init__(self, file: IO[bytes]) -> None:
        from mcap.writer import Writer
        from rosbags.typesys import Stores, get_typestore

        self._types = get_typestore(Stores.ROS2_JAZZY)
        self._writer = Writer(file)
        self._writer.start(profile="ros2")
        self._schemas: dict[str, int] = {}
        self._channels: dict[str, int] = {}

    def write(self, message: Message) -> None:
        data = self._types.serialize_cdr(self._instance(message.type_name, message.fields), message.type_name)
        self._writer.add_message(self._channel(message), message.time_ns, bytes(data), message.time_ns)

    def flush(self) -> None:
        self._writer.flush()  # type: ignore[no-untyped-call]

    def finish(self) -> None:
        """Adds the index."""
        self._writer.finish()  # type: ignore[no-untyped-call]

    def _channel(self, message: Message) -> int:
        topic, type_name = message.topic, message.type_name
        if type_name not in self._schemas:
            definition, _ = self._types.generate_msgdef(type_name, ros_version=2)
            self._schemas[type_name] = self._writer.register_schema(type_name, "ros2msg", definition.encode())
        if topic not in self._channels:
            metadata = {"offered_qos_profiles": json.dumps([_LATCHED]) if message.latched else ""}
            self._channels[topic] = self._writer.register_channel(topic, "cdr", self._schemas[type_name], metadata)
        return self._channels[topic]

    def _instance(self, type_name: str, fields: Fields) -> object:
        _, definitions = self._types.fielddefs[type_name]
        values = [self._value(node.name, detail, fields.get(name)) for name, (node, detail) in definitions]
        return self._types.types[type_name](*values)

    def _value(self, kind: str, detail: Any, given: Any) -> Any:
        """`kind` and `detail` are how rosbags describes a field's type."""
        if kind == "BASE":
            return given or ("" if detail[0] == "string" else 0)
        if kind == "NAME":
            return self._instance(detail, given or {})
        (element, element_detail), _ = detail
        if element.name == "NAME":
            return [self._instance(element_detail, each) for each in given or ()]
        return np.array(given or (), dtype=element_detail[0])
