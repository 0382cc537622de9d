"""The Wi-Fi network that a gateway is to join, and finding out whether it has."""

import ipaddress
import json
import re
from dataclasses import dataclass, field

import serial

from psds.connection.gateway import Gateway
from psds.connection.handshake import pause
from psds.core.errors import PsdsError

FILE_NAME = "psds-wifi.json"  # on a board
VERSION = 1
_MOST_SSID_BYTES = 32
_ASK_AGAIN_S = 0.5
_AGAIN = "The board keeps trying, and works on its cable meanwhile"
_FAILURES = {
    "joining": ("has not joined its Wi-Fi network yet", f"Check the password, or give `wait` more time. {_AGAIN}"),
    "not_found": ("does not find its Wi-Fi network", f"Check the name, and that it is on 2.4 GHz. {_AGAIN}"),
    "wrong_password": ("was refused by its Wi-Fi network", "Give `wifi` again, with the right password"),
    "unsupported": ("has no Wi-Fi in its MicroPython", "For a Pico W, add `runtime` RPI_PICO_W; or give `no_wifi`"),
    "no_key": ("cannot read the site's key, so its Wi-Fi is off", "Give `key` again"),
    "failed": ("could not start its Wi-Fi", "Give `wifi` again, and use a stock MicroPython with an empty boot.py"),
}


@dataclass(frozen=True)
class WifiNetwork:
    ssid: str
    password: str = field(repr=False)  # empty for an open network

    def __post_init__(self) -> None:
        if not (self.ssid.isprintable() and 1 <= len(self.ssid.encode()) <= _MOST_SSID_BYTES):
            raise PsdsError(f"{self.ssid!r} cannot be a Wi-Fi network's name", f"Give 1 to {_MOST_SSID_BYTES} bytes")
        fits = self.password.isprintable() and 8 <= len(self.password.encode()) <= 63
        if self.password and not (fits or re.fullmatch("[0-9a-fA-F]{64}", self.password)):
            raise PsdsError("That cannot be a Wi-Fi password", "Give 8 to 63 characters, or none for an open network")

    def to_json(self) -> str:
        """MicroPython cannot read the pairs of escapes that would stand for an emoji."""
        return json.dumps({"version": VERSION, "ssid": self.ssid, "password": self.password}, ensure_ascii=False)


def await_ip_address(port: str | serial.SerialBase, wait_s: float) -> str | None:
    """Ask over the cable. None if the board is not set up for Wi-Fi."""
    with Gateway.open(port) as gateway:
        return _keep_asking(gateway, wait_s)


def _keep_asking(gateway: Gateway, wait_s: float) -> str | None:
    end_s = gateway.now_s() + wait_s
    while True:
        answers = [each.body for each in gateway.ask(gateway.connection, "wifi") or () if each.kind == "wifi"]
        state = str(answers[-1].state) if answers else "off"
        if state in ("off", "joined"):
            return None if state == "off" else str(ipaddress.IPv4Address(answers[-1].ip_address))
        # An ESP32 reports a wrong password or a missing network for one failed attempt, and may yet succeed.
        if state not in ("joining", "not_found", "wrong_password") or gateway.now_s() >= end_s:
            cause, cure = _FAILURES.get(state, _FAILURES["failed"])
            raise PsdsError(f"The firmware runs on {gateway.connection.name}, but the board {cause}", cure)
        gateway.run(gateway.connection, lambda connection: pause(connection.link, _ASK_AGAIN_S))
