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
def get16(source: object, at: int) -> int:
    data = ptr8(source)  # type: ignore[arg-type]
    return data[at] | (data[at + 1] << 8)


@micropython.viper
def put16(target: object, at: int, value: int) -> int:
    data = ptr8(target)  # type: ignore[arg-type]
    data[at] = value & 0xFF
    data[at + 1] = (value >> 8) & 0xFF
    return 0


def put32(target: object, at: int, value: int) -> None:
    put16(target, at, value)
    put16(target, at + 2, value >> 16)
