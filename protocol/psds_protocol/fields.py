"""What air frames and serial messages have in common. Numbers go low byte first."""

from construct import (
    Array,
    Bytes,
    BytesInteger,
    Check,
    Default,
    Enum,
    Flag,
    GreedyRange,
    Int8sl,
    Int8ul,
    Int16sl,
    Int16ul,
    Int24sl,
    Int24ul,
    Int32sl,
    Struct,
    this,
)

VERSION = 1
MAX_N = 16
MAX_ROUND_N = 8  # a RoundRecord must fit one frame
MAX_RESPONDERS = 8  # in one round
MAX_HALF_US = 15_000  # between the halves of a chained round, and of a shared one at its nodes' usual pace
MAX_TURNAROUND_US = 20_000
TICKS_PER_UUS = 1 << 16  # a "UWB microsecond", 40/39 of a real one

Stamp = BytesInteger(5, swapped=True)
ChipId = BytesInteger(8, swapped=True)

Outcome = Enum(Int8ul, ok=0, no_reply=1, late_send=2, no_report=3, no_relay=4, duplicate_address=5, radio_fault=6)

Chip = Enum(Int8ul, dw1000=1, dw3000=3)
# What a node is and can do. The first firmware has none: it drives a DW1000 at the reference power, without rounds.
# `rounds` is 1 if it takes part in closed rounds, and EXTENDED_ROUNDS if in chained and shared ones too.
EXTENDED_ROUNDS = 2
Profile = Struct("chip" / Chip, "rounds" / Int8ul, "tx_power_half_db" / Int8sl)

# Where an anchor is, and what its antenna adds to a time of flight.
Position = Struct("x_mm" / Int32sl, "y_mm" / Int32sl, "z_mm" / Int32sl, "delay_ticks" / Int16sl)

# The receiver's raw readings for one frame. The low 12 bits of preamble_count are 0 when there are none. Bit 15 marks a
# DW3000, whose gain step is in bits 14 to 12, and whose readings are scaled down together until they fit.
Diagnostics = Struct(
    "preamble_count" / Int16ul,
    "first_path_1" / Int16ul,
    "first_path_2" / Int16ul,
    "first_path_3" / Int16ul,
    "channel_power" / Int16ul,
    "carrier_integrator" / Int24ul,
)

# A distance that a tag has worked out itself, before any calibration. The last three fields are as in Diagnostics, with
# the three amplitudes of the first path made one.
ReportedRange = Struct(
    "responder" / Int16ul,
    "age_ms" / Int8ul,
    "distance_mm" / Int24sl,
    "std_mm" / Int8ul,
    "preamble_count" / Int16ul,
    "first_path" / Int16ul,
    "channel_power" / Int16ul,
)
TagReport = Struct("n" / Int8ul, "ranges" / GreedyRange(ReportedRange))  # up to MAX_RESPONDERS

# One node's side of an exchange. Its bursts are exactly one slot apart, so two send stamps give all of them.
Record = Struct(
    "n" / Int8ul,
    Check((this.n >= 1) & (this.n <= MAX_N)),
    "outcome" / Outcome,
    "epoch" / Int16ul,  # drawn at each start, and one more after each radio reset
    "turnaround_us" / Int16ul,
    "diagnostics" / Diagnostics,  # of the other node's acknowledgement
    "first_tx" / Stamp,
    "last_tx" / Stamp,
    "rx" / Array(this.n + 1, Stamp),  # the other node's frames in order; 0 for one not heard
)

# A responder's side of a round. `first_tx` is that of its frame in the first half. docs/protocol.md says how the time
# of its report follows from that.
RoundRecord = Struct(
    "n" / Int8ul,
    Check((this.n >= 1) & (this.n <= MAX_ROUND_N)),
    "outcome" / Outcome,
    "epoch" / Int16ul,
    "turnaround_us" / Int16ul,
    "diagnostics" / Diagnostics,  # of the last request of one half
    "first_tx" / Stamp,
    "rx" / Array(2 * this.n, Stamp),  # the initiator's requests in order; 0 for one not heard
)
_ROUND_RECORD_HEAD_BYTES: int = sum(field.sizeof() for field in RoundRecord.subcons[:-1])


def round_record_bytes(n: int) -> int:
    return _ROUND_RECORD_HEAD_BYTES + 2 * n * int(Stamp.sizeof())


# What the initiator has of one responder. `record` is a RoundRecord if the outcome is ok, and otherwise means nothing.
Share = Struct(
    "responder" / Int16ul,
    "outcome" / Outcome,
    "rx" / Array(2, Stamp),  # its answer and its report
    "record" / Bytes(lambda share: round_record_bytes(share._.n)),
)
# A whole round. The initiator's requests follow its first at times that n, count and the two spacings give.
Round = Struct(
    "initiator" / Int16ul,
    "outcome" / Outcome,  # if it is not ok, it stands for every share's
    "n" / Int8ul,
    Check((this.n >= 1) & (this.n <= MAX_ROUND_N)),
    "count" / Int8ul,
    "step_uus" / Int16ul,
    "slot_uus" / Int16ul,  # of an answer
    "report_extra_uus" / Default(Int16ul, 0),  # by how much the slot of a report is longer
    "epoch" / Int16ul,
    "turnaround_us" / Int16ul,
    "first_tx" / Stamp,
    "shares" / Array(this.count, Share),
)
# What follows a Round that may be chained or shared.
Extension = Struct(
    "initiators" / Int8ul,  # that shared the round. If more than one, the diagnostics are the initiator's own.
    "needed_us" / Int16ul,  # the initiator's turnaround in a shared round
    "chained" / Flag,  # its first half is the second half of the round before. Only then do the next two count.
    "first_step_uus" / Int16ul,  # the step of that half
    "second_tx" / Stamp,  # of the first request of the second half
)


def half_round_uus(n: int, count: int, step_uus: int, slot_uus: int) -> int:
    """From the first request of a round to the first of its second half."""
    return (n + 1) * step_uus + (count - 1) * slot_uus
