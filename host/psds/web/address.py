"""Where the page listens, and under which names a browser may ask for it."""

import ipaddress
import re
import socket
from typing import NamedTuple

from psds.core.errors import PsdsError

_HOST = r"\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9_.-]+)"
_OPTION = re.compile(rf"(?:(?:{_HOST}):)?(?P<port>[0-9]{{1,5}})")
_HEADER = re.compile(rf"(?:{_HOST})(?::[0-9]{{1,5}})?")
_MAX_PORT = 65535


class Address(NamedTuple):
    host: str
    port: int  # 0 takes any free port

    @property
    def on_every_network(self) -> bool:
        return self.host in ("0.0.0.0", "::")

    @property
    def url(self) -> str:
        host = socket.gethostname() if self.on_every_network else self.host
        return f"http://[{host}]:{self.port}/" if ":" in host else f"http://{host}:{self.port}/"

    def accepts(self, host_header: str) -> bool:
        """Refuses a foreign name, which a web site could point at this computer to read the page (DNS rebinding)."""
        match = _HEADER.fullmatch(host_header.lower())
        if not match:
            return False
        host = (match["ipv6"] or match["name"]).removesuffix(".")
        own_name = socket.gethostname().lower()
        return _is_ip(host) or host in ("localhost", self.host, own_name, f"{own_name.partition('.')[0]}.local")


def parse_address(text: str) -> Address:
    """Reads [HOST:]PORT."""
    match = _OPTION.fullmatch(text.strip().lower())
    if not match or int(match["port"]) > _MAX_PORT:
        cure = "Write `web` 8000 for this computer alone, or `web` 0.0.0.0:8000 for a phone on the same network"
        raise PsdsError(f"{text!r} is not a port from 0 to {_MAX_PORT}, or HOST:PORT", cure)
    return Address(match["ipv6"] or match["name"] or "127.0.0.1", int(match["port"]))


def _is_ip(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
