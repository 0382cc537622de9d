"""A position from overhearing one round among anchors. The tag T sends nothing.

    leader L -- request --> anchor B, and T
           B --- reply ---> L, and T

T's stamp of a request leads B's by the clocks' offset, plus LT - LB. Its stamp of a reply leads B's by the same offset,
plus BT. So the frames lie on two parallel lines as in ranging, and the gap between the lines is the detour by way of B:
LB + BT - LT. The anchors' positions give LB, which leaves the difference of two distances.
"""

from time import ticks_add, ticks_diff, ticks_ms

import micropython
from micropython import const

from ..buffers import copy, get16
from ..layout import (
    AIR_VERSION,
    BEACON_BYTES,
    BEACON_STANDING_AT,
    HEADER_BYTES,
    HEADER_DESTINATION_AT,
    HEADER_KIND_AT,
    HEADER_PAN_AT,
    HEADER_SEQUENCE_AT,
    HEADER_SOURCE_AT,
    HEADER_VERSION_AT,
    KIND_BEACON,
    KIND_POSITION,
    KIND_ROUND_ANSWER,
    KIND_ROUND_REPORT,
    KIND_ROUND_REQUEST,
    MAX_RESPONDERS,
    POSITION_BYTES,
    ROUND_ANSWER_EPOCH_AT,
    ROUND_RECORD_BYTES,
    ROUND_RECORD_EPOCH_AT,
    ROUND_RECORD_FIRST_TX_AT,
    ROUND_RECORD_OUTCOME_AT,
    ROUND_RECORD_RX_AT,
    ROUND_REQUEST_EPOCH_AT,
    ROUND_REQUEST_POSITION_AT,
    ROUND_REQUEST_RESPONDERS_AT,
    STAMP_BYTES,
    STANDING_MISPLACED,
)
from ..radio import recovery
from ..radio.frame_buffers import NOTHING, incoming
from ..radio.interface import radio
from ..ranging import answering, distance, frames, round_timing
from ..ranging.distance import FINE, Scatter, add_point, inward, outward
from ..ranging.round import place_in
from ..ranging.round_timing import COUNT, EXTRA_UUS, HALF, REQUESTS, timetable
from . import anchors
from .anchors import Anchor, distance_m, known
from .solver import Solver, failed

if False:  # for the type checker
    from ..ranging.access import Steps
    from .solver import Position

_LONGEST_WAIT_MS = const(2500)  # for a round. Another anchor takes over from a leader within 2 s.
_SLOTS_TO_POSITION = const(8)  # after a round, one anchor tells where it is
_PASS_US = const(20_000)
_REPORT_BYTES = const(HEADER_BYTES + ROUND_RECORD_BYTES + 2 * STAMP_BYTES)

# A frame that was overheard is kept with our stamp after it.
_STAMP_AT = const(_REPORT_BYTES)
_LENGTH_AT = const(_STAMP_AT + STAMP_BYTES)
_ENTRY_BYTES = const(_LENGTH_AT + 1)
_ALL_BYTES = const((2 * MAX_RESPONDERS + 4) * _ENTRY_BYTES)

_heard = bytearray(_ALL_BYTES)
_filled = _half_uus = _extra_uus = 0
_solver = Solver()
_scatter = Scatter()


def locate(height_m: "float | None", found: "list[Position]") -> "Steps":
    """Add the result to `found`. The first round in which enough anchors are heard and known gives it."""
    global _filled
    end_ms = ticks_add(ticks_ms(), _LONGEST_WAIT_MS)
    position = failed("no_beacon")
    _filled = ambiguous = 0
    answering.listener = _take_frame
    recovery.filter_frames(False)
    try:
        while position.status not in ("ok", "radio_fault") and ticks_diff(end_ms, ticks_ms()) > 0:
            recovery.tend(True)
            yield _PASS_US if recovery.working else 0
            if _filled:
                positions_mm, distances_mm = _differences()
                yield 0
                position, _filled = _solver.solve(positions_mm, distances_mm, height_m, True), 0
                ambiguous += position.status == "ambiguous"
                if ambiguous * MAX_RESPONDERS >= max(len(known) - 1, 1):  # every anchor has had its turn
                    break
            elif not (recovery.working or recovery.restarting):
                position = failed("radio_fault")
    finally:
        answering.listener = None
        recovery.filter_frames(True)
    found.append(position)


def _take_frame(length: int) -> bool:
    global _filled, _half_uus, _extra_uus
    radio.listen()
    kind = frames.join()
    if kind == KIND_ROUND_REQUEST and not _filled and length <= _REPORT_BYTES and round_timing.read_request(length):
        if timetable[REQUESTS] == 1 and not timetable[HALF]:
            _half_uus, _extra_uus = round_timing.next_half(), timetable[EXTRA_UUS]
            _filled = _keep_round(length, round_timing.reply_end_us(timetable[COUNT] + _SLOTS_TO_POSITION))
    elif kind == KIND_POSITION and length == HEADER_BYTES + POSITION_BYTES:
        anchors.take_position()
    recovery.note_exchange()
    return False


