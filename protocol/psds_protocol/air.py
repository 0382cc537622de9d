"""Air frames: IEEE 802.15.4 data frames with one PAN id and short addresses. The radio adds the FCS."""

from construct import (
    Const,
    Enum,
    Error,
    Int8ul,
    Int16ul,
    Int32ul,
    PrefixedArray,
    Struct,
    Switch,
    Terminated,
    this,
)
from construct import GreedyBytes as Rest

from psds_protocol.fields import VERSION, ChipId, Position, Profile, Record, RoundRecord, TagReport

DEFAULT_PAN = 0x5053
BROADCAST = 0xFFFF
FCS_BYTES = 2
MAX_FRAME_BYTES = 125  # without the FCS
MAX_PAYLOAD_BYTES = 100
RELAY_PIECE_BYTES = 112
FRAME_CONTROL = 0x8841
# A first byte of 0x3x is "not 6LoWPAN", and no Zigbee or LwMesh header either.
AIR_VERSION = 0x30 | VERSION

Kind = Enum(
    Int8ul,
    request=1,
    ack=2,
    report=3,
    ping=4,
    pong=5,
    order=6,
    relay_own=7,
    relay_peer=8,
    round_request=9,
    round_answer=10,
    round_report=11,
    round_order=12,
    round_relay=13,
    inquiry=14,
    profile=15,
    payload=16,
    receipt=17,
    group_order=18,
    shared_request=19,
    address_check=20,
    anchor_call=21,
    position=22,
    beacon=23,
    tag_report=24,
    manage=30,
    managed=31,
)
# A bit for each kind that may be sent to BROADCAST.
BROADCAST_KINDS = sum(
    1 << Kind.encmapping[kind]
    for kind in (
        *("ping", "anchor_call", "position", "beacon", "tag_report"),
        *("round_request", "round_answer", "round_report", "group_order", "shared_request"),
    )
)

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
# The node with this chip id answers with its Profile. Any other on the address sends a Pong, `delay_uus` after this.
AddressCheck = Struct("chip_id" / ChipId, "delay_uus" / Int16ul)
# Like a Ping, but only anchors with a stored position answer, with their Position, and none that is `known`.
AnchorCall = Struct(*Ping.subcons, "known" / PrefixedArray(Int8ul, Int16ul))
# Range with `responder`, and send both records back.
Order = Struct("responder" / Int16ul, "n" / Int8ul, "slot_uus" / Int16ul)

# A round has two halves alike: n requests to all, a step apart, and then a slot for each responder in this order.
RoundRequest = Struct(
    "position" / Int8ul,  # 0 to 2n - 1
    "n" / Int8ul,
    "step_uus" / Int16ul,
    "slot_uus" / Int16ul,
    "epoch" / Int16ul,
    "responders" / PrefixedArray(Int8ul, Int16ul),
)
RoundAnswer = Struct("epoch" / Int16ul)
# Run a round with responders that need this turnaround, and send it back.
RoundOrder = Struct("n" / Int8ul, "turnaround_us" / Int16ul, "responders" / PrefixedArray(Int8ul, Int16ul))
# The same for nodes with extended rounds, which send an Extension after the Round. A single initiator may chain the
# round to its last. Several share it: each sends n of its requests, and the first starts ORDER_LEAD_STEPS after this.
GroupOrder = Struct(*RoundOrder.subcons, "initiators" / PrefixedArray(Int8ul, Int16ul))
ORDER_LEAD_STEPS = 3
# The bytes of a Round from `offset` on, RELAY_PIECE_BYTES at a time.
RoundRelay = Struct("offset" / Int16ul, "data" / Rest)

# The leader of the anchors' rounds sends this after each, and the `speaker` then broadcasts its Position.
Beacon = Struct(
    "period_ms" / Int16ul,  # 0 ends the rounds
    "origin" / Int16ul,  # the anchor that was flashed to lead
    "standing" / Enum(Int8ul, flashed=0, stand_in=1, misplaced=2),  # an anchor takes over from one of a worse standing
    "speaker" / Int16ul,
    "turnaround_us" / Int16ul,  # the longest among the responders
)

# A user's own bytes. A repeat has the same number, and so has the receipt.
Payload = Struct("number" / Int32ul, "data" / Rest)
Receipt = Struct("number" / Int32ul)

BODIES = {
    "request": Signal,
    "ack": Signal,
    "report": Record,
    "ping": Ping,
    "pong": Pong,
    "order": Order,
    "relay_own": Record,
    "relay_peer": Record,
    "round_request": RoundRequest,
    "round_answer": RoundAnswer,
    "round_report": RoundRecord,
    "round_order": RoundOrder,
    "round_relay": RoundRelay,
    "inquiry": Struct(),
    "profile": Profile,
    "payload": Payload,
    "receipt": Receipt,
    "group_order": GroupOrder,
    "shared_request": RoundRequest,
    "address_check": AddressCheck,
    "anchor_call": AnchorCall,
    "position": Position,
    "beacon": Beacon,
    "tag_report": TagReport,
    "manage": Struct("data" / Rest),  # a request of `management`, and its answer
    "managed": Struct("data" / Rest),
}

Frame = Struct(*Header.subcons, "body" / Switch(this.kind, BODIES, default=Error), Terminated)
