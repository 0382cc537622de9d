"""Conversations on the air. The header in `outgoing` names our partner, and a sequence number for all its frames."""

from array import array
from time import sleep_us, ticks_diff, ticks_us

import micropython
from micropython import const

from ..board.processor import fresh_number
from ..buffers import put16
from ..counters import count
from ..layout import (
    AIR_VERSION,
    BROADCAST,
    BROADCAST_KINDS,
    COUNTERS_FOREIGN_FRAMES_AT,
    FRAME_CONTROL,
    HEADER_DESTINATION_AT,
    HEADER_FRAME_CONTROL_AT,
    HEADER_KIND_AT,
    HEADER_PAN_AT,
    HEADER_SEQUENCE_AT,
    HEADER_SOURCE_AT,
    HEADER_VERSION_AT,
    MAX_FRAME_BYTES,
    MAX_TURNAROUND_US,
    SIGNAL_BYTES,
    TIME_BITS,
)
from ..radio.airtime import after_stamp_us, airtime_us
from ..radio.bus import event_us
from ..radio.frame_buffers import NOTHING, incoming, outgoing
from ..radio.interface import radio

if False:  # for the type checker
    from collections.abc import Callable
    from typing import Any

    from ..board.settings import Settings

    # Work for a quiet moment on the air. It does what fits the microseconds given, and says whether to go on.
    Chore = Callable[[int], bool]

TICKS_MASK = const((1 << TIME_BITS) - 1)  # viper adds to ticks_us itself, to save a call

# Whose frame is awaited
ANYONE = const(1)
PARTNER = const(0)

_FLOOD_US = const(20_000)  # past a deadline: a stuck IRQ line must not keep a loop going
_LONGEST_SEND_US = const(20_000)  # the slowest setting's longest frame takes 15 ms

head_us = 0  # a frame's airtime before its timestamp
tails_us = array("H", bytes(2 * (MAX_FRAME_BYTES + 1)))  # and after it, by length
signal_us = longest_us = 0  # the whole airtime of a request, and of the longest frame
epoch = fresh_number(16)  # goes up by one whenever the radio's clock restarts
_sequence = bytearray((fresh_number(8),))


def measure_airtimes(settings: "Settings") -> None:
    global head_us, signal_us, longest_us
    for length in range(len(tails_us)):
        tails_us[length] = after_stamp_us(settings, length)
    signal_us, longest_us = airtime_us(settings, SIGNAL_BYTES), airtime_us(settings, MAX_FRAME_BYTES)
    head_us = signal_us - tails_us[SIGNAL_BYTES]


def begin_epoch(pan: int, address: int) -> None:
    """The radio has just been set up."""
    global epoch
    epoch = (epoch + 1) & 0xFFFF
    put16(outgoing, HEADER_FRAME_CONTROL_AT, FRAME_CONTROL)
    put16(outgoing, HEADER_PAN_AT, pan)
    put16(outgoing, HEADER_SOURCE_AT, address)
    outgoing[HEADER_VERSION_AT] = AIR_VERSION


@micropython.viper
def spacing_uus(length: int, turnaround_us: int) -> int:
    """From the stamp of a frame of this length to that of the next, with this turnaround between them."""
    gap_us = turnaround_us if turnaround_us < MAX_TURNAROUND_US else MAX_TURNAROUND_US
    return ((int(head_us) + ptr16(tails_us)[length] + gap_us) * 39 + 39) // 40


@micropython.viper
def call(destination: int) -> int:
    """Start a conversation."""
    ours = ptr8(outgoing)
    sequence = ptr8(_sequence)
    sequence[0] = (sequence[0] + 1) & 0xFF
    ours[HEADER_SEQUENCE_AT] = sequence[0]
    ours[HEADER_DESTINATION_AT] = destination & 0xFF
    ours[HEADER_DESTINATION_AT + 1] = destination >> 8
    return 0


def turn_to(destination: int) -> None:
    """Go on with the same conversation, but with another partner."""
    put16(outgoing, HEADER_DESTINATION_AT, destination)


