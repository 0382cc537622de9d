"""Serial messages between the host and the node on its cable. `framing` wraps them for the wire."""

from construct import (
    Array,
    Bytes,
    BytesInteger,
    Const,
    Enum,
    Error,
    Flag,
    FlagsEnum,
    If,
    Int8ul,
    Int16sl,
    Int16ul,
    Int32ul,
    Optional,
    PaddedString,
    Prefixed,
    Struct,
    Switch,
    Terminated,
    this,
)
from construct import GreedyBytes as Rest

from psds_protocol.fields import (
    VERSION,
    ChipId,
    Diagnostics,
    Extension,
    Outcome,
    Position,
    Profile,
    Record,
    Round,
    Stamp,
    TagReport,
)

REPL_BAUD = 115_200
LEASE_MS = 1500  # with no command for this long, a node stops its work and goes back to REPL_BAUD
BAUD_TRIAL_MS = 300  # a new baud rate that brings no command in this time is given up
TIME_BITS = 30  # of time_us, which is MicroPython's ticks_us
MAX_NODES = 65  # the gateway and 64 others
MAX_LINKS = 256
MAX_LOAD_BYTES = 48  # escaped, a command must fit an ESP32's 260-byte input ring with room to spare
MAX_PEEK_BYTES = 128
NO_PIN = 0xFF

Command = Enum(
    Int8ul,
    hello=1,
    keepalive=2,
    load=3,
    start=4,
    stop=5,
    scan=6,
    sniff=7,
    baud=8,
    start_rounds=9,
    look=10,
    inquire=11,
    start_extended_rounds=12,
    forward=13,
    ask_position=14,
    self_test=32,
    peek=33,
    wifi=34,
    manage=35,
)
Reply = Enum(
    Int8ul,
    info=0x81,
    state=0x82,
    result=0x83,
    neighbour=0x84,
    sniffed=0x85,
    profile=0x86,
    round=0x87,
    extended_round=0x88,
    tag_report=0x89,
    payload=0x8A,
    position=0x8B,
    self_test=0xA0,
    register=0xA1,
    wifi=0xA2,
    managed=0xA3,
)
Activity = Enum(Int8ul, idle=0, ranging=1, sniffing=2)
Fault = Enum(
    Int8ul,
    none=0,
    chip_select=1,
    miso_low=2,
    miso_high=3,
    bits_shifted=4,
    garbled=5,
    reset_held=6,
    dw3000=7,
    bad_settings=8,
    bad_pins=9,
    mosi=10,
    spi_mismatch=11,
    unsupported_settings=12,
    setup_failed=13,
)
# What was odd about a radio that is used all the same. With any of the last three it cannot range.
Warnings = FlagsEnum(
    Int16ul,
    slow_start=0x001,
    no_ready_flag=0x002,
    pll_retried=0x004,
    no_lock_flag=0x008,
    uncalibrated=0x010,
    unsteady_reads=0x020,
    spi_slowed=0x040,
    no_stamp_flag=0x080,
    wake_failed=0x100,
    no_sent_flag=0x200,
    no_frame_flag=0x400,
    late_flag_stuck=0x800,
)

# The plan is loaded in pieces: a table of nodes, the gateway first, and links as pairs of places in it.
# `doubt` is how many roll calls a node must pass, as the only one with its address, before it is ranged with.
PlanNode = Struct("address" / Int16ul, "turnaround_us" / Int16ul, "doubt" / Int8ul)
PlanLink = Struct("initiator" / Int8ul, "responder" / Int8ul)
Plan = Struct("nodes" / Array(MAX_NODES, PlanNode), "links" / Array(MAX_LINKS, PlanLink))

