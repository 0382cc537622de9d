"""The board around the radio: pins, stored settings, and what differs between processors."""
