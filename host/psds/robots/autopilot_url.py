"""The URL that says where an autopilot is."""

from typing import NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit

from psds.core.errors import PsdsError

SCHEMES = ("mavlink+udp", "mavlink+tcp", "mavlink+serial")
LEAST_BAUD = 57_600  # the positions take 26 kbit/s
_MOST_BAUD = 12_000_000
_FORM = "Write mavlink+udp://HOST:PORT, mavlink+tcp://HOST:PORT or mavlink+serial://DEVICE?baud=57600"


class Origin(NamedTuple):
    """Where on Earth the site's x = y = z = 0 is. The altitude is above mean sea level."""

    latitude_deg: float
    longitude_deg: float
    altitude_m: float = 0.0


class Autopilot(NamedTuple):
    transport: str  # "udp", "tcp" or "serial"
    address: str  # a host or a serial device
    port: int  # 0 for a serial device
    baud: int
    system: int
    origin: Origin | None

    def __str__(self) -> str:
        return f"the autopilot at {self.address}" + (f":{self.port}" if self.port else "")


def parse_autopilot(url: str) -> Autopilot:
    scheme, _, rest = url.strip().partition("://")
    place, _, query = rest.partition("?")
    transport = scheme.lower().removeprefix("mavlink+")
    try:
        address, port = (unquote(place), 0) if transport == "serial" else _host_and_port(place)
        if scheme.lower() not in SCHEMES or not address or not address.isprintable():
            raise ValueError
    except ValueError:
        raise PsdsError("The MAVLink URL cannot be read", _FORM) from None
    given = dict(parse_qsl(query, keep_blank_values=True))
    known = ("origin", "system", "baud") if transport == "serial" else ("origin", "system")
    if unknown := given.keys() - known:
        raise PsdsError(f"The MAVLink URL has no parameter {min(unknown)!r}", f"Use only {', '.join(known)}")
    baud = _whole_number("baud", given.get("baud", str(LEAST_BAUD)), LEAST_BAUD, _MOST_BAUD)
    system = _whole_number("system", given.get("system", "1"), 1, 255)
    return Autopilot(transport, address, port, baud, system, _origin(given["origin"]) if "origin" in given else None)


def _host_and_port(place: str) -> tuple[str, int]:
    parts = urlsplit(f"//{place}")
    if not parts.port or parts.path.strip("/") or parts.fragment or "@" in parts.netloc:
        raise ValueError
    return (parts.hostname or "").encode("idna").decode(), parts.port


def _whole_number(name: str, text: str, least: int, most: int) -> int:
    if not (text.isdecimal() and len(text) < 10 and least <= int(text) <= most):
        raise PsdsError(f"The MAVLink URL's {name} cannot be {text!r}", f"Give a whole number from {least} to {most}")
    return int(text)


def _origin(text: str) -> Origin:
    try:
        origin = Origin(*map(float, text.split(",")))
        if abs(origin.latitude_deg) <= 90 and abs(origin.longitude_deg) <= 180 and abs(origin.altitude_m) <= 10_000:
            return origin
    except (ValueError, TypeError):
        pass
    cure = "Write origin=LATITUDE,LONGITUDE,ALTITUDE in degrees and metres, as in origin=47.3977,8.5456,488"
    raise PsdsError(f"The MAVLink URL's origin {text!r} is not a place on Earth", cure)
