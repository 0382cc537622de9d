"""Messages to and from the host on the REPL's serial line, without allocating."""

import select
import sys
from random import getrandbits
from time import ticks_diff, ticks_us

import micropython
from micropython import const

from ..board import uart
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

_CRC_BYTES = const(2)
_MAX_COMMAND_BYTES = const(LOAD_BYTES + 1 + MAX_LOAD_BYTES + _CRC_BYTES)  # with the load's length byte
_BYTES_AT_ONCE = const(160)  # a flood must not keep the radio waiting
_SMALLEST_WRITE_BYTES = const(32)
_CALL_BYTES = const(32)  # a write costs about as much as this many bytes more
_ANY_TIME_US = const(100_000_000)

command = bytearray(_MAX_COMMAND_BYTES)
_message = bytearray(MAX_MESSAGE_BYTES + _CRC_BYTES)
_message[REPLY_VERSION_AT] = VERSION
put16(_message, REPLY_BOOT_AT, getrandbits(16))
body = memoryview(_message)[REPLY_BYTES:]  # of the next message. Write to it only once the last has gone.
_wire = bytearray(LONGEST_WRITE_BYTES)
_sequence = _size = _written = 0
_byte_us = 1  # of the processor's time

_poller = select.poll()
_poller.register(sys.stdin, select.POLLIN)
poll = _poller.ipoll  # poll(0) yields once if a byte is waiting
_readinto = sys.stdin.buffer.readinto  # type: ignore[attr-defined, unused-ignore]
_byte = bytearray(1)
_filled = _escape = 0


def send(kind: int, size: int) -> None:
    """Send `size` bytes of `body`."""
    begin(kind, size)
    flush()


def begin(kind: int, size: int) -> None:
    """Seal a message, to be sent piece by piece."""
    global _sequence, _size, _written
    _sequence = (_sequence + 1) & 0xFFFF
    _message[REPLY_KIND_AT] = kind
    put16(_message, REPLY_SEQUENCE_AT, _sequence)
    put32(_message, REPLY_TIME_US_AT, ticks_us())  # type: ignore[arg-type]
    size += REPLY_BYTES
    crc = _crc(_message, size)
    _message[size], _message[size + 1] = crc >> 8, crc & 0xFF
    _size, _written = size + _CRC_BYTES, 0


def sealing_us(size: int) -> int:
    """At most how long `begin` takes."""
    return _byte_us * (_CALL_BYTES + (size >> 2))


@micropython.viper
def write_piece(spare_us: int) -> bool:
    """Write what the line takes within this time. Gives whether more may follow."""
    global _byte_us
    if int(_written) == int(_size):
        return False
    asked_us = ticks_us()
    room = int(uart.make_room(_SMALLEST_WRITE_BYTES, spare_us))
    start_us = ticks_us()
    byte_us = int(_byte_us)
    affordable = (spare_us - int(ticks_diff(start_us, asked_us))) // byte_us - _CALL_BYTES
    if room == 0 or affordable < _SMALLEST_WRITE_BYTES:
        return False
    size = int(_escape_piece(room if room < affordable else affordable))
    uart.write(_wire, size)
    # What a byte costs is measured. One long write, as when the host does not read, must not set it.
    took_us = int(ticks_diff(ticks_us(), start_us)) // (size + _CALL_BYTES) + 1
    if took_us != byte_us:
        _byte_us = byte_us - 1 if took_us < byte_us else took_us if took_us < 4 * byte_us else 4 * byte_us
    return int(_written) < int(_size)


def flush() -> None:
    while write_piece(_ANY_TIME_US):
        pass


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
            if COMMAND_BYTES + _CRC_BYTES <= size <= _MAX_COMMAND_BYTES and _crc(command, size) == 0:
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
def _crc(source: object, size: int) -> int:
    """CRC-16 with the polynomial 0x1021, a byte at a time and with no table."""
    data = ptr8(source)  # type: ignore[arg-type]
    crc = CRC_SEED
    for i in range(size):
        x = (crc >> 8) ^ data[i]
        x ^= x >> 4
        crc = ((crc << 8) ^ (x << 12) ^ (x << 5) ^ x) & 0xFFFF
    return crc


@micropython.viper
def _escape_piece(room: int) -> int:
    """Move the next part of the message to `_wire`, with the flags at its ends. Gives the length there."""
    global _written
    data = ptr8(_message)
    wire = ptr8(_wire)
    at = int(_written)
    size = int(_size)
    wire[0] = FLAG
    used = 0 if at else 1
    while at < size and used < room - 2:
        byte = data[at]
        if byte == FLAG or byte == ESCAPE:
            wire[used] = ESCAPE
            used += 1
            byte ^= ESCAPE_XOR
        wire[used] = byte
        used += 1
        at += 1
    _written = at
    wire[used] = FLAG
    return used + 1 if at == size else used
