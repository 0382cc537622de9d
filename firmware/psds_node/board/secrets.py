"""The site's key and the Wi-Fi password. Each has a file of its own, so that no copy of the settings holds them."""

import json
from binascii import unhexlify

from ..layout import SITE_KEY_BYTES
from .settings import WIFI_FILE, stored_text


def site_key() -> "bytes | None":
    """None if there is none, or if its file cannot be understood."""
    try:
        mark, version, digits = (stored_text("psds.key") or "").split()
        key = unhexlify(digits)
    except ValueError:
        return None
    return key if mark == "psds-key" and version == "1" and len(key) == SITE_KEY_BYTES else None


def wifi_network() -> "tuple[str, str] | None":
    """The SSID and the password, on the same terms."""
    try:
        stored = json.loads(stored_text(WIFI_FILE) or "")
        return (str(stored["ssid"]), str(stored["password"])) if stored["version"] == 1 else None
    except (ValueError, KeyError, TypeError):
        return None
