"""HMAC-SHA-256 (RFC 2104), which MicroPython lacks. It allocates, so it must not be used during an exchange."""

from hashlib import sha256

from micropython import const

_BLOCK_BYTES = const(64)


class Hmac:
    def __init__(self, key: bytes) -> None:
        if len(key) > _BLOCK_BYTES:
            key = sha256(key).digest()
        key += bytes(_BLOCK_BYTES - len(key))
        self._inner_pad = bytes(byte ^ 0x36 for byte in key)
        self._outer_pad = bytes(byte ^ 0x5C for byte in key)

    def digest(self, *parts: "bytes | bytearray | memoryview") -> bytes:
        """Of these parts, one after the other."""
        inner = sha256(self._inner_pad)
        for part in parts:
            inner.update(part)
        result: bytes = sha256(self._outer_pad + inner.digest()).digest()
        return result


def are_equal(ours: bytes, theirs: "bytes | bytearray | memoryview") -> bool:
    """In a time that does not tell where they differ."""
    difference = len(ours) ^ len(theirs)
    for one, other in zip(ours, theirs):
        difference |= one ^ other
    return difference == 0
