"""Examining a node and changing its settings. A gateway carries each request and its answer without reading them.

status, read         need no key
challenge            gives a nonce, which is good for one signed step, and makes room for new settings
write                fills that room, piece by piece
trial (signed)       the node uses the new settings for a while, without storing them
keep (signed)        it stores the settings that it uses
revert (signed)      it goes back to those that it has stored, as it also does when the trial's time is over
"""

import hashlib
import hmac

from construct import Bytes, Enum, Flag, Int8ul, Int16sl, Int16ul, Int32ul, Prefixed, Struct
from construct import GreedyBytes as Rest

from psds_protocol.fields import ChipId
from psds_protocol.messages import Counters, Warnings
from psds_protocol.session import KEY_ID_BYTES, NONCE_BYTES, TAG_BYTES

MAX_SETTINGS_BYTES = 5120
READ_PIECE_BYTES = 108
WRITE_PIECE_BYTES = 44  # as much as fits a command
NONCE_LIFE_MS = 30_000
MAX_TRIAL_S = 600
MAX_MANAGE_WAIT_MS = 500  # a gateway's watchdog and lease must outlast it
UNKNOWN_UPTIME_S = 0x3FFFFFFF

Step = Enum(Int8ul, status=1, read=2, challenge=3, write=4, trial=5, keep=6, revert=7)
Answer = Enum(Int8ul, ok=0, bad_request=1, no_key=2, refused=3, bad_settings=4, no_memory=5, cannot_store=6)

# A request is a Step and one of these. A signed step is followed by its tag.
REQUESTS = {
    "status": Struct(),
    "read": Struct("offset" / Int16ul),
    "challenge": Struct("size" / Int16ul),
    "write": Struct("offset" / Int16ul, "data" / Rest),
    "trial": Struct("duration_s" / Int16ul),
    "keep": Struct(),
    "revert": Struct(),
}

Status = Struct(
    "chip_id" / ChipId,
    "device_id" / Int32ul,
    "uptime_s" / Int32ul,
    "sensors_read" / Flag,
    "temperature_centi_c" / Int16sl,
    "supply_mv" / Int16ul,
    "warnings" / Warnings,
    "has_key" / Flag,
    "on_trial" / Flag,
    "counters" / Counters,
    "firmware_version" / Prefixed(Int8ul, Rest),
    "name" / Prefixed(Int8ul, Rest),
)
_Done = Struct("proof" / Bytes(TAG_BYTES))
# An answer is an Answer and, if that is ok, one of these.
ANSWERS = {
    "status": Status,
    "read": Struct("size" / Int16ul, "data" / Rest),  # of the stored psds.json
    "challenge": Struct("key_id" / Bytes(KEY_ID_BYTES), "nonce" / Bytes(NONCE_BYTES)),
    "write": Struct(),
    "trial": _Done,
    "keep": _Done,
    "revert": _Done,
}


def trial_subject(stored: bytes, new: bytes) -> bytes:
    """The host makes the new settings from those that it has read, so a forged reading must spoil the tag."""
    return hashlib.sha256(stored).digest() + new


def tag(site_key: bytes, nonce: bytes, chip_id: int, request: bytes, subject: bytes) -> bytes:
    """The subject of `keep` is the settings in use, and `revert` has none."""
    signed = b"psds change" + nonce + ChipId.build(chip_id) + request + subject
    return hmac.digest(site_key, signed, "sha256")[:TAG_BYTES]


def proof(site_key: bytes, request_tag: bytes) -> bytes:
    """Shows the host that the node has taken the step."""
    return hmac.digest(site_key, b"psds done" + request_tag, "sha256")[:TAG_BYTES]
