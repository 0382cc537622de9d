"""Bytes in and out of buffers without allocating. Nothing here checks bounds.

Viper takes only bare type names as annotations and has no `None`, so throughout the firmware a viper function with
nothing to say returns 0, and takes buffers as `object`.
"""

import micropython

# For a scan or for sniffing, which never run together.
scratch = bytearray(2000)


@micropython.viper
def copy(target: object, target_at: int, source: object, source_at: int, count: int) -> int:
    into = ptr8(target)  # type: ignore[arg-type]
    out_of = ptr8(source)  # type: ignore[arg-type]
    for i in range(count):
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


@micropython.viper
def put32(target: object, at: int, value: int) -> int:
    data = ptr8(target)  # type: ignore[arg-type]
    for i in range(4):
        data[at + i] = (value >> (i << 3)) & 0xFF
    return 0


def get30(source: bytearray, at: int) -> int:
    """A 32-bit field, cut to what a small integer holds."""
    return get16(source, at) | (get16(source, at + 2) & 0x3FFF) << 16
