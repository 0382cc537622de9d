"""Bytes in and out of buffers without allocating. Nothing here checks bounds."""

import micropython


@micropython.viper
def copy(target: object, target_at: int, source: object, source_at: int, size: int) -> int:
    into = ptr8(target)  # type: ignore[arg-type]
    out_of = ptr8(source)  # type: ignore[arg-type]
    for i in range(size):
        into[target_at + i] = out_of[source_at + i]
    return 0


@micropython.viper
def clear(target: object, at: int, size: int) -> int:
    into = ptr8(target)  # type: ignore[arg-type]
    for i in range(size):
        into[at + i] = 0
    return 0


@micropython.viper
def get16(source: object, at: int) -> int:
    data = ptr8(source)  # type: ignore[arg-type]
    return data[at] | (data[at + 1] << 8)


@micropython.viper
def put16(target: object, at: int, value: int) -> int:
    data = ptr8(target)  # type: ignore[arg-type]
    data[at] = value & 0xFF
    data[at + 1] = (value >> 8) & 0xFF
    return 0


@micropython.viper
def put32(target: object, at: int, value: int) -> int:
    data = ptr8(target)  # type: ignore[arg-type]
    for i in range(4):
        data[at + i] = (value >> (8 * i)) & 0xFF
    return 0


def get_unsigned(source: "bytes | bytearray | memoryview", at: int, size: int) -> int:
    """A number of any size. This one does allocate."""
    return int.from_bytes(bytes(source[at : at + size]), "little")
