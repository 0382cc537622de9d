"""Who is there? Those addressed by a ping answer in a random slot, so two nodes with one address both show."""

from random import getrandbits
from struct import pack
from time import ticks_add, ticks_us

from micropython import const

from ..buffers import copy, get16, put16
from ..layout import (
    ADDRESS_CHECK_BYTES,
    ADDRESS_CHECK_CHIP_ID_AT,
    ADDRESS_CHECK_DELAY_UUS_AT,
    ANCHOR_CALL_KNOWN_AT,
    BROADCAST,
    CHIP_ID_BYTES,
    EXTENDED_ROUNDS,
    HEADER_BYTES,
    HEADER_DESTINATION_AT,
    HEADER_SOURCE_AT,
    KIND_ADDRESS_CHECK,
    KIND_ANCHOR_CALL,
    KIND_INQUIRY,
    KIND_PING,
    KIND_PONG,
    KIND_POSITION,
    KIND_PROFILE,
    MAX_TURNAROUND_US,
    OUTCOME_DUPLICATE_ADDRESS,
    OUTCOME_NO_REPLY,
    OUTCOME_OK,
    PING_BYTES,
    PING_SLOT_UUS_AT,
    PING_SLOTS_AT,
    PONG_BYTES,
    PONG_CHIP_ID_AT,
    PONG_TURNAROUND_US_AT,
    POSITION_BYTES,
    PROFILE_BYTES,
    PROFILE_CHIP_AT,
    PROFILE_ROUNDS_AT,
    PROFILE_TX_POWER_HALF_DB_AT,
    STAMP_BYTES,
)
from ..radio.frame_buffers import incoming, outgoing
from ..radio.interface import radio
from . import frames
from .frames import ANYONE, PARTNER
from .pace import LONE, turnarounds_us
from .round import place_in

if False:  # for the type checker
    from collections.abc import Collection
    from typing import Any

_LONGEST_WINDOW_UUS = const(500_000)
_LEAD_SLOTS = const(3)  # a node answers from this many of its own slots after the ping

profile = bytearray(PROFILE_BYTES)  # our own
position = bytearray()  # our own, as the body of its frame, if one is stored
profile[PROFILE_ROUNDS_AT] = EXTENDED_ROUNDS
checked_profile = bytearray(PROFILE_BYTES)
_chip_id = bytearray(CHIP_ID_BYTES)
_stamp = bytearray(STAMP_BYTES)
_asked_us: "Any" = 0
_slots_uus = _slowest_us = 0  # of the ping that we await answers to
_probed = BROADCAST
_probed_us = 0


def describe_us(chip_id: int, chip: int, tx_power_half_db: int) -> None:
    """What we answer from now on."""
    _chip_id[:] = chip_id.to_bytes(CHIP_ID_BYTES, "little")
    profile[PROFILE_CHIP_AT] = chip
    profile[PROFILE_TX_POWER_HALF_DB_AT] = tx_power_half_db & 0xFF


def tell_position(position_mm: "tuple[int, ...]", delay_ticks: int) -> None:
    """Be an anchor from now on."""
    global position
    position = bytearray(pack("<iiih", *position_mm + (max(min(delay_ticks, 0x7FFF), -0x8000),)))


def ping(destination: int, slots: int, slowest_us: int) -> None:
    """Call for answers from nodes with turnarounds up to `slowest_us`. Take them with `next_pong`."""
    frames.call(destination)
    _call_for_answers(KIND_PING, PING_BYTES, slots, slowest_us)


def call_anchors(slots: int, known: "Collection[int]") -> None:
    """Have all other anchors tell their positions. Take those with `next_answer`."""
    frames.call(BROADCAST)
    outgoing[ANCHOR_CALL_KNOWN_AT] = len(known)
    at = ANCHOR_CALL_KNOWN_AT + 1
    for address in known:
        put16(outgoing, at, address)
        at += 2
    _call_for_answers(KIND_ANCHOR_CALL, at, slots, 3 * turnarounds_us[LONE])


def ask_position(address: int, slowest_us: int) -> bool:
    """Gives whether that node's Position is in `incoming`."""
    frames.call(address)
    outgoing[ANCHOR_CALL_KNOWN_AT] = 0
    _call_for_answers(KIND_ANCHOR_CALL, ANCHOR_CALL_KNOWN_AT + 1, 1, slowest_us)
    return next_answer(KIND_POSITION, HEADER_BYTES + POSITION_BYTES)


