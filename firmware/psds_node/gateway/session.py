"""One client on Wi-Fi, who has to prove that it has the site's key. `psds_protocol.session` has the format.

Nothing here waits. A client that has gone, or has sent what the key does not vouch for, raises OSError.
"""

import os
from time import ticks_ms, ticks_us

from ..board.hmac import Hmac, are_equal
from ..buffers import get16, put16
from ..layout import KEY_ID_BYTES, MAX_TO_GATEWAY_BYTES, NONCE_BYTES, SESSION_VERSION, TAG_BYTES

if False:  # for the type checker
    from typing import Any

_received = bytearray(2 * MAX_TO_GATEWAY_BYTES)
_nonce = b""


class Session:
    def __init__(self, socket: "Any", site: Hmac) -> None:
        global _nonce
        self.socket = socket
        self.heard_ms = ticks_ms()  # when it connected, and later when its last record came
        self.is_proven = False
        self._site = site
        # A Pico's random numbers are weak, so the time and the last nonce go in too.
        self._nonce = _nonce = site.digest(b"psds nonce", _nonce, os.urandom(32), str(ticks_us()).encode())[
            :NONCE_BYTES
        ]
        self._keys: tuple[Hmac, Hmac] | None = None  # to us, and to the host
        self._opened = self._sealed = 0
        self._held = b""
        self._unsent = b"PSDS" + bytes((SESSION_VERSION,)) + site.digest(b"psds key id")[:KEY_ID_BYTES] + self._nonce
        socket.setblocking(False)

    def receive(self) -> bytes:
        """The payloads of the records that have come."""
        size = self.socket.readinto(_received)
        if size is None:
            return b""
        if size == 0:
            raise OSError
        held, payloads = self._held + _received[:size], b""
        if not self._keys and len(held) >= NONCE_BYTES:
            nonces, held = self._nonce + held[:NONCE_BYTES], held[NONCE_BYTES:]
            derive = self._site.digest
            self._keys = Hmac(derive(b"psds to gateway", nonces)), Hmac(derive(b"psds to host", nonces))
        while self._keys and len(held) >= 2:
            end = 2 + get16(held, 0)
            if end - 2 > (MAX_TO_GATEWAY_BYTES if self.is_proven else 0):
                raise OSError
            if len(held) < end + TAG_BYTES:
                break
            if not are_equal(_tag(self._keys[0], self._opened, held[2:end]), held[end : end + TAG_BYTES]):
                raise OSError
            self._opened += 1
            self.is_proven, self.heard_ms = True, ticks_ms()
            payloads, held = payloads + held[2:end], held[end + TAG_BYTES :]
        self._held = held
        return payloads

    def is_ready(self) -> bool:
        """Go on with what the network would not take before. Gives whether all of it has gone."""
        if self._unsent:
            self._unsent = self._unsent[self.socket.write(self._unsent) or 0 :]
        return not self._unsent

    def send(self, record: memoryview, size: int) -> None:
        """Seal a payload of this size in place: it starts at the third byte, with room for the tag behind it."""
        assert self._keys
        end = 2 + size
        put16(record, 0, size)
        record[end : end + TAG_BYTES] = _tag(self._keys[1], self._sealed, record[2:end])
        self._sealed += 1
        whole = record[: end + TAG_BYTES]
        self._unsent += bytes(whole[0 if self._unsent else self.socket.write(whole) or 0 :])


def _tag(key: Hmac, number: int, payload: "bytes | memoryview") -> bytes:
    return key.digest(number.to_bytes(8, "little"), payload)[:TAG_BYTES]
