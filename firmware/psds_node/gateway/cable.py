"""Messages to and from the host on the REPL's serial line or on Wi-Fi, without allocating."""

import select
import sys
from array import array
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
    CRC_POLYNOMIAL,
    CRC_SEED,
    ESCAPE,
    ESCAPE_XOR,
    FLAG,
    LOAD_BYTES,
    MAX_LOAD_BYTES,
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
_LONGEST_REPLY_BYTES = const(320)
_BYTES_AT_ONCE = const(160)  # a flood must not keep the radio waiting
_SMALLEST_WRITE_BYTES = const(32)
# A write costs about as much as this many bytes more.
_USB_CALL_BYTES = const(200)
_UART_CALL_BYTES = const(24)
_COST_SCALE = const(16)
_LONGEST_WRITE_US = const(100_000)
_ANY_TIME_US = const(10_000_000)

line: "Any" = uart  # or `wifi`, whichever the last command came from
command = bytearray(_MAX_COMMAND_BYTES)
_boot = fresh_number(16)


def _crc_of(byte: int) -> int:
    crc = byte << 8
    for _ in range(8):
        crc = (crc << 1 ^ (CRC_POLYNOMIAL if crc & 0x8000 else 0)) & 0xFFFF
    return crc


_crc_table = array("H", map(_crc_of, range(256)))


def new_message(body_bytes: int) -> bytearray:
    message = bytearray(REPLY_BYTES + body_bytes + _CRC_BYTES)
    message[REPLY_VERSION_AT] = VERSION
    put16(message, REPLY_BOOT_AT, _boot)
    return message


_reply = new_message(_LONGEST_REPLY_BYTES)
body = memoryview(_reply)[REPLY_BYTES:]  # of the next message for `send`. Results have buffers of their own.
_message = _reply  # the one that is being sent
_wire = bytearray(LONGEST_WRITE_BYTES)
_sequence = _size = _written = _crc_so_far = 0
_wire_bytes = 0  # that wait there
_byte_cost = 2 * _COST_SCALE  # the processor's time for each byte written, in sixteenths of a microsecond
_encoding_cost = 2 * _COST_SCALE  # the part of that which needs no line

_poller = select.poll()
_poller.register(sys.stdin, select.POLLIN)
poll = _poller.ipoll  # poll(0) yields once if a byte is waiting
_readinto = sys.stdin.buffer.readinto  # type: ignore[attr-defined, unused-ignore]
_byte = bytearray(1)
_filled = _escape = 0


def send(kind: int, size: int) -> None:
    """Send `size` bytes of `body`."""
    flush()
    begin(_reply, kind, size)
    while write_piece(_ANY_TIME_US):  # unlike `flush`, this learns what a write costs
        pass


@micropython.native
def begin(message: bytearray, kind: int, size: int) -> None:
    """Start a message with a body of this size, to be sent piece by piece. Leave it alone while `is_busy`."""
    global _message, _sequence, _size, _written, _crc_so_far
    _message, _crc_so_far = message, CRC_SEED
    _sequence = (_sequence + 1) & 0xFFFF
    _message[REPLY_KIND_AT] = kind
    put16(_message, REPLY_SEQUENCE_AT, _sequence)
    put32(_message, REPLY_TIME_US_AT, ticks_us())  # type: ignore[arg-type]
    _size, _written = REPLY_BYTES + size + _CRC_BYTES, 0


def is_busy() -> bool:
    return _written < _size or _wire_bytes > 0


