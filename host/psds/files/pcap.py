"""Frames in the libpcap file format, which Wireshark opens."""

import struct

_MICROSECOND_MAGIC = 0xA1B2C3D4
_LINKTYPE_IEEE802_15_4_WITHFCS = 195
_LONGEST_FRAME_BYTES = 127

HEADER = struct.pack("<IHHiIII", _MICROSECOND_MAGIC, 2, 4, 0, 0, _LONGEST_FRAME_BYTES, _LINKTYPE_IEEE802_15_4_WITHFCS)


def packet(time_s: float, frame_with_fcs: bytes) -> bytes:
    seconds, microseconds = divmod(round(time_s * 1e6), 1_000_000)
    return struct.pack("<IIII", seconds, microseconds, len(frame_with_fcs), len(frame_with_fcs)) + frame_with_fcs
