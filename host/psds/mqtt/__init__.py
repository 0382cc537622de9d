"""Ranges and positions to and from an MQTT broker. docs/reference/mqtt.md has the topics and the messages."""