@micropython.viper
def _keep_round(length: int, end_us: object) -> int:
    """From the request just received to the position that may follow the round. Gives how many bytes are filled."""
    entries = ptr8(_heard)
    receive = radio.receive
    listen = radio.listen
    at = 0
    for _ in range(4 * MAX_RESPONDERS):  # damaged frames must not keep this going
        if HEADER_BYTES < length <= _REPORT_BYTES:
            radio.copy_rx_stamp(_heard, at + _STAMP_AT)
            copy(_heard, at, incoming, 0, length)
            entries[at + _LENGTH_AT] = length
            at += _ENTRY_BYTES
        if length == NOTHING or at == _ALL_BYTES:
            break
        if ptr8(incoming)[HEADER_KIND_AT] == KIND_POSITION:
            break
        length = int(receive(end_us))
        listen()
    return at


def _differences() -> "tuple[list[tuple[int, int, int]], list[int]]":
    """The anchors of the round that was kept, and how much farther than its leader each is."""
    leader_address = get16(_heard, HEADER_SOURCE_AT)
    answers: dict[int, int] = {}
    reports: dict[int, int] = {}
    second_at, misplaced = 0, False
    for at in range(_ENTRY_BYTES, _filled, _ENTRY_BYTES):
        kind, source, length = (
            _heard[at + HEADER_KIND_AT],
            get16(_heard, at + HEADER_SOURCE_AT),
            _heard[at + _LENGTH_AT],
        )
        if (
            get16(_heard, at + HEADER_PAN_AT) != get16(_heard, HEADER_PAN_AT)
            or _heard[at + HEADER_VERSION_AT] != AIR_VERSION
        ):
            continue
        if kind == KIND_POSITION and length == HEADER_BYTES + POSITION_BYTES:
            anchors.take_position(_heard[at : at + length])
        elif kind == KIND_BEACON and length == BEACON_BYTES and source == leader_address:
            misplaced = _heard[at + BEACON_STANDING_AT] == STANDING_MISPLACED
        elif _heard[at + HEADER_SEQUENCE_AT] != _heard[HEADER_SEQUENCE_AT]:
            continue
        elif kind == KIND_ROUND_REQUEST and source == leader_address and _heard[at + ROUND_REQUEST_POSITION_AT]:
            second_at = second_at or at
        elif get16(_heard, at + HEADER_DESTINATION_AT) != leader_address:
            continue
        elif kind == KIND_ROUND_ANSWER:
            answers.setdefault(source, at)  # a repeat was not sent in its slot
        elif kind == KIND_ROUND_REPORT and length == _REPORT_BYTES:
            reports.setdefault(source, at)
    leader = known.get(leader_address)
    if leader and misplaced:  # its error would enter every difference. This also outlasts a lost beacon.
        leader.moved_ms = ticks_ms()
    if not (leader and second_at and _is_trusted(leader, ROUND_REQUEST_EPOCH_AT)):
        return [], []
    positions_mm, distances_mm = [leader.position_mm], [0]
    for address, report_at in reports.items():
        anchor = known.get(address)
        if anchor and address in answers and _is_trusted(anchor, report_at + HEADER_BYTES + ROUND_RECORD_EPOCH_AT):
            half_mm = _half_detour_mm(second_at, answers[address], report_at, anchor.delay_ticks)
            if half_mm is not None:
                positions_mm.append(anchor.position_mm)
                distances_mm.append(2 * half_mm - round(1000 * distance_m(leader.position_mm, anchor.position_mm)))
    return positions_mm, distances_mm


def _is_trusted(anchor: Anchor, epoch_at: int) -> bool:
    return anchors.is_unchanged(anchor, get16(_heard, epoch_at)) and anchor.is_settled()


def _half_detour_mm(second_at: int, answer_at: int, report_at: int, delay_ticks: int) -> "int | None":
    record_at = report_at + HEADER_BYTES
    place = place_in(_heard, ROUND_REQUEST_RESPONDERS_AT, _heard, report_at + HEADER_SOURCE_AT)
    same_board = get16(_heard, answer_at + ROUND_ANSWER_EPOCH_AT) == get16(_heard, record_at + ROUND_RECORD_EPOCH_AT)
    if place < 0 or _heard[record_at + ROUND_RECORD_OUTCOME_AT] or not same_board:
        return None
    sent_at, heard_at = record_at + ROUND_RECORD_FIRST_TX_AT, record_at + ROUND_RECORD_RX_AT
    distance.forget_points()
    add_point(outward, _heard, sent_at, 0, _heard, answer_at + _STAMP_AT)
    add_point(outward, _heard, sent_at, _half_uus + place * _extra_uus, _heard, report_at + _STAMP_AT)
    add_point(inward, _heard, _STAMP_AT, 0, _heard, heard_at)
    add_point(inward, _heard, second_at + _STAMP_AT, 0, _heard, heard_at + STAMP_BYTES)
    flight = distance.fit(_scatter)
    return None if isinstance(flight, str) else distance.to_mm(flight - FINE * delay_ticks)
