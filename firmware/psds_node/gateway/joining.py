"""Starting Wi-Fi on a board that has been set up for it. No other board loads its code."""

from ..board import identity
from ..board.settings import WIFI_FILE, stored_text
from ..layout import REPLY_WIFI, WIFI_FAILED, WIFI_NO_KEY, WIFI_OFF, WIFI_UNSUPPORTED
from ..loading import tidy_imports
from .cable import body, send

if False:  # for the type checker
    from typing import Any

wifi: "Any" = None  # that module, once it listens
_why_not = WIFI_OFF


def start_wifi() -> None:
    """Whatever goes wrong, the node goes on to serve its cable and the air."""
    global wifi, _why_not
    if wifi or stored_text(WIFI_FILE) is None:
        return
    try:
        with tidy_imports:
            from ..board import secrets

            key, network = secrets.site_key(), secrets.wifi_network()
            _why_not = WIFI_FAILED if key else WIFI_NO_KEY
            if key and network:
                from ..board import station

                station.join(*network, name=identity.settings.name)
                from . import wifi as line

                line.listen(key)
                wifi = line
    except ImportError:
        _why_not = WIFI_UNSUPPORTED
    except (OSError, MemoryError, RuntimeError, ValueError) as error:
        print("psds_node: cannot start Wi-Fi:", repr(error))


def send_state(_length: int) -> bool:
    state, ip_address = wifi.station.state() if wifi else (_why_not, bytes(4))
    body[0], body[1:5] = state, ip_address
    send(REPLY_WIFI, 5)
    return True
