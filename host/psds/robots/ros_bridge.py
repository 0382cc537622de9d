"""Publishes the messages on its standard input, one JSON line each, to ROS 2. It ends when the input does.

The Python of the ROS installation runs this file. So it imports nothing of psds, and keeps to Python 3.8.
It writes one line to standard output, "ready", once ROS has started.
"""

from __future__ import annotations

import importlib
import json
import os
import sys
from typing import Any

PACKAGES = ("geometry_msgs", "nav_msgs", "sensor_msgs", "std_msgs", "tf2_msgs", "visualization_msgs")
_QUEUE_DEPTH = 100
_SINCE_IRON = ("variance",)  # fields that earlier releases of ROS lack


def message_class(name: str) -> Any:
    package, *_, kind = name.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), kind)


def filled(message: Any, fields: dict[str, Any]) -> Any:
    for name, value in fields.items():
        if isinstance(value, dict):
            filled(getattr(message, name), value)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            sequence = message.get_fields_and_field_types()[name]  # such as "sequence<visualization_msgs/Marker>"
            kind = message_class(sequence[len("sequence<") : -1])
            setattr(message, name, [filled(kind(), each) for each in value])
        elif name not in _SINCE_IRON or hasattr(message, name):
            setattr(message, name, value)
    return message


def main(namespace: str) -> None:
    import rclpy
    from rclpy.qos import DurabilityPolicy, QoSProfile

    for package in PACKAGES:
        importlib.import_module(f"{package}.msg")
    rclpy.init(args=[])
    # Nothing spins this node, so it must not offer services.
    node = rclpy.create_node("psds", namespace=f"/{namespace}", start_parameter_services=False)
    print("ready", flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # nobody reads on, and some middleware logs there
    publishers = {}
    for line in sys.stdin:
        topic, type_name, _, fields, latched = json.loads(line)
        kind = message_class(type_name)
        if topic not in publishers:
            kept = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            publishers[topic] = node.create_publisher(kind, topic, kept if latched else _QUEUE_DEPTH)
        publishers[topic].publish(filled(kind(), fields))
    node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    main(sys.argv[1])