def _call_for_answers(kind: int, length: int, slots: int, slowest_us: int) -> None:
    global _asked_us, _slots_uus, _slowest_us
    slot_uus = frames.signal_us + 2 * turnarounds_us[LONE]  # taking an answer in is not tuned for speed
    slots = min(slots, _LONGEST_WINDOW_UUS // slot_uus)
    outgoing[PING_SLOTS_AT] = slots
    put16(outgoing, PING_SLOT_UUS_AT, slot_uus)
    frames.send(kind, length)
    _asked_us, _slots_uus, _slowest_us = ticks_us(), slots * slot_uus, slowest_us


def probe(address: int) -> int:
    """Ping one node without waiting. Gives the microseconds within which `probed_turnaround_us` may have its answer."""
    global _probed, _probed_us
    _probed, _probed_us = address, 0
    ping(address, 1, MAX_TURNAROUND_US)
    return _window_us(MAX_TURNAROUND_US, _slots_uus)


def take_late_pong() -> None:
    global _probed_us
    if get16(incoming, HEADER_SOURCE_AT) == _probed:
        _probed_us = get16(incoming, PONG_TURNAROUND_US_AT)


def probed_turnaround_us() -> int:
    """0 until it has answered."""
    return _probed_us


def expect_none_slower_than(slowest_us: int) -> None:
    global _slowest_us
    _slowest_us = min(_slowest_us, slowest_us)


def next_pong() -> bool:
    return next_answer(KIND_PONG, PONG_BYTES)


def next_answer(kind: int, length: int) -> bool:
    """False once the last slot is over."""
    sender = ANYONE if get16(outgoing, HEADER_DESTINATION_AT) == BROADCAST else PARTNER
    return frames.await_frame(kind, length, _last_slot_end_us(), sender)


def _last_slot_end_us() -> "Any":
    return ticks_add(_asked_us, _window_us(_slowest_us, _slots_uus))


def answer_ping() -> bool:
    """Having joined the conversation of a ping. Gives whether it made sense."""
    delay_uus = _draw_slot_uus()
    if delay_uus:
        _pong(delay_uus)
    return delay_uus > 0


def answer_anchor_call(length: int) -> None:
    """Only a node with a stored position answers, and only if the caller does not know it yet."""
    if not (position and length == ANCHOR_CALL_KNOWN_AT + 1 + 2 * incoming[ANCHOR_CALL_KNOWN_AT]):
        return
    if place_in(incoming, ANCHOR_CALL_KNOWN_AT, outgoing, HEADER_SOURCE_AT) < 0 and (delay_uus := _draw_slot_uus()):
        copy(outgoing, HEADER_BYTES, position, 0, POSITION_BYTES)
        _send_after_call(KIND_POSITION, HEADER_BYTES + POSITION_BYTES, delay_uus)


def _draw_slot_uus() -> int:
    """When to answer the call just received, or 0 if its slots make no sense."""
    slots, slot_uus = incoming[PING_SLOTS_AT], get16(incoming, PING_SLOT_UUS_AT)
    if not slots or slots * slot_uus > _LONGEST_WINDOW_UUS:
        return 0
    return _LEAD_SLOTS * (frames.signal_us + turnarounds_us[LONE]) + getrandbits(16) % slots * slot_uus


def inquire(address: int, slowest_us: int) -> bool:
    """Gives whether that node's Profile is in `incoming`. A node with the first firmware does not answer."""
    frames.call(address)
    frames.send(KIND_INQUIRY, HEADER_BYTES)
    return frames.await_frame(
        KIND_PROFILE, HEADER_BYTES + PROFILE_BYTES, ticks_add(ticks_us(), _window_us(slowest_us, 0))
    )


def answer_inquiry() -> None:
    copy(outgoing, HEADER_BYTES, profile, 0, PROFILE_BYTES)
    frames.send(KIND_PROFILE, HEADER_BYTES + PROFILE_BYTES)


def check_address(address: int, chip_id: bytes, turnaround_us: int) -> int:
    """Ask the node with this chip for its Profile, and any other on its address to speak up. Gives an Outcome.

    If ok, `checked_profile` has the Profile. Released firmware does not answer.
    """
    delay_uus = _LEAD_SLOTS * (frames.signal_us + max(turnaround_us, turnarounds_us[LONE]))
    frames.call(address)
    copy(outgoing, ADDRESS_CHECK_CHIP_ID_AT, chip_id, 0, CHIP_ID_BYTES)
    put16(outgoing, ADDRESS_CHECK_DELAY_UUS_AT, min(delay_uus, 0xFFFF))
    frames.send(KIND_ADDRESS_CHECK, ADDRESS_CHECK_BYTES)
    end_us = ticks_add(ticks_us(), delay_uus * 40 // 39 + frames.longest_us)
    outcome = OUTCOME_NO_REPLY
    while length := frames.hear(end_us):
        radio.listen()
        kind = frames.kind_from(PARTNER)
        if kind == KIND_PONG and length == PONG_BYTES:
            return OUTCOME_DUPLICATE_ADDRESS
        if kind == KIND_PROFILE and length == HEADER_BYTES + PROFILE_BYTES:
            copy(checked_profile, 0, incoming, HEADER_BYTES, PROFILE_BYTES)
            outcome = OUTCOME_OK
    return outcome


def answer_address_check() -> None:
    for at in range(CHIP_ID_BYTES):
        if incoming[ADDRESS_CHECK_CHIP_ID_AT + at] != _chip_id[at]:
            _pong(get16(incoming, ADDRESS_CHECK_DELAY_UUS_AT))
            return
    answer_inquiry()


def _window_us(slowest_us: int, slots_uus: int) -> int:
    return (_LEAD_SLOTS * (frames.signal_us + min(slowest_us, MAX_TURNAROUND_US)) + slots_uus) * 40 // 39


def _pong(delay_uus: int) -> None:
    copy(outgoing, PONG_CHIP_ID_AT, _chip_id, 0, CHIP_ID_BYTES)
    put16(outgoing, PONG_TURNAROUND_US_AT, turnarounds_us[LONE])
    _send_after_call(KIND_PONG, PONG_BYTES, delay_uus)


def _send_after_call(kind: int, length: int, delay_uus: int) -> None:
    radio.copy_rx_stamp(_stamp, 0)
    frames.load(kind, length)
    radio.send_after(_stamp, 0, delay_uus, True)
    radio.finish_send(ticks_add(ticks_us(), delay_uus * 40 // 39 + frames.longest_us))
