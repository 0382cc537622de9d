"""Who this node is: its stored settings, its radio's id and its address."""

import machine

from ..layout import CHIP_ID_BYTES

if False:  # for the type checker
    from typing import Any

    from .settings import Settings

FIRMWARE_VERSION = "0.3.0"

settings: "Settings"
started: "tuple[int, Any]"  # the clock's seconds and ticks_ms when the firmware did
chip_id = 0  # until a radio has answered
address = 0  # likewise, unless one is stored


def use_settings(stored: "Settings") -> None:
    global settings, address
    settings, address = stored, stored.address or 0


def use_chip_id(radio_id: int) -> None:
    """A radio that has no id of its own gets the processor's."""
    global chip_id, address
    chip_id = radio_id or int.from_bytes(machine.unique_id()[-CHIP_ID_BYTES:], "big")
    # 65521 is prime, so chips from one wafer, whose ids differ in a few bits, get different addresses.
    address = 1 + chip_id % 65521 if settings.address is None else settings.address
