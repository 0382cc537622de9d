"""Joining a Wi-Fi network, and joining it again whenever it is lost. Nothing here waits for the network."""

from time import ticks_diff, ticks_ms

import network
from micropython import const

from ..layout import WIFI_JOINED, WIFI_JOINING, WIFI_NOT_FOUND, WIFI_WRONG_PASSWORD

_RETRY_MS = const(10_000)  # a scan, the handshake and DHCP can take several seconds together

_wlan = network.WLAN(network.STA_IF)
_network: "tuple[str, str]"
_since_ms = ticks_ms()  # we were last joined, or last began to join
_failure = WIFI_JOINING


def join(ssid: str, password: str, name: str) -> None:
    global _network
    _network = ssid, password
    if name:
        network.hostname(name)
    _wlan.active(True)
    _wlan.config(pm=_wlan.PM_NONE)  # power saving would hold commands up for hundreds of milliseconds
    _connect()


def stay_joined() -> None:
    """Call this often. An ESP32 tries again by itself, but a Pico W gives up."""
    global _since_ms, _failure
    if _wlan.isconnected():
        _since_ms, _failure = ticks_ms(), WIFI_JOINING
        return
    status = _wlan.status()
    if status == network.STAT_WRONG_PASSWORD:
        _failure = WIFI_WRONG_PASSWORD
    elif status == network.STAT_NO_AP_FOUND:
        _failure = WIFI_NOT_FOUND
    if not 0 <= ticks_diff(ticks_ms(), _since_ms) < _RETRY_MS:
        _connect()


def state() -> "tuple[int, bytes]":
    """A WifiState of the protocol, and our IP address."""
    if not _wlan.isconnected():
        return _failure, bytes(4)
    return WIFI_JOINED, bytes(int(part) for part in _wlan.ifconfig()[0].split("."))


def _connect() -> None:
    global _since_ms
    _since_ms = ticks_ms()
    try:
        _wlan.disconnect()
        _wlan.connect(*_network)
    except OSError:  # an ESP32 that is in the middle of its own attempt
        pass
