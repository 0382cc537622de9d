"""The IEEE 802.15.4 frame filter."""

from functools import lru_cache
from typing import NamedTuple

BROADCAST = b"\xff\xff"
BEACON, DATA, ACK, COMMAND = range(4)
_CONTROL_BYTES = 2
_ADDRESS_BYTES = {0: 0, 2: 2, 3: 8}


@lru_cache(maxsize=8)  # every bystander asks about the same frame
def _addressing(frame: bytes) -> tuple[bytes, bytes, bytes, int] | None:
    """Destination PAN, destination and source PAN, each empty when absent, and where the addresses end."""
    to_bytes, from_bytes = _ADDRESS_BYTES.get(frame[1] >> 2 & 3), _ADDRESS_BYTES.get(frame[1] >> 6)
    if to_bytes is None or from_bytes is None:
        return None
    at = 5 + to_bytes if to_bytes else 3
    to_pan, to = (frame[3:5], frame[5:at]) if to_bytes else (b"", b"")
    from_pan = to_pan if from_bytes else b""
    if from_bytes and not (to_bytes and frame[0] & 0x40):
        from_pan = frame[at : at + 2]
        at += 2
    return to_pan, to, from_pan, at + from_bytes


class FrameFilter(NamedTuple):
    types: int  # bit n lets frames of type n pass
    coordinator: bool
    newest_version: int
    short_address: bytes
    pan: bytes
    eui: bytes

    def rejects_after(self, frame: bytes) -> int:
        """How many bytes of a frame have arrived when it is turned away, or 0 if it passes."""
        if len(frame) < 5 or not self.types >> (frame[0] & 7) & 1:
            return _CONTROL_BYTES
        kind = frame[0] & 7
        if kind > COMMAND:  # the chip cannot know the layout of a reserved type
            return 0
        addressing = _addressing(frame)
        if addressing is None or frame[1] >> 4 & 3 > self.newest_version:
            return _CONTROL_BYTES
        to_pan, to, from_pan, end = addressing
        if len(frame) < end + 2:
            return min(end, len(frame))
        if to and (to not in (self.short_address, BROADCAST, self.eui) or to_pan not in (self.pan, BROADCAST)):
            return end
        if kind == BEACON:
            return 0 if self.pan in (from_pan, BROADCAST) else end
        return 0 if to or kind == ACK or (self.coordinator and from_pan == self.pan) else end


def wants_ack(frame: bytes) -> bool:
    return len(frame) >= 5 and bool(frame[0] & 0x20) and frame[0] & 7 in (DATA, COMMAND)
