"""What a node does about a frame that it did not ask for.

A tag is seldom a responder in a round, and more seldom ordered to range. So the code for each is loaded when it is
known to be needed, at the latest after the first frame that asks for it, which then goes unanswered.
"""

from time import ticks_us

import micropython
from micropython import const

from ..board import processor
from ..counters import count
from ..layout import (
    ADDRESS_CHECK_BYTES,
    COUNTERS_FOREIGN_FRAMES_AT,
    HEADER_BYTES,
    HEADER_SOURCE_AT,
    KIND_ADDRESS_CHECK,
    KIND_ANCHOR_CALL,
    KIND_BEACON,
    KIND_GROUP_ORDER,
    KIND_INQUIRY,
    KIND_MANAGE,
    KIND_ORDER,
    KIND_PAYLOAD,
    KIND_PING,
    KIND_PONG,
    KIND_POSITION,
    KIND_RECEIPT,
    KIND_REQUEST,
    KIND_ROUND_ANSWER,
    KIND_ROUND_ORDER,
    KIND_ROUND_REPORT,
    KIND_ROUND_REQUEST,
    KIND_SHARED_REQUEST,
    KIND_TAG_REPORT,
    ORDER_BYTES,
    PAYLOAD_BYTES,
    PING_BYTES,
    PING_SLOTS_AT,
    PONG_BYTES,
    PROFILE_ROUNDS_AT,
    ROUND_ORDER_RESPONDERS_AT,
    ROUND_REQUEST_RESPONDERS_AT,
    SIGNAL_BYTES,
)
from ..loading import has_room, tidy_imports
from ..radio import recovery
from ..radio.frame_buffers import incoming, outgoing
from ..radio.interface import radio
from . import access, discovery, exchange, payloads
from .exchange import answer as answer_request
from .frames import join
from .round import place_in

if False:  # for the type checker
    from collections.abc import Callable
    from typing import Any

# Each includes those before it.
PAIRS = const(0)
ROUNDS = const(1)
ORDERS = const(2)

loaded = wanted = PAIRS
listener: "Callable[[int], object] | None" = None  # takes the frames, while the node is to send nothing
take_tag_report: "Callable[[int], None] | None" = None  # set by a gateway whose host wants them
take_anchor_frame: "Callable[[int, int], None] | None" = None  # set once an anchor has loaded the beacon's code
beacon_wanted = False
pairs_only = False
manage_frame = b""  # waits here for `managing`, which only the main loop has the stack to load
change_is_open = False  # `managing` then needs the main loop, to end it in time
_relay: "Any" = None
_round_relay: "Any" = None
_answer_round: "Any" = None


def keep_to_pairs() -> None:
    """Never load the code of rounds, and tell others that we have none."""
    global pairs_only
    pairs_only, discovery.profile[PROFILE_ROUNDS_AT] = True, 0


def load(level: int) -> None:
    """Any node in reach can ask for this, so it must not cost the program its memory."""
    global loaded
    if level <= loaded:
        return
    loaded = level
    if processor.is_esp32 and not has_room():
        _give_up_rounds()
    try:
        _import(level)
    except MemoryError:
        _give_up_rounds()


def _give_up_rounds() -> None:
    if not pairs_only:
        keep_to_pairs()
        print("psds_node: there is too little free memory to answer in rounds, so others must range with it in pairs")


def _import(level: int) -> None:
    global _relay, _round_relay, _follow, _answer_round
    with tidy_imports:
        if level == ORDERS:
            from . import relay

            _relay = relay
        if not pairs_only:
            from . import round_responder

            _follow, _answer_round = round_responder.follow, round_responder.answer
        if level == ORDERS and not pairs_only:
            from . import round_initiator  # isort: skip # noqa: F401 (first, so that imports nest less deeply)
            from . import round_relay

            _round_relay = round_relay


