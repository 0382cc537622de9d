"""A broker's URL. It may hold a password, so no message repeats it."""

import os
import re
import ssl
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, unquote, urlsplit

from psds.core.errors import PsdsError

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_FORM = "Write mqtt[s]://[USER:PASSWORD@]HOST[:PORT][/PREFIX], with any / ? # @ in the password percent-encoded"


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    prefix: str
    tls: ssl.SSLContext | None
    username: str | None = field(repr=False)
    password: str | None = field(repr=False)

    def __str__(self) -> str:
        return f"MQTT broker {self.host}:{self.port}"


def parse_broker(url: str) -> Broker:
    """What the URL leaves out comes from PSDS_MQTT_USERNAME, PSDS_MQTT_PASSWORD and PSDS_MQTT_CA."""
    try:
        parts = urlsplit(url.strip())
        port = _PORTS[parts.scheme] if parts.port is None else parts.port
        host = (parts.hostname or "").encode("idna").decode()
        if parts.scheme not in _PORTS or not host or not port or parts.fragment or "@" in parts.path + parts.query:
            raise ValueError
    except (ValueError, KeyError):
        raise PsdsError("The MQTT URL cannot be read", _FORM) from None
    prefix = unquote(parts.path).strip("/") or "psds"
    if re.search(r"[+#]", prefix) or not prefix.isprintable() or len(prefix) > 200:
        raise PsdsError("The MQTT URL's path is no topic prefix", "Use at most 200 characters, and neither + nor #")
    files = dict(parse_qsl(parts.query.replace("+", "%2B"), keep_blank_values=True))
    if files.keys() - {"ca", "cert", "key"}:
        raise PsdsError("The MQTT URL has an unknown parameter", "Use only ca=FILE, cert=FILE and key=FILE")
    if files and parts.scheme == "mqtt":
        raise PsdsError("The MQTT URL names certificates, but mqtt:// is not encrypted", "Start it with mqtts://")
    username = unquote(parts.username or "") or os.environ.get("PSDS_MQTT_USERNAME") or None
    password = unquote(parts.password or "") or os.environ.get("PSDS_MQTT_PASSWORD") or None
    if password and not username:
        raise PsdsError("An MQTT password needs a user", "Put USER@ before the host, or set PSDS_MQTT_USERNAME")
    return Broker(host, port, prefix, _tls(files) if parts.scheme == "mqtts" else None, username, password)


def _tls(files: dict[str, str]) -> ssl.SSLContext:
    ca = files.get("ca") or os.environ.get("PSDS_MQTT_CA") or None
    try:
        context = ssl.create_default_context(cafile=ca and os.path.expanduser(ca))
    except (OSError, ValueError):
        raise PsdsError(f"Cannot read CA certificates from {ca!r}", "Give a readable PEM file") from None
    if "cert" in files or "key" in files:
        cert, key = (os.path.expanduser(files.get(name, "")) for name in ("cert", "key"))
        try:
            context.load_cert_chain(cert, key or None, password="")
        except (OSError, ValueError):
            cure = "Give cert= and key= as matching PEM files, the key without a passphrase"
            raise PsdsError("Cannot read the MQTT client certificate", cure) from None
    return context
