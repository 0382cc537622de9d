"""The authenticated stream between a host and a gateway on Wi-Fi. It carries the serial protocol's bytes unchanged.

    gateway -> host   "PSDS", the version, the key's id, a nonce
    host -> gateway   a nonce, and an empty record
    gateway -> host   a record of one byte: SESSION_ACCEPTED or SESSION_BUSY
    then, each way    records

A record is the length of its payload, the payload, and a tag. The tag is the start of an HMAC-SHA-256 over the record's
number and its payload, under a key that depends on the site's key, the direction and both nonces. Nothing is encrypted.
"""

import hmac
from collections.abc import Iterator

from construct import Bytes, Const, Int8ul, Struct

SESSION_PORT = 5053
SESSION_VERSION = 1
SESSION_ACCEPTED = 0
SESSION_BUSY = 1  # another host is using the gateway
SITE_KEY_BYTES = 32
KEY_ID_BYTES = 4
NONCE_BYTES = 16
TAG_BYTES = 16
MAX_TO_GATEWAY_BYTES = 256  # of a record's payload
MAX_TO_HOST_BYTES = 2048
TO_GATEWAY, TO_HOST = b"psds to gateway", b"psds to host"

Greeting = Struct(Const(b"PSDS"), "version" / Int8ul, "key_id" / Bytes(KEY_ID_BYTES), "nonce" / Bytes(NONCE_BYTES))


class ForgedError(Exception):
    """A record was not made with the key, or is not the next one."""


def key_id(site_key: bytes) -> bytes:
    """Tells keys apart, and says nothing of them."""
    return hmac.digest(site_key, b"psds key id", "sha256")[:KEY_ID_BYTES]


class Direction:
    """The records of one direction of one session. One end seals them, and the other opens them."""

    def __init__(self, site_key: bytes, label: bytes, gateway_nonce: bytes, host_nonce: bytes) -> None:
        self._key = hmac.digest(site_key, label + gateway_nonce + host_nonce, "sha256")
        self._most_bytes = MAX_TO_GATEWAY_BYTES if label == TO_GATEWAY else MAX_TO_HOST_BYTES
        self._number = 0
        self._held = bytearray()

    def seal(self, data: bytes) -> bytes:
        """As many records as these bytes need, and at least one."""
        payloads = [data[at : at + self._most_bytes] for at in range(0, len(data) or 1, self._most_bytes)]
        return b"".join(len(each).to_bytes(2, "little") + each + self._next_tag(each) for each in payloads)

    def open(self, data: bytes) -> Iterator[bytes]:
        """The payloads of the records that these bytes complete. After a ForgedError the session must end."""
        held = self._held
        held += data
        while len(held) >= 2:
            end = 2 + int.from_bytes(held[:2], "little")
            if end - 2 > self._most_bytes:
                raise ForgedError
            if len(held) < end + TAG_BYTES:
                return
            payload, tag = bytes(held[2:end]), bytes(held[end : end + TAG_BYTES])
            del held[: end + TAG_BYTES]
            if not hmac.compare_digest(tag, self._next_tag(payload)):
                raise ForgedError
            yield payload

    def _next_tag(self, payload: bytes) -> bytes:
        number, self._number = self._number, self._number + 1
        return hmac.digest(self._key, number.to_bytes(8, "little") + payload, "sha256")[:TAG_BYTES]
