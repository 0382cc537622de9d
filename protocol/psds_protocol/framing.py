"""Messages on a serial line that is also MicroPython's REPL: flag, message, CRC-16, flag."""

from binascii import crc_hqx

FLAG = 0x7E
ESCAPE = 0x7D
ESCAPE_XOR = 0x20
CRC_POLYNOMIAL = 0x1021
CRC_SEED = 0xFFFF
MAX_MESSAGE_BYTES = 1000  # a round at its largest n; every other message stays under 256
_MAX_WIRE_BYTES = 2 * (MAX_MESSAGE_BYTES + 2)
_KEPT_TEXT_BYTES = 2000
# Control characters would interrupt the firmware, or make a bare REPL run what it was sent.
_UNSAFE_TO_NODE = frozenset((*range(0x20), 0x7F, FLAG, ESCAPE))


def encode(message: bytes) -> bytes:
    """A message as it goes on the wire, free of control characters."""
    wire = bytearray((FLAG,))
    for byte in message + crc_hqx(message, CRC_SEED).to_bytes(2, "big"):
        wire += bytes((ESCAPE, byte ^ ESCAPE_XOR) if byte in _UNSAFE_TO_NODE else (byte,))
    wire.append(FLAG)
    return bytes(wire)


def _unescape(wire: bytes) -> bytes:
    first, *rest = wire.split(bytes((ESCAPE,)))
    return first + b"".join(bytes((part[0] ^ ESCAPE_XOR,)) + part[1:] for part in rest if part)


class Deframer:
    """Picks whole messages out of a stream that may also hold boot text, tracebacks and damage."""

    def __init__(self) -> None:
        self.discarded_bytes = 0
        self._discarded = b""
        self._open = b""

    def feed(self, data: bytes) -> list[bytes]:
        *pieces, self._open = (self._open + data).split(bytes((FLAG,)))
        messages = []
        for piece in filter(None, pieces):
            plain = _unescape(piece)
            if 2 < len(plain) <= MAX_MESSAGE_BYTES + 2 and crc_hqx(plain, CRC_SEED) == 0:
                messages.append(plain[:-2])
                self._discarded = b""
            else:
                self._discard(piece)
        if len(self._open) > _MAX_WIRE_BYTES:
            self._discard(self._open)
            self._open = b""
        return messages

    @property
    def text(self) -> bytes:
        """What has come since the last message, such as a prompt or a traceback."""
        return (self._discarded + self._open)[-_KEPT_TEXT_BYTES:]

    def forget_text(self) -> None:
        self._discarded = b""
        self._open = b""

    def _discard(self, piece: bytes) -> None:
        self.discarded_bytes += len(piece)
        self._discarded = (self._discarded + piece)[-_KEPT_TEXT_BYTES:]
