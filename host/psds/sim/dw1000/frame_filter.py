"""The IEEE 802.15.4 frame filter."""

from functools import lru_cache

from psds.sim.dw1000.registers import FFBC

BROADCAST = b"\xff\xff"
BEACON, DATA, ACK, COMMAND = range(4)
_TYPE_BITS = (1 << 2, 1 << 3, 1 << 4, 1 << 5, 1 << 6 | 1 << 7, 1 << 6 | 1 << 8, 1 << 6, 1 << 6)  # of SYS_CFG
_ADDRESS_BYTES = {0: 0, 2: 2, 3: 8}


@lru_cache(maxsize=8)  # every bystander asks about the same frame
def _addressing(frame: bytes) -> tuple[bytes, bytes, bytes] | None:
    """Destination PAN, destination and source PAN, each empty when absent; None for a malformed header."""
    to_bytes, from_bytes = _ADDRESS_BYTES.get(frame[1] >> 2 & 3), _ADDRESS_BYTES.get(frame[1] >> 6)
    if to_bytes is None or from_bytes is None or frame[1] >> 4 & 3 > 1:
        return None
    at = 5 + to_bytes if to_bytes else 3
    to_pan, to = (frame[3:5], frame[5:at]) if to_bytes else (b"", b"")
    from_pan = to_pan if from_bytes else b""
    if from_bytes and not (to_bytes and frame[0] & 0x40):
        from_pan = frame[at : at + 2]
        at += 2
    return (to_pan, to, from_pan) if len(frame) >= at + from_bytes + 2 else None


def accepts(frame: bytes, config: int, panadr: bytearray, eui: bytearray) -> bool:
    if len(frame) < 5 or not config & _TYPE_BITS[frame[0] & 7]:
        return False
    kind = frame[0] & 7
    if kind > COMMAND:  # the chip cannot know the layout of a reserved type
        return True
    addressing = _addressing(frame)
    if addressing is None:
        return False
    to_pan, to, from_pan = addressing
    if to and to != panadr[:2] and to != BROADCAST and to != eui:
        return False
    pan = panadr[2:]
    if to and to_pan != pan and to_pan != BROADCAST:
        return False
    if kind == BEACON:
        return pan in (from_pan, BROADCAST)
    return bool(to) or kind == ACK or (bool(config & FFBC) and from_pan == pan)


def wants_ack(frame: bytes) -> bool:
    return len(frame) >= 5 and bool(frame[0] & 0x20) and frame[0] & 7 in (DATA, COMMAND)
