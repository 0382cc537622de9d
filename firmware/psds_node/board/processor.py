"""Which processor this is, and what differs between them."""

import gc
import os
import sys

import machine

_MODEL = getattr(sys.implementation, "_machine", "").split(" ")[-1]
is_rp2 = sys.platform == "rp2"
is_rp2350 = _MODEL.startswith("RP2350")
is_esp32 = sys.platform == "esp32"
is_classic_esp32 = is_esp32 and _MODEL in ("ESP32", "ESP32-UNICORE", "ESP32-D2WD")  # not an S or a C chip


def speed_up() -> None:
    """An ESP32 starts at 160 MHz. A speed that the user's program has chosen is left alone."""
    if is_esp32 and machine.freq() == 160_000_000:
        try:
            machine.freq(240_000_000)
        except ValueError:
            pass  # the C chips stop at 160


def has_room_for_wifi_and_rounds() -> bool:
    """An ESP32's Wi-Fi takes over 40 kB from the same memory as Python and its native code."""
    return not is_esp32 or gc.mem_free() > 150_000


def fresh_number(bits: int) -> int:
    """One that differs from start to start, even if the user's program seeds `random` with a constant."""
    return int.from_bytes(os.urandom(4), "little") >> (32 - bits)


def tidy_heap() -> None:
    """Collect garbage at a good moment. An ESP32 has room to spare, and may take 0.3 s over it."""
    if not is_esp32:
        gc.collect()
