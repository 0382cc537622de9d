"""MicroPython image files: whether one is whole and which processor it is for, checked before any board is touched."""

import hashlib
import struct
from dataclasses import dataclass
from pathlib import Path

from psds.core.errors import PsdsError

DOWNLOADS = "https://micropython.org/download"
MAX_IMAGE_BYTES = 32 << 20
_CURE = f"Download the .uf2 (Pico) or the .bin (ESP32) for your board from {DOWNLOADS}/"
_UF2_START, _UF2_END, _UF2_BLOCK = b"UF2\nWQ]\x9e", b"0o\xb1\n", 512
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
_ESP_MAGIC, _ESP_HEADER_BYTES = b"\xe9", 24
_PARTITION_TABLE, _PARTITION_BYTES, _PARTITION_MAGIC, _APPLICATION = 0x8000, 32, b"\xaa\x50", b"\x00"


@dataclass(frozen=True)
class Image:
    """`chip` is the Board-ID of a Pico's boot drive, or esptool's name for an ESP32, which alone has an `offset`."""

    path: Path
    chip: str
    offset: int | None = None

    @property
    def platform(self) -> str:
        return "rp2" if self.offset is None else "esp32"


def read_image(path: Path) -> Image:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_IMAGE_BYTES + 1)
    except OSError as error:
        raise PsdsError(f"Cannot read {path}: {error.strerror}", _CURE) from None
    return Image(path, *identify(data, str(path)))


def identify(data: bytes, name: str) -> tuple[str, int | None]:
    """The `chip` and the `offset` of an image that is whole."""
    if len(data) > MAX_IMAGE_BYTES:
        raise PsdsError(f"{name} is over {MAX_IMAGE_BYTES >> 20} MB, too large for a MicroPython image", _CURE)
    damaged = PsdsError(f"{name} is cut short or damaged", "Download it again")
    if data.startswith(_UF2_START):
        if not _uf2_is_whole(data):
            raise damaged
        if not (board_id := _UF2_BOARDS.get(_uf2_numbers(data[-_UF2_BLOCK:])[2])):
            raise PsdsError(f"{name} is a UF2 file for another processor than a Pico's", _CURE)
        return board_id, None
    if data.startswith(_ESP_MAGIC) and (found := _ESP_CHIPS.get(int.from_bytes(data[12:14], "little"))):
        if not data.startswith(_PARTITION_MAGIC, _PARTITION_TABLE - found[1]):
            raise PsdsError(f"{name} holds an application without its bootloader and partition table", _CURE)
        if not _application_is_whole(bytes(found[1]) + data):
            raise damaged
        return found
    raise PsdsError(f"{name} is not a MicroPython image for a Pico or an ESP32", _CURE)


def _uf2_numbers(block: bytes) -> tuple[int, ...]:
    """The block's number, the count of blocks and the family."""
    return struct.unpack_from("<3I", block, 20)


def _uf2_is_whole(data: bytes) -> bool:
    """UF2 has no checksum, but its blocks are numbered. A Pico 2's file starts with one block of another family."""
    blocks = [data[at : at + _UF2_BLOCK] for at in range(0, len(data), _UF2_BLOCK)]
    if len(data) % _UF2_BLOCK or not all(each.startswith(_UF2_START) and each.endswith(_UF2_END) for each in blocks):
        return False
    _, count, last_family = _uf2_numbers(blocks[-1])
    numbers = [number for number, _, family in map(_uf2_numbers, blocks) if family == last_family]
    return len(numbers) == count and numbers == list(range(count))


def _application_is_whole(flash: bytes) -> bool:
    """By the SHA-256 that follows the segments of the first application in the partition table."""
    entries = range(_PARTITION_TABLE, _PARTITION_TABLE + 0xC00, _PARTITION_BYTES)
    entry = next((at for at in entries if flash.startswith(_PARTITION_MAGIC + _APPLICATION, at)), len(flash))
    try:
        application = flash[struct.unpack_from("<I", flash, entry + 4)[0] :]
        segments, has_digest = struct.unpack_from("<xB21xB", application)
        end = _ESP_HEADER_BYTES
        for _ in range(segments):
            end += 8 + struct.unpack_from("<4xI", application, end)[0]
    except struct.error:
        return False
    end = (end + 16) & ~15  # a checksum byte ends the last 16
    digest = hashlib.sha256(application[:end]).digest() if has_digest else b""
    return application.startswith(_ESP_MAGIC) and application.startswith(digest, end)
