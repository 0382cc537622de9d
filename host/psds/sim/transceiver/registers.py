"""The shape of a register map. Each chip lists its own registers."""

from collections.abc import Mapping
from typing import NamedTuple

FILES = 64


class Register(NamedTuple):
    file: int
    offset: int
    length: int
    reset: int = 0  # 0 where the manual gives none, so that a driver has to write it
    writable: bool = True


def read_only(file: int, offset: int, length: int, reset: int = 0) -> Register:
    return Register(file, offset, length, reset, writable=False)


def reserved(offset: int, length: int) -> bytes:
    """What unused addresses read as."""
    return (b"\xad\xde" * (length // 2 + 2))[offset & 1 : (offset & 1) + length]


def reset_images(registers: Mapping[str, Register]) -> list[bytes]:
    """The content of each register file after a reset."""
    images = []
    for file in range(FILES):
        members = [register for register in registers.values() if register.file == file]
        image = bytearray(reserved(0, max((register.offset + register.length for register in members), default=0)))
        for _, offset, length, reset, _ in members:
            image[offset : offset + length] = reset.to_bytes(length, "little")
        images.append(bytes(image))
    return images


def written_registers(registers: Mapping[str, Register], file: int, offset: int, length: int) -> tuple[list[str], bool]:
    """The writable registers that a write reaches, and whether it stays inside them."""
    names, covered = [], 0
    for name, register in registers.items():
        if register.file == file and register.writable:
            overlap = min(offset + length, register.offset + register.length) - max(offset, register.offset)
            if overlap > 0:
                names.append(name)
                covered += overlap
    return names, covered == length
