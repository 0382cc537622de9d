"""What air frames and serial messages have in common. Numbers go low byte first."""

from construct import Array, BytesInteger, Check, Enum, Int8ul, Int16ul, Int24ul, Struct, this

VERSION = 1
MAX_N = 16
MAX_TURNAROUND_US = 20_000
TICKS_PER_UUS = 1 << 16  # a "UWB microsecond", 40/39 of a real one

Stamp = BytesInteger(5, swapped=True)
ChipId = BytesInteger(8, swapped=True)

Outcome = Enum(Int8ul, ok=0, no_reply=1, late_send=2, no_report=3, no_relay=4, duplicate_address=5, radio_fault=6)

# The receiver's raw readings for one frame; preamble_count is 0 when there are none.
Diagnostics = Struct(
    "preamble_count" / Int16ul,
    "first_path_1" / Int16ul,
    "first_path_2" / Int16ul,
    "first_path_3" / Int16ul,
    "channel_power" / Int16ul,
    "carrier_integrator" / Int24ul,
)

# One node's side of an exchange. Its bursts are exactly one slot apart, so two send stamps give all of them.
Record = Struct(
    "n" / Int8ul,
    Check((this.n >= 1) & (this.n <= MAX_N)),
    "outcome" / Outcome,
    "epoch" / Int16ul,  # drawn afresh at each radio reset
    "turnaround_us" / Int16ul,
    "diagnostics" / Diagnostics,  # of the other node's acknowledgement
    "first_tx" / Stamp,
    "last_tx" / Stamp,
    "rx" / Array(this.n + 1, Stamp),  # the other node's frames in order; 0 for one not heard
)
