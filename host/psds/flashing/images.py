"""MicroPython image files: which processor each is for, checked before any board is touched."""

import struct
from dataclasses import dataclass
from pathlib import Path

from psds.core.errors import PsdsError

DOWNLOADS = "https://micropython.org/download"
MAX_IMAGE_BYTES = 32 << 20
_CURE = f"Download the .uf2 (Pico) or the .bin (ESP32) for your board from {DOWNLOADS}/"
_IMAGES = {
    "rp2": f"the .uf2 from {DOWNLOADS}/RPI_PICO/ (or RPI_PICO_W, RPI_PICO2)",
    "esp32": f"the .bin from {DOWNLOADS}/ESP32_GENERIC/",
}
_UF2_START, _UF2_BLOCK = b"UF2\nWQ]\x9e", 512
# The Board-ID in the boot drive's INFO_UF2.TXT, by UF2 family.
_UF2_BOARDS = {0xE48BFF56: "RPI-RP2", 0xE48BFF59: "RP2350", 0xE48BFF5A: "RP2350"}
# esptool's name for the chip and the bootloader's offset, by the chip id in the image's header.
_ESP_CHIPS = {
    0: ("esp32", 0x1000),
    2: ("esp32s2", 0x1000),
    5: ("esp32c3", 0),
    9: ("esp32s3", 0),
    12: ("esp32c2", 0),
    13: ("esp32c6", 0),
    23: ("esp32c5", 0x2000),
}
_ESP_MAGIC = b"\xe9"
_PARTITION_TABLE, _PARTITION_MAGIC = 0x8000, b"\xaa\x50"


@dataclass(frozen=True)
class PicoImage:
    path: Path
    board_id: str


@dataclass(frozen=True)
class EspImage:
    path: Path
    chip: str
    offset: int


def image_to_download(platform: str) -> str:
    """For a board with this `sys.platform`, which may be unknown."""
    return _IMAGES.get(platform, f"{_IMAGES['esp32']} for an ESP32, or {_IMAGES['rp2']} for a Pico")


def read_image(path: Path) -> PicoImage | EspImage:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_IMAGE_BYTES + 1)
    except OSError as error:
        raise PsdsError(f"Cannot read {path}: {error.strerror}", _CURE) from None
    if len(data) > MAX_IMAGE_BYTES:
        raise PsdsError(f"{path} is over {MAX_IMAGE_BYTES >> 20} MB, too large for a MicroPython image", _CURE)
    if data.startswith(_UF2_START):
        return _pico_image(path, data)
    if data.startswith(_ESP_MAGIC) and (chip := _ESP_CHIPS.get(int.from_bytes(data[12:14], "little"))):
        if not data.startswith(_PARTITION_MAGIC, _PARTITION_TABLE - chip[1]):
            raise PsdsError(f"{path} holds an application without its bootloader and partition table", _CURE)
        return EspImage(path, *chip)
    raise PsdsError(f"{path} is not a MicroPython image for a Pico or an ESP32", _CURE)


def _pico_image(path: Path, data: bytes) -> PicoImage:
    if len(data) % _UF2_BLOCK == 0:
        number, count, family = struct.unpack_from("<3I", data, len(data) - _UF2_BLOCK + 20)
        if family not in _UF2_BOARDS:
            raise PsdsError(f"{path} is a UF2 file for another processor than a Pico's", _CURE)
        if number + 1 == count:
            return PicoImage(path, _UF2_BOARDS[family])
    raise PsdsError(f"{path} is cut short", "Download it again")