@micropython.viper
def join() -> int:
    """Make the sender of the frame just received our partner. Gives its kind, or 0 if it is not for us."""
    got = ptr8(incoming)
    ours = ptr8(outgoing)
    ours[HEADER_SEQUENCE_AT] = got[HEADER_SEQUENCE_AT]
    ours[HEADER_DESTINATION_AT] = got[HEADER_SOURCE_AT]
    ours[HEADER_DESTINATION_AT + 1] = got[HEADER_SOURCE_AT + 1]
    return int(kind_from(ANYONE))


@micropython.viper
def kind_from(sender: int) -> int:
    """The kind of the frame just received, or 0 unless it is for us, in our conversation, and from the right sender."""
    got = ptr8(incoming)
    ours = ptr8(outgoing)
    differs = got[HEADER_VERSION_AT] ^ ours[HEADER_VERSION_AT]
    for at in range(HEADER_DESTINATION_AT):
        differs |= got[at] ^ ours[at]
    if sender == PARTNER:
        differs |= got[HEADER_SOURCE_AT] ^ ours[HEADER_DESTINATION_AT]
        differs |= got[HEADER_SOURCE_AT + 1] ^ ours[HEADER_DESTINATION_AT + 1]
    kind = got[HEADER_KIND_AT]
    to = got[HEADER_DESTINATION_AT] | (got[HEADER_DESTINATION_AT + 1] << 8)
    if to != BROADCAST or (BROADCAST_KINDS >> (kind & 31)) & 1 == 0:
        differs |= to ^ (ours[HEADER_SOURCE_AT] | (ours[HEADER_SOURCE_AT + 1] << 8))
    return 0 if differs else kind


@micropython.viper
def load(kind: int, length: int) -> int:
    ptr8(outgoing)[HEADER_KIND_AT] = kind
    radio.load(length)
    return 0


@micropython.viper
def start_sending(then_listen: bool) -> int:
    """Send now. Gives the deadline for `radio.finish_send`, which must follow."""
    radio.send_now(then_listen)
    now_us = int(ticks_us())  # type: ignore[call-overload]
    ptr32(event_us)[0] = now_us  # later deadlines count from this, even if the frame never goes
    return (ptr32(event_us)[0] + _LONGEST_SEND_US) & TICKS_MASK


@micropython.viper
def send_loaded(then_listen: bool) -> int:
    """Send now, and wait until the frame has gone. Gives whether it went."""
    return int(radio.finish_send(start_sending(then_listen)))


@micropython.viper
def send(kind: int, length: int) -> int:
    """Send `outgoing` now, and then listen."""
    load(kind, length)
    return int(send_loaded(True))


def hear(deadline_us: "Any") -> int:
    """The length of the next whole frame, or NOTHING at the deadline."""
    while ticks_diff(deadline_us, ticks_us()) > -_FLOOD_US:
        length = radio.receive(deadline_us)
        if length >= NOTHING:
            return length
    return NOTHING


def await_frame(kind: int, length: int, deadline_us: "Any", sender: int = PARTNER) -> bool:
    """Wait for a frame of this kind and length."""
    while True:
        heard = hear(deadline_us)
        if heard == length and kind_from(sender) == kind:
            return True
        if heard == NOTHING:
            return False
        count(COUNTERS_FOREIGN_FRAMES_AT)


def do_chores(until_us: "Any", chore: "Chore") -> None:
    """Use a quiet spell."""
    while chore(ticks_diff(until_us, ticks_us())):
        pass


def leave_gap(turnaround_us: int) -> None:
    """Wait this long after the last frame. Even a node that it was not meant for needs time to listen again."""
    passed_us = ticks_diff(ticks_us(), event_us[0])  # type: ignore[call-overload, unused-ignore]
    if 0 <= passed_us < turnaround_us:
        sleep_us(turnaround_us - passed_us)


def sleep_until(time_us: "Any") -> None:
    left_us = ticks_diff(time_us, ticks_us())
    if left_us > 0:
        sleep_us(left_us)