@micropython.viper
def answer(length: int) -> bool:
    """Act on the frame just received. Gives whether it was part of someone's ranging."""
    kind = int(join())
    if kind == KIND_REQUEST and length == SIGNAL_BYTES and answer_request():
        exchange.report()
    elif kind == KIND_ROUND_REQUEST or kind == KIND_SHARED_REQUEST:
        if not (_follow(length) and _answer_round(None)):
            recovery.note_call()  # a round among others
            return True
    elif kind == KIND_ROUND_ANSWER or kind == KIND_ROUND_REPORT:  # of a shared round among others
        return True
    elif not _answer_other(kind, length):
        radio.load(SIGNAL_BYTES)
        return False
    radio.load(SIGNAL_BYTES)  # a turn that had to set the length would be longer than any measured
    recovery.note_exchange()
    return True


def catch_up() -> bool:
    """After the program has been busy, a frame that waits is too old to range with. Gives whether it called us."""
    if not access.frame_waits():
        return False
    length = radio.receive(ticks_us())
    access.heard[0] = 1
    kind = join() if length > 0 else 0
    if kind in (KIND_MANAGE, KIND_PAYLOAD, KIND_RECEIPT, KIND_PONG):
        _answer_other(kind, length)
    if kind == KIND_ROUND_REQUEST or kind == KIND_SHARED_REQUEST:
        _want_rounds(length)
        return _names_us(length)
    return kind in (KIND_REQUEST, KIND_PING, KIND_ADDRESS_CHECK, KIND_INQUIRY)


def _answer_other(kind: int, length: int) -> bool:
    global wanted, beacon_wanted, manage_frame
    if kind == KIND_ROUND_ORDER or kind == KIND_GROUP_ORDER or (kind == KIND_ORDER and length == ORDER_BYTES):
        if not _relay and (kind != KIND_GROUP_ORDER or _orders_us(length)):
            wanted = ORDERS
        if kind == KIND_ORDER:
            return bool(_relay and _relay.obey())
        return bool(_round_relay and _round_relay.obey_round(length))
    if kind == KIND_PING and length == PING_BYTES and discovery.answer_ping():
        if incoming[PING_SLOTS_AT] > 1:  # with one slot it probes a silent node, which may well need its reset
            recovery.note_call()
    elif kind == KIND_INQUIRY and length == HEADER_BYTES:
        discovery.answer_inquiry()
    elif kind == KIND_ADDRESS_CHECK and length == ADDRESS_CHECK_BYTES:
        discovery.answer_address_check()
        recovery.note_call()
    elif kind == KIND_ANCHOR_CALL:
        discovery.answer_anchor_call(length)
        recovery.note_call()
    elif kind == KIND_PONG and length == PONG_BYTES:
        discovery.take_late_pong()
    elif kind == KIND_MANAGE:
        manage_frame = bytes(incoming[:length])
    elif kind == KIND_PAYLOAD:
        payloads.take(length)
    elif kind == KIND_RECEIPT and length == PAYLOAD_BYTES:
        payloads.take_receipt()
    elif kind == KIND_BEACON or kind == KIND_POSITION:
        beacon_wanted = beacon_wanted or (kind == KIND_BEACON and bool(discovery.position))
        if take_anchor_frame:
            take_anchor_frame(kind, length)
    elif kind == KIND_TAG_REPORT:
        recovery.note_call()
        if take_tag_report:
            take_tag_report(length)
    else:
        count(COUNTERS_FOREIGN_FRAMES_AT)
    return False


def _names_us(length: int) -> bool:
    """Whether the round request just received does."""
    return _ends_in_list_with_us(ROUND_REQUEST_RESPONDERS_AT, length)


def _orders_us(length: int) -> bool:
    """A group order goes to all. Its initiators follow its responders."""
    return _ends_in_list_with_us(ROUND_ORDER_RESPONDERS_AT + 1 + 2 * incoming[ROUND_ORDER_RESPONDERS_AT], length)


def _ends_in_list_with_us(at: int, length: int) -> bool:
    return at < length == at + 1 + 2 * incoming[at] and place_in(incoming, at, outgoing, HEADER_SOURCE_AT) >= 0


def _want_rounds(length: int) -> bool:
    global wanted
    if _names_us(length):
        wanted = max(wanted, ROUNDS)
    return False


_follow: "Any" = _want_rounds  # until the responder's code is loaded
