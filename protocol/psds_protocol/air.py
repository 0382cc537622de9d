"""Air frames: IEEE 802.15.4 data frames with one PAN id and short addresses. The radio adds the FCS."""

from construct import Const, Enum, Error, Int8ul, Int16ul, Struct, Switch, Terminated, this

from psds_protocol.fields import VERSION, ChipId, Record

DEFAULT_PAN = 0x5053
BROADCAST = 0xFFFF
FCS_BYTES = 2
FRAME_CONTROL = 0x8841
# A first byte of 0x3x is "not 6LoWPAN", and no Zigbee or LwMesh header either.
AIR_VERSION = 0x30 | VERSION

Kind = Enum(Int8ul, request=1, ack=2, report=3, ping=4, pong=5, order=6, relay_own=7, relay_peer=8)

MacHeader = Struct(
    "frame_control" / Const(FRAME_CONTROL, Int16ul),
    "sequence" / Int8ul,  # the same in every frame of one exchange
    "pan" / Int16ul,
    "destination" / Int16ul,
    "source" / Int16ul,
)
Header = Struct(*MacHeader.subcons, "version" / Const(AIR_VERSION, Int8ul), "kind" / Kind)

# A request or an acknowledgement. Frame `position`, 0 to 2n + 1, is sent that many slots after the first.
Signal = Struct("position" / Int8ul, "n" / Int8ul, "slot_uus" / Int16ul, "epoch" / Int16ul)
# Whoever is addressed answers in one of `slots` slots, drawn at random.
Ping = Struct("slots" / Int8ul, "slot_uus" / Int16ul)
Pong = Struct("chip_id" / ChipId, "turnaround_us" / Int16ul)
# Range with `responder`, and send both records back.
Order = Struct("responder" / Int16ul, "n" / Int8ul, "slot_uus" / Int16ul)

BODIES = {
    "request": Signal,
    "ack": Signal,
    "report": Record,
    "ping": Ping,
    "pong": Pong,
    "order": Order,
    "relay_own": Record,
    "relay_peer": Record,
}

Frame = Struct(*Header.subcons, "body" / Switch(this.kind, BODIES, default=Error), Terminated)
