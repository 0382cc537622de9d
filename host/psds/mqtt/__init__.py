"""Ranges and positions to and from an MQTT broker. docs/reference/mqtt.md has the topics and the messages."""

from psds.mqtt.client import Connection, RangePublisher, RangeSubscriber

__all__ = ["Connection", "RangePublisher", "RangeSubscriber"]