def write_piece(spare_us: int) -> bool:
    """Write what the line takes within this time. Gives whether that was anything."""
    if not is_busy():
        return False
    asked_us = ticks_us()
    room = line.make_room(_SMALLEST_WRITE_BYTES, spare_us)
    start_us = ticks_us()
    room = min(room, _COST_SCALE * (spare_us - ticks_diff(start_us, asked_us)) // _byte_cost - _call_bytes())
    if room < _SMALLEST_WRITE_BYTES:
        return False
    _learn_cost(_write(room), start_us)
    return True


@micropython.native
def encode_ahead(until_us: "Any") -> None:
    """Do until then what `flush` would do without the line. Only USB takes so much in one write."""
    global _encoding_cost
    if line.adjustable or _written:
        return
    start_us = ticks_us()
    room = _COST_SCALE * ticks_diff(until_us, start_us) // _encoding_cost
    _encode_piece(min(max(room, _SMALLEST_WRITE_BYTES), LONGEST_WRITE_BYTES))
    _encoding_cost = _COST_SCALE * ticks_diff(ticks_us(), start_us) // _wire_bytes + 1


def flush() -> None:
    while _written < _size or _wire_bytes:
        _write(line.make_room(_SMALLEST_WRITE_BYTES, _ANY_TIME_US))


def _write(room: int) -> int:
    """The next piece, of at most this many bytes. Gives its size."""
    global _wire_bytes
    if _written < _size:
        _encode_piece(room)
    size, _wire_bytes = _wire_bytes, 0
    line.write(_wire, size)
    return size


def _learn_cost(size: int, start_us: "Any") -> None:
    """It follows the worst of recent writes. One long one, as when the host does not read, must not set it."""
    global _byte_cost
    cost = _COST_SCALE * min(ticks_diff(ticks_us(), start_us), _LONGEST_WRITE_US) // (size + _call_bytes()) + 1
    _byte_cost = min(cost, 2 * _byte_cost) if cost > _byte_cost else _byte_cost - ((_byte_cost - cost) >> 2)


def _call_bytes() -> int:
    return _UART_CALL_BYTES if line.adjustable else _USB_CALL_BYTES


def read_command() -> int:
    """Take in the bytes that are waiting. Gives a command's length once it is whole in `command`, otherwise 0."""
    for _ in range(_BYTES_AT_ONCE):
        for _event in poll(0):
            break
        else:
            break
        _readinto(_byte)
        if length := take_byte(_byte[0]):
            return length
    return 0


def take_byte(byte: int) -> int:
    """The same for one byte from any line."""
    global _filled, _escape
    if byte == FLAG:
        size, _filled, _escape = _filled, 0, 0
        if COMMAND_BYTES + _CRC_BYTES <= size <= _MAX_COMMAND_BYTES and not _crc(CRC_SEED, command, size):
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
def _crc(crc: int, source: object, end: int) -> int:
    """Go on with the CRC over the bytes up to `end`."""
    data = ptr8(source)  # type: ignore[arg-type]
    table = ptr16(_crc_table)
    for at in range(end):
        crc = ((crc & 0xFF) << 8) ^ table[(crc >> 8) ^ data[at]]
    return crc


@micropython.viper
def _encode_piece(room: int) -> int:
    """Fill `_wire` up to this length with the next part of the message, and the flags at its ends."""
    global _written, _wire_bytes
    size = int(_size)
    if not _written:
        ptr8(_wire)[0] = FLAG
        _wire_bytes = 1
    _escape_part(_written, _crc_so_far, size - _CRC_BYTES, room)
    if int(_written) == size - _CRC_BYTES:
        ptr8(_message)[size - 2] = int(_crc_so_far) >> 8
        ptr8(_message)[size - 1] = int(_crc_so_far) & 0xFF
    if int(_written) >= size - _CRC_BYTES:
        _escape_part(_written, _crc_so_far, size, room)
    if int(_written) == size:
        ptr8(_wire)[int(_wire_bytes)] = FLAG
        _wire_bytes = int(_wire_bytes) + 1
    return 0


@micropython.viper
def _escape_part(at: int, crc: int, stop: int, room: int) -> int:
    """Move the message's bytes from `at` to `stop` into `_wire` and through the CRC, leaving room for a flag."""
    global _written, _crc_so_far, _wire_bytes
    data = ptr8(_message)
    wire = ptr8(_wire)
    table = ptr16(_crc_table)
    end = stop
    shift = int(_wire_bytes) - at  # from a byte's place in the message to its place on the wire
    stop = end if end + shift < room - 2 else room - 2 - shift
    while at < stop:
        byte = data[at]
        crc = ((crc & 0xFF) << 8) ^ table[(crc >> 8) ^ byte]
        if byte >= ESCAPE and byte <= FLAG:
            wire[at + shift] = ESCAPE
            byte ^= ESCAPE_XOR
            shift += 1
            stop = end if end + shift < room - 2 else room - 2 - shift
        wire[at + shift] = byte
        at += 1
    _written = at
    _crc_so_far = crc
    _wire_bytes = at + shift
    return 0
