"""Getting the stock MicroPython image for a chip, once."""

import contextlib
import http.client
import os
import ssl
import urllib.error
import urllib.request
from importlib.metadata import version
from pathlib import Path

import certifi
import platformdirs

from psds.core.errors import PsdsError
from psds.flashing.images import DOWNLOADS, MAX_IMAGE_BYTES, Image, identify, read_image
from psds.flashing.transfer import Progress

VERSION, _BUILT = "1.27.0", "20251209"
_SERVER = "https://micropython.org/resources/firmware"
_TIMEOUT_S = 20
_CHUNK_BYTES = 1 << 16
# By MicroPython's name for the board. The first of each chip is the default: it also runs on a Pico W, and on an
# ESP32 with extra RAM, where it collects garbage a hundred times faster than the SPIRAM build.
CHIPS = {
    "RPI_PICO": "RPI-RP2",
    "RPI_PICO_W": "RPI-RP2",
    "RPI_PICO2": "RP2350",
    "RPI_PICO2_W": "RP2350",
    "ESP32_GENERIC": "esp32",
} | {f"ESP32_GENERIC_{model}": f"esp32{model.lower()}" for model in ("S2", "S3", "C2", "C3", "C6")}


def board_for(chip: str, wireless: bool) -> str:
    """MicroPython's name for the board with this chip. A Pico's bootloader cannot tell whether it has Wi-Fi."""
    boards = [board for board, its_chip in CHIPS.items() if its_chip == chip]
    if not boards:
        raise PsdsError(
            f"psds knows no MicroPython image for the {chip.upper()}",
            f"Get one from {DOWNLOADS}/, then run psds flash again with `runtime` FILE",
        )
    return boards[-1 if wireless else 0]


def image_url(board: str) -> str:
    suffix = "uf2" if board.startswith("RPI") else "bin"
    return f"{os.environ.get('PSDS_MIRROR', _SERVER).rstrip('/')}/{board}-{_BUILT}-v{VERSION}.{suffix}"


def stock_image(board: str, progress: Progress) -> Image:
    url = image_url(board)
    path = Path(os.environ.get("PSDS_CACHE") or platformdirs.user_cache_path("psds-twr"), url.rpartition("/")[2])
    with contextlib.suppress(PsdsError):  # a missing or damaged copy is fetched again
        if (cached := read_image(path)).chip == CHIPS[board]:
            return cached
    try:
        data = _fetch(url, progress)
        chip, offset = identify(data, "the answer")
        if chip != CHIPS[board]:
            raise ValueError(f"the answer is an image for the {chip.upper()}")
    except (PsdsError, OSError, ValueError, http.client.HTTPException) as error:
        reason = error.cause if isinstance(error, PsdsError) else getattr(error, "reason", error)
        raise PsdsError(
            f"Cannot download {url}: {reason}",
            "Get that file by other means, then run psds flash again with `runtime` FILE",
        ) from None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    except OSError as error:
        raise PsdsError(f"Cannot write {path}: {error.strerror}", "Name another folder in PSDS_CACHE") from None
    return Image(path, chip, offset)


class _HttpsOnly(urllib.request.BaseHandler):
    """Sees every request first, those that follow a redirect included."""

    def default_open(self, request: urllib.request.Request) -> None:
        if request.type != "https":
            raise ValueError(f"it leads to {request.type}, and an image is taken only over https")


def _fetch(url: str, progress: Progress) -> bytes:
    trust = ssl.create_default_context()
    trust.load_verify_locations(certifi.where())  # python.org's Python for macOS comes without certificates
    opener = urllib.request.build_opener(_HttpsOnly, urllib.request.HTTPSHandler(context=trust))
    opener.addheaders = [("User-Agent", f"psds-twr/{version('psds-twr')}")]
    data = bytearray()
    with opener.open(url, timeout=_TIMEOUT_S) as answer:
        size = answer.length or MAX_IMAGE_BYTES
        while len(data) <= MAX_IMAGE_BYTES and (chunk := answer.read(_CHUNK_BYTES)):
            data += chunk
            progress("downloading MicroPython", len(data) / size)
    return bytes(data)
