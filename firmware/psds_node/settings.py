"""What `psds flash` stored on the board. The firmware only ever reads it."""

import json

from micropython import const

from .boards import candidates
from .dw1000_tuning import Tuning

# Generated from psds_protocol by `make layouts`.
_DEFAULT_PAN = const(20563)
_BROADCAST = const(65535)
# End of generated layouts.

_FILE = "psds.json"
_FILE_VERSION = const(1)
_MAX_ADDRESS = const(0xFFFD)


class Settings:
    """The defaults if there is no file. If it cannot be understood, `valid` is False and the radio stays off."""

    def __init__(self) -> None:
        self.address: int | None = None
        self.pan = _DEFAULT_PAN
        self.tuning = Tuning()
        self.wirings = candidates("auto", None)
        self.valid = True
        try:
            self._read()
        except OSError:
            pass
        except (ValueError, TypeError, KeyError, AttributeError):
            self.valid = False

    def _read(self) -> None:
        with open(_FILE) as file:
            stored = json.load(file)
        address, pan = stored.get("address"), stored.get("pan", _DEFAULT_PAN)
        if stored["version"] != _FILE_VERSION or not (_fits(address or 0, _MAX_ADDRESS) and _fits(pan, _BROADCAST - 1)):
            raise ValueError
        self.tuning = Tuning(**stored.get("radio", {}))
        self.wirings = candidates(stored.get("board", "auto"), stored.get("pins"))
        self.address, self.pan = address, pan

    def address_for(self, chip_id: int) -> int:
        # 65521 is prime, so chips from one wafer, whose ids differ in a few bits, get different addresses.
        return 1 + chip_id % 65521 if self.address is None else self.address


def _fits(value: object, highest: int) -> bool:
    return isinstance(value, int) and 0 <= value <= highest
