"""Answering a host's requests. Those that only read are here, and the code for changes is loaded apart."""

from struct import pack
from time import ticks_diff, ticks_ms, time

from micropython import const

from ..board import identity
from ..board.settings import stored_text
from ..buffers import get16
from ..counters import counters
from ..layout import (
    ANSWER_BAD_REQUEST,
    ANSWER_NO_KEY,
    ANSWER_NO_MEMORY,
    ANSWER_OK,
    HEADER_BYTES,
    HEADER_SEQUENCE_AT,
    HEADER_SOURCE_AT,
    KIND_MANAGED,
    READ_PIECE_BYTES,
    SIGNAL_BYTES,
    STEP_CHALLENGE,
    STEP_READ,
    STEP_REVERT,
    STEP_STATUS,
    UNKNOWN_UPTIME_S,
)
from ..loading import tidy_imports
from ..radio import health, recovery
from ..radio.frame_buffers import outgoing
from ..radio.interface import radio
from ..ranging import answering, frames

if False:  # for the type checker
    from typing import Any

_LONGEST_NAME_BYTES = const(24)
_CLOCKS_APART_MS = const(60_000)

_changes: "Any" = None


def work(frame: bytes) -> None:
    """Answer this frame, unless it is empty. Only then may the radio's settings change."""
    if frame and recovery.working:
        data = answer(frame[HEADER_BYTES:])
        frames.turn_to(get16(frame, HEADER_SOURCE_AT))
        outgoing[HEADER_SEQUENCE_AT] = frame[HEADER_SEQUENCE_AT]
        outgoing[HEADER_BYTES : HEADER_BYTES + len(data)] = data
        frames.send(KIND_MANAGED, HEADER_BYTES + len(data))
        radio.load(SIGNAL_BYTES)
        recovery.note_call()
    if _changes:
        _changes.tend()


def answer(request: bytes) -> bytes:
    global _changes
    step = request[0] if request else 0
    try:
        if step == STEP_STATUS and len(request) == 1:
            return _status()
        if step == STEP_READ and len(request) == 3:
            stored, offset = (stored_text("psds.json") or "").encode(), get16(request, 1)
            return pack("<BH", ANSWER_OK, len(stored)) + stored[offset : offset + READ_PIECE_BYTES]
        if not STEP_CHALLENGE <= step <= STEP_REVERT:
            return bytes((ANSWER_BAD_REQUEST,))
        if not _has_key():
            return bytes((ANSWER_NO_KEY,))
        if answering.pairs_only:  # that code would take the last of the memory that Wi-Fi needs
            return bytes((ANSWER_NO_MEMORY,))
        if not _changes:
            with tidy_imports:
                from . import changes
            _changes = changes
        return _changes.answer(request)  # type: ignore[no-any-return]
    except MemoryError:
        return bytes((ANSWER_NO_MEMORY,))


def _has_key() -> bool:
    return stored_text("psds.key") is not None


def _status() -> bytes:
    chip = recovery.found.chip
    sensors = chip.read_sensors() if chip and recovery.working else None
    temperature_centi_c, supply_mv = sensors or (0, 0)
    on_trial = bool(_changes and _changes.trial_text)
    data = pack("<BQII", ANSWER_OK, identity.chip_id, recovery.found.device_id, _uptime_s())
    data += pack("<BHH", bool(sensors), temperature_centi_c & 0xFFFF, supply_mv & 0xFFFF)
    data += pack("<HBB", health.warnings, _has_key(), on_trial) + bytes(counters)
    for text in (identity.FIRMWARE_VERSION.encode(), identity.settings.name.encode()[:_LONGEST_NAME_BYTES]):
        data += bytes((len(text),)) + text
    return data


def _uptime_s() -> int:
    """The ticks wrap every twelve days, and a program may set the clock. It is believed while the two agree."""
    started_s, started_ms = identity.started
    uptime_s = int(time()) - started_s
    expected_ms = (started_ms + 1000 * uptime_s) & 0x3FFFFFFF
    agrees = abs(ticks_diff(ticks_ms(), expected_ms)) < _CLOCKS_APART_MS
    return uptime_s if agrees and 0 <= uptime_s < UNKNOWN_UPTIME_S else UNKNOWN_UPTIME_S