# With this byte, a node sends its `profile` ahead of its `info`. The first firmware ignores it.
Hello = Struct("with_profile" / Optional(Int8ul))
Load = Struct("offset" / Int16ul, "data" / Prefixed(Int8ul, Rest))
Start = Struct("n" / Int8ul, "links" / Int16ul, "interval_us" / Int32ul)  # from one attempt to the next
# The first `in_rounds` links are served in rounds, as many at a time as follow each other with one initiator.
StartRounds = Struct(*Start.subcons, "in_rounds" / Int16ul)
# `extended` has a bit for each place in the table of nodes, which is set if that node has extended rounds.
StartExtendedRounds = Struct(*StartRounds.subcons, "extended" / BytesInteger((MAX_NODES + 7) // 8, swapped=True))
Scan = Struct("destination" / Int16ul, "slots" / Int8ul)
# These two leave the node's work running, and wait only for nodes with turnarounds up to `slowest_us`.
Look = Struct("slots" / Int8ul, "slowest_us" / Int16ul)
Inquire = Struct("address" / Int16ul, "slowest_us" / Int16ul)
Baud = Struct("baud" / Int32ul)
Peek = Struct("file" / Int8ul, "offset" / Int16ul, "size" / Int8ul)  # of the radio's registers

Counters = Struct(
    "exchanges" / Int32ul,
    "late_sends" / Int32ul,
    "receive_errors" / Int32ul,
    "foreign_frames" / Int32ul,
    "serial_errors" / Int32ul,
    "receiver_resets" / Int32ul,
    "radio_resets" / Int32ul,
    "radio_faults" / Int32ul,
    "watchdog_resets" / Int32ul,
)
Pins = Struct("sck" / Int8ul, "mosi" / Int8ul, "miso" / Int8ul, "cs" / Int8ul, "irq" / Int8ul, "rst" / Int8ul)
Info = Struct(
    "answers" / Int16ul,  # the command's sequence number; 0 when the node announces that it has started
    "address" / Int16ul,
    "pan" / Int16ul,
    "chip_id" / ChipId,
    "device_id" / Int32ul,
    "fault" / Fault,
    "irq_works" / Flag,
    "spi_mhz" / Int8ul,
    "channel" / Int8ul,
    "prf_mhz" / Int8ul,
    "data_rate_kbps" / Int16ul,
    "preamble_symbols" / Int16ul,
    "turnaround_us" / Int16ul,
    "sensors_read" / Flag,
    "temperature_centi_c" / Int16sl,
    "supply_mv" / Int16ul,
    "baud_adjustable" / Flag,
    "board" / PaddedString(20, "ascii"),
    "pins" / Pins,
    "counters" / Counters,
)
State = Struct("answers" / Int16ul, "activity" / Activity)
Result = Struct(
    "initiator" / Int16ul,
    "responder" / Int16ul,
    "outcome" / Outcome,
    "slot_uus" / Int16ul,
    "age_us" / Int32ul,  # how long before time_us the attempt began
    "records" / If(this.outcome == "ok", Array(2, Record)),  # the initiator's, then the responder's
)
RoundResult = Struct("age_us" / Int32ul, "round" / Round)
# The age is that of a chained round's second half, and of a shared round's middle.
ExtendedRoundResult = Struct(*RoundResult.subcons, "extension" / Extension)
NodeProfile = Struct("address" / Int16ul, "profile" / Profile)
NodePosition = Struct("address" / Int16ul, "position" / Position)
# After `forward`, and until its lease ends, a node passes on the tags' reports that it hears and the messages to it.
ForwardedReport = Struct("tag" / Int16ul, "report" / TagReport)
ForwardedPayload = Struct("source" / Int16ul, "data" / Rest)
Neighbour = Struct("address" / Int16ul, "chip_id" / ChipId, "turnaround_us" / Int16ul, "diagnostics" / Diagnostics)
Sniffed = Struct(
    "heard_us" / Int32ul,
    "stamp" / Stamp,
    "diagnostics" / Diagnostics,
    "frame" / Prefixed(Int8ul, Rest),  # with its FCS
)
SelfTest = Struct(
    "warnings" / Warnings,
    "firmware_version" / Prefixed(Int8ul, Rest),
    "micropython" / Prefixed(Int8ul, Rest),
    "machine" / Prefixed(Int8ul, Rest),
)
Register = Struct("data" / Prefixed(Int8ul, Rest))  # empty if no known radio answers
WifiState = Enum(Int8ul, off=0, joining=1, joined=2, not_found=3, wrong_password=4, unsupported=5, no_key=6, failed=7)
Wifi = Struct("state" / WifiState, "ip_address" / Bytes(4))
# A request of `management` for another node or for the gateway itself, and the answer if one has come.
Manage = Struct("address" / Int16ul, "wait_ms" / Int16ul, "data" / Rest)
Managed = Struct("data" / Rest)

COMMAND_BODIES = {
    "hello": Hello,
    "keepalive": Struct(),
    "load": Load,
    "start": Start,
    "stop": Struct(),
    "scan": Scan,
    "sniff": Struct(),
    "baud": Baud,
    "start_rounds": StartRounds,
    "start_extended_rounds": StartExtendedRounds,
    "forward": Struct(),
    "ask_position": Inquire,
    "look": Look,
    "inquire": Inquire,
    "self_test": Struct(),
    "peek": Peek,
    "wifi": Struct(),
    "manage": Manage,
}
REPLY_BODIES = {
    "info": Info,
    "state": State,
    "result": Result,
    "neighbour": Neighbour,
    "sniffed": Sniffed,
    "profile": NodeProfile,
    "round": RoundResult,
    "extended_round": ExtendedRoundResult,
    "tag_report": ForwardedReport,
    "payload": ForwardedPayload,
    "position": NodePosition,
    "self_test": SelfTest,
    "register": Register,
    "wifi": Wifi,
    "managed": Managed,
}

# Every version keeps `version` first and the framing as it is, so that a mismatch can be named.
CommandHeader = Struct("version" / Const(VERSION, Int8ul), "kind" / Command, "sequence" / Int16ul)
ReplyHeader = Struct(
    "version" / Const(VERSION, Int8ul),
    "kind" / Reply,
    "sequence" / Int16ul,
    "boot" / Int16ul,  # drawn afresh at each start of the firmware
    "time_us" / Int32ul,
)

ToNode = Struct(*CommandHeader.subcons, "body" / Switch(this.kind, COMMAND_BODIES, default=Error), Terminated)
ToHost = Struct(*ReplyHeader.subcons, "body" / Switch(this.kind, REPLY_BODIES, default=Error), Terminated)
