"""What each value of a scene may be."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from psds.connection.node_settings import MAX_BEACON_HZ, MAX_SPI_MHZ, check_delays
from psds.core.addresses import MAX_ADDRESS
from psds.core.errors import PsdsError
from psds.core.radio import CHIPS, MAX_TX_POWER_DB, MIN_TX_POWER_DB, checked_tx_power_db
from psds.sim.nodes import BOARDS, SOFTWARE

MAX_NODES = 100
_ANY_SETTING = (int, 0, 10_000)  # RadioSettings knows the choices
_COST = (float, 0.01, 100_000)
_NUMBERS: dict[str, tuple[type, float, float]] = {
    "version": (int, 1, 1000),
    "address": (int, 0, MAX_ADDRESS),
    "tx_power_db": (float, MIN_TX_POWER_DB, MAX_TX_POWER_DB),
    "node": (int, 0, MAX_ADDRESS),
    "pan": (int, 0, 0xFFFE),
    "seed": (int, 0, 2**63),
    "noise": (float, 0, 100),
    "loss": (float, 0, 1),
    "bias": (float, 0, 10),
    "distance": (float, 0, 10_000),
    "coordinate": (float, -10_000, 10_000),
    "speed_m_per_s": (float, 0, 100),
    "ppm": (float, -100, 100),
    "ramp_ppm_per_s": (float, -10, 10),
    "delay_ticks": (float, -16_000, 16_000),
    "counter_start": (int, 0, 2**40 - 1),
    "uptime_us": (int, 0, 2**50),
    "rate_hz": (float, 1, 1000),
    "slowness": (float, 0.1, 50),
    "max_baud": (int, 115_200, 12_000_000),
    "miso_stuck": (int, 0, 1),
    "bits_shifted": (int, -8, 8),
    "part_id": (int, 0, 2**32 - 1),
    "dev_id": (int, 0, 2**32 - 1),
    "spi_max_hz": (int, 1_000_000, 80_000_000),
    "spi_mhz": (int, 1, MAX_SPI_MHZ),
    "beacon_hz": (int, 0, MAX_BEACON_HZ),
    "carrier_scale": (float, -100, 100),
    "level_error_db": (float, -30, 30),
    "first_path_error_db": (float, -30, 0),
    "supply_error_v": (float, -3, 3),
    "tx_stamp_error_ticks": (int, 0, 10_000),
    "extra_start_ms": (float, 0, 10_000),
    **dict.fromkeys(("missing_status", "stuck_status"), (int, 0, 2**40 - 1)),
    "boot_s": (float, 0.6, 60),
    "on_at_s": (float, 0, 1_000_000),
    "at_s": (float, 0, 1_000_000),
    "duration_s": (float, 0, 1_000_000),
    "after_us": (float, 0, 1_000_000),
    "amount": (float, 0, 10**12),
    **dict.fromkeys(("channel", "prf_mhz", "data_rate_kbps", "preamble_symbols"), _ANY_SETTING),
    **dict.fromkeys(("spi_us", "spi_byte_us", "pin_us", "ticks_us", "poll_us", "read_byte_us"), _COST),
    **dict.fromkeys(("write_us", "write_byte_us", "import_us", "collect_us", "loop_us"), _COST),
}
_WORDS = {"chip": CHIPS, "board": BOARDS, "software": SOFTWARE}
_SWITCH = {"0": False, "false": False, "no": False, "1": True, "true": True, "yes": True}


def refuse_unknown(names: Iterable[str], known: Iterable[str], what: str) -> None:
    known = list(known)
    public = [name for name in known if not name.startswith("_")]
    for name in names:
        if name not in known:
            raise PsdsError(f"{what} has no {name!r}", f"It takes {', '.join(public)}")


def checked(name: str, value: Any, called: str = "") -> Any:
    """The value, if it suits its name. What is neither a number, a word nor a place is a switch."""
    wrong = f"{called or name} cannot be {value!r}"
    if name in _NUMBERS:
        kind, low, high = _NUMBERS[name]
        if type(value) not in (kind, int) or not low <= value <= high:
            raise PsdsError(wrong, f"Use a {'whole ' if kind is int else ''}number from {low} to {high}")
        return checked_tx_power_db(value) if name == "tx_power_db" else kind(value)
    if name in _WORDS:
        if (word := str(value).lower()) not in _WORDS[name]:
            raise PsdsError(wrong, f"Use one of {', '.join(_WORDS[name])}")
        return word
    if name in ("main", "_firmware"):
        if not isinstance(value, str) or not value:
            raise PsdsError(wrong, 'Write it as a file name in quotes, such as "app.py"')
        return Path(value.replace("\\", "/"))
    if name == "truth":
        if not value:
            raise PsdsError(wrong, "Name a file, as in truth=truth.csv")
        return Path(value)
    if name == "stored_delays_ticks":
        check_delays(value)
        return value
    if name in ("position", "stored_position"):
        if not isinstance(value, list) or len(value) != 3:
            raise PsdsError(wrong, "Write it as [x, y, z] in metres")
        return tuple(checked("coordinate", each) for each in value)
    if name == "path":
        if not isinstance(value, list):
            raise PsdsError(wrong, "Write it as [[x, y, z], ...] in metres")
        return tuple(checked("position", each, "A point of a path") for each in value)
    if name == "ranges_with":
        if not isinstance(value, list) or len(value) > 8:
            raise PsdsError(wrong, "Write it as a list of up to 8 addresses")
        return tuple(checked("address", each) for each in value)
    if value not in (True, False):
        raise PsdsError(wrong, "Use true or false (1 or 0)")
    return bool(value)


def from_text(name: str, text: str, called: str = "") -> Any:
    """The same for a value from a URL."""
    value: object = text
    if name in _NUMBERS:
        for parse in (int, lambda word: int(word, 0), float):
            try:
                value = parse(text)
                break
            except ValueError:
                continue
    elif name not in _WORDS:
        value = _SWITCH.get(text.lower(), text)
    return checked(name, value, called)
