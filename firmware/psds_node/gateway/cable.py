"""Messages to and from the host on the REPL's serial line, without allocating."""

import select
import sys
from time import ticks_diff, ticks_us

import micropython
from micropython import const

from ..board import uart
from ..board.processor import fresh_number
from ..board.uart import LONGEST_WRITE_BYTES
from ..buffers import put16, put32
from ..counters import count
from ..layout import (
    COMMAND_BYTES,
    COUNTERS_SERIAL_ERRORS_AT,
    CRC_SEED,
    ESCAPE,
    ESCAPE_XOR,
    FLAG,
    LOAD_BYTES,
    MAX_LOAD_BYTES,
    MAX_MESSAGE_BYTES,
    REPLY_BOOT_AT,
    REPLY_BYTES,
    REPLY_KIND_AT,
    REPLY_SEQUENCE_AT,
    REPLY_TIME_US_AT,
    REPLY_VERSION_AT,
    VERSION,
)

if False:  # for the type checker
    from typing import Any

_CRC_BYTES = const(2)
_MAX_COMMAND_BYTES = const(LOAD_BYTES + 1 + MAX_LOAD_BYTES + _CRC_BYTES)  # with the load's length byte
_BYTES_AT_ONCE = const(160)  # a flood must not keep the radio waiting
_SMALLEST_WRITE_BYTES = const(32)
_CALL_BYTES = const(200)  # a write costs about as much as this many bytes more
_AHEAD_BYTES = const(300)  # take a little more than a turnaround to encode
_COST_SCALE = const(16)
_LONGEST_WRITE_US = const(100_000)
_ANY_TIME_US = const(10_000_000)

command = bytearray(_MAX_COMMAND_BYTES)
_message = bytearray(MAX_MESSAGE_BYTES + _CRC_BYTES)
_message[REPLY_VERSION_AT] = VERSION
put16(_message, REPLY_BOOT_AT, fresh_number(16))
body = memoryview(_message)[REPLY_BYTES:]  # of the next message. Write to it only once the last has gone.
_wire = bytearray(LONGEST_WRITE_BYTES)
_sequence = _size = _written = _crc_so_far = 0
_wire_bytes = 0  # that wait there
_byte_cost = 2 * _COST_SCALE  # the processor's time for each byte written, in sixteenths of a microsecond

_poller = select.poll()
_poller.register(sys.stdin, select.POLLIN)
poll = _poller.ipoll  # poll(0) yields once if a byte is waiting
_readinto = sys.stdin.buffer.readinto  # type: ignore[attr-defined, unused-ignore]
_byte = bytearray(1)
_filled = _escape = 0


def send(kind: int, size: int) -> None:
    """Send `size` bytes of `body`."""
    begin(kind, size)
    while write_piece(_ANY_TIME_US):  # unlike `flush`, this learns what a write costs
        pass


def begin(kind: int, size: int) -> None:
    """Start a message, to be sent piece by piece."""
    global _sequence, _size, _written
    _sequence = (_sequence + 1) & 0xFFFF
    _message[REPLY_KIND_AT] = kind
    put16(_message, REPLY_SEQUENCE_AT, _sequence)
    put32(_message, REPLY_TIME_US_AT, ticks_us())  # type: ignore[arg-type]
    _size, _written = REPLY_BYTES + size + _CRC_BYTES, 0


def write_piece(spare_us: int) -> bool:
    """Write what the line takes within this time. Gives whether more may follow."""
    if _written == _size and not _wire_bytes:
        return False
    asked_us = ticks_us()
    room = uart.make_room(_SMALLEST_WRITE_BYTES, spare_us)
    start_us = ticks_us()
    room = min(room, _COST_SCALE * (spare_us - ticks_diff(start_us, asked_us)) // _byte_cost - _CALL_BYTES)
    if room < _SMALLEST_WRITE_BYTES:
        return False
    _learn_cost(_write(room), start_us)
    return _written < _size


def encode_ahead() -> None:
    """Do now some of what `flush` would do without the line. Only USB takes so much in one write."""
    if not uart.adjustable:
        _encode_piece(_AHEAD_BYTES)


def flush() -> None:
    while _written < _size or _wire_bytes:
        _write(uart.make_room(_SMALLEST_WRITE_BYTES, _ANY_TIME_US))


def _write(room: int) -> int:
    """The next piece, of at most this many bytes. Gives its size."""
    global _wire_bytes
    if _written < _size:
        _encode_piece(room)
    size, _wire_bytes = _wire_bytes, 0
    uart.write(_wire, size)
    return size


def _learn_cost(size: int, start_us: "Any") -> None:
    """It follows the worst of recent writes. One long one, as when the host does not read, must not set it."""
    global _byte_cost
    cost = _COST_SCALE * min(ticks_diff(ticks_us(), start_us), _LONGEST_WRITE_US) // (size + _CALL_BYTES) + 1
    _byte_cost = min(cost, 2 * _byte_cost) if cost > _byte_cost else _byte_cost - ((_byte_cost - cost) >> 2)


def read_command() -> int:
    """Take in the bytes that are waiting. Gives a command's length once it is whole in `command`, otherwise 0."""
    global _filled, _escape
    for _ in range(_BYTES_AT_ONCE):
        for _event in poll(0):
            break
        else:
            break
        _readinto(_byte)
        byte = _byte[0]
        if byte == FLAG:
            size, _filled, _escape = _filled, 0, 0
            if COMMAND_BYTES + _CRC_BYTES <= size <= _MAX_COMMAND_BYTES and not _crc(CRC_SEED, command, 0, size):
                return size - _CRC_BYTES
            if size:
                count(COUNTERS_SERIAL_ERRORS_AT)
        elif byte == ESCAPE:
            _escape = ESCAPE_XOR
        elif _filled <= _MAX_COMMAND_BYTES:
            command[_filled % _MAX_COMMAND_BYTES] = byte ^ _escape
            _filled += 1
            _escape = 0
    return 0


@micropython.viper
def _crc(crc: int, source: object, start: int, end: int) -> int:
    """Go on with a CRC-16 of the polynomial 0x1021, a byte at a time and with no table."""
    data = ptr8(source)  # type: ignore[arg-type]
    for at in range(start, end):
        x = (crc >> 8) ^ data[at]
        x ^= x >> 4
        crc = ((crc << 8) ^ (x << 12) ^ (x << 5) ^ x) & 0xFFFF
    return crc


@micropython.viper
def _encode_piece(room: int) -> int:
    """Fill `_wire` up to this length with the next part of the message, and the flags at its ends."""
    global _written, _crc_so_far, _wire_bytes
    data = ptr8(_message)
    wire = ptr8(_wire)
    start = int(_written)
    size = int(_size)
    crc = int(_crc_so_far) if start else CRC_SEED
    used = int(_wire_bytes) if start else 1
    if not start:
        wire[0] = FLAG
    at = start
    while at < size and used < room - 2:
        if at == size - _CRC_BYTES:
            crc = int(_crc(crc, _message, start, at))
            data[at] = crc >> 8
            data[at + 1] = crc & 0xFF
        byte = data[at]
        if byte == FLAG or byte == ESCAPE:
            wire[used] = ESCAPE
            used += 1
            byte ^= ESCAPE_XOR
        wire[used] = byte
        used += 1
        at += 1
    if at <= size - _CRC_BYTES:
        _crc_so_far = int(_crc(crc, _message, start, at))
    _written = at
    wire[used] = FLAG
    _wire_bytes = used + 1 if at == size else used
    return 0
