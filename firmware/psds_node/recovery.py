"""Keeping the radio alive, by steps: receiver reset, radio reset, and last the watchdog.

A deaf receiver raises no flag, so silence itself is the symptom.
"""

from random import getrandbits, seed
from time import ticks_diff, ticks_ms

import machine
import micropython
from micropython import const

from . import discovery, exchange, frames, pace
from .boards import Board
from .counters import count
from .radio import Chip, heard_others, idle
from .settings import Settings

# Generated from psds_protocol by `make layouts`.
_CHIP_ID_BYTES = const(8)
_TIME_BITS = const(30)
_FAULT_NONE = const(0)
_FAULT_CHIP_SELECT = const(1)
_FAULT_BAD_SETTINGS = const(8)
_FAULT_BAD_PINS = const(9)
_COUNTERS_RECEIVER_RESETS_AT = const(20)
_COUNTERS_RADIO_RESETS_AT = const(24)
_COUNTERS_RADIO_FAULTS_AT = const(28)
# End of generated layouts.

CHECK_MS = const(200)
_SHORTEST_SILENCE_MS = const(400)
_LONGEST_SILENCE_MS = const(10_000)
_RETRY_MS = const(1000)  # for a radio that has never worked
_TIME_MASK = const((1 << _TIME_BITS) - 1)

settings = Settings()
chip: "Chip | None" = None
board_name = ""
fault = _FAULT_BAD_SETTINGS
address = settings.address or 0
working = False
has_worked = False
filtering = True
_check_ms = 0
_heard_ms = 0
_period_ms = 100  # between the frames that have come lately
_reset_ms = 0  # when silence will have lasted long enough for a radio reset
_silence_ms = _SHORTEST_SILENCE_MS


def start() -> None:
    """Find and configure the radio, or leave the reason in `fault`."""
    global working, has_worked, address, _check_ms, _reset_ms
    working = False
    if settings.valid:
        _find()
    if chip is not None and fault == _FAULT_NONE:
        chip_id = chip.chip_id or int.from_bytes(machine.unique_id()[-_CHIP_ID_BYTES:], "big")
        discovery.chip_id[:] = chip_id.to_bytes(_CHIP_ID_BYTES, "little")
        address = settings.address_for(chip_id)
        seed(getrandbits(30) ^ chip_id % 0x3FFFFFDD)  # boards with a poor source of randomness must still differ
        chip.configure(settings.tuning, settings.pan, address)
        exchange.setup(settings.tuning, getrandbits(16))
        frames.setup(settings.pan, address, exchange.report_us)
        if not filtering:
            chip.filter_frames(False)
        if not has_worked:
            pace.start(exchange.rehearse())
        working = has_worked = True
    now_ms: int = ticks_ms()  # type: ignore[assignment]
    _check_ms = (now_ms + (CHECK_MS if has_worked else _RETRY_MS)) & _TIME_MASK
    _reset_ms = (now_ms + _silence_ms) & _TIME_MASK


def filter_frames(on: bool) -> None:
    """A sniffer turns the filter off, and it stays off across radio resets."""
    global filtering
    if on != filtering and working and chip is not None:
        chip.filter_frames(on)
    filtering = on


def _find() -> None:
    global chip, board_name, fault
    if has_worked and chip is not None:
        fault = chip.reset()
        return
    fault = _FAULT_BAD_PINS
    for name, pins in settings.wirings:
        try:
            candidate = Chip(Board(name, pins))
        except (ValueError, KeyError, TypeError, OSError):
            continue
        found = candidate.reset()
        # Of several wirings that fail, the one on which something answered says most.
        if fault == _FAULT_BAD_PINS or found == _FAULT_NONE or (fault == _FAULT_CHIP_SELECT and found != fault):
            chip, board_name, fault = candidate, name, found
        if found == _FAULT_NONE:
            return


@micropython.viper
def heard() -> int:
    """A frame came in, so the radio is well."""
    global _check_ms, _heard_ms, _period_ms, _reset_ms, _silence_ms
    now_ms = int(ticks_ms())  # type: ignore[call-overload]
    gap_ms = (now_ms - int(_heard_ms)) & _TIME_MASK
    period_ms = int(_period_ms)
    if gap_ms <= period_ms:
        period_ms -= period_ms >> 3
    else:  # one long gap is a fade; several are a slow rate
        period_ms = gap_ms if gap_ms < period_ms + 100 else period_ms + (period_ms >> 1) + 100
    silence_ms = 2 * period_ms + _SHORTEST_SILENCE_MS
    if silence_ms > _LONGEST_SILENCE_MS:
        silence_ms = _LONGEST_SILENCE_MS
        period_ms = _LONGEST_SILENCE_MS >> 1
    _heard_ms = now_ms
    _period_ms = period_ms
    _silence_ms = silence_ms
    _check_ms = (now_ms + CHECK_MS) & _TIME_MASK
    _reset_ms = (now_ms + silence_ms) & _TIME_MASK
    return 0


def verify() -> bool:
    """Whether the radio was still configured. If it was not, it is started again."""
    if not working or chip is None:
        return False
    if chip.is_configured():
        return True
    count(_COUNTERS_RADIO_FAULTS_AT)
    start()
    return False


@micropython.viper
def tend() -> int:
    """Take the next step if one is due. Gives the milliseconds until one will be."""
    left_ms = int(ticks_diff(_check_ms, ticks_ms()))  # type: ignore[arg-type]
    if left_ms > 0:
        return left_ms
    _check()
    return 0


def _check() -> None:
    global _check_ms, _reset_ms, _silence_ms
    now_ms: int = ticks_ms()  # type: ignore[assignment]
    _check_ms = (now_ms + CHECK_MS) & _TIME_MASK
    if not working:
        start()
    elif not verify():
        return
    elif heard_others():
        _reset_ms = (now_ms + _silence_ms) & _TIME_MASK
    elif ticks_diff(now_ms, _reset_ms) >= 0:
        count(_COUNTERS_RADIO_RESETS_AT)
        _silence_ms = min(_silence_ms + (_silence_ms >> 2), _LONGEST_SILENCE_MS)
        start()
    else:
        count(_COUNTERS_RECEIVER_RESETS_AT)
        idle()
