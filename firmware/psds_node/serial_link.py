"""Messages to and from the host on the REPL's serial line, without allocating."""

import select
import sys
from random import getrandbits
from time import ticks_us

import micropython
from micropython import const

from .buffers import put16, put32
from .status import count

# Generated from psds_protocol by `make layouts`.
_VERSION = const(1)
_REPL_BAUD = const(115200)
_MAX_LOAD_BYTES = const(48)
_FLAG = const(126)
_ESCAPE = const(125)
_ESCAPE_XOR = const(32)
_CRC_SEED = const(65535)
_MAX_MESSAGE_BYTES = const(1000)
_COMMAND_BYTES = const(4)
_LOAD_BYTES = const(6)
_REPLY_VERSION_AT = const(0)
_REPLY_KIND_AT = const(1)
_REPLY_SEQUENCE_AT = const(2)
_REPLY_BOOT_AT = const(4)
_REPLY_TIME_US_AT = const(6)
_REPLY_BYTES = const(10)
_COUNTERS_SERIAL_ERRORS_AT = const(16)
# End of generated layouts.

_MAX_COMMAND_BYTES = const(_LOAD_BYTES + 1 + _MAX_LOAD_BYTES + 2)  # with its length byte and the CRC
_BYTES_AT_ONCE = const(160)  # a flood must not keep the radio waiting

command = bytearray(_MAX_COMMAND_BYTES)
# A message is written in the second half, and escaped from there towards the start.
_wire = bytearray(2 * _MAX_MESSAGE_BYTES + 2)
_wire[0] = _FLAG
_message = memoryview(_wire)[_MAX_MESSAGE_BYTES + 2 :]
body = _message[_REPLY_BYTES:]  # of the next message
_boot = getrandbits(16)
baud = _REPL_BAUD if sys.platform == "esp32" else 0  # 0: the line is USB
if baud:
    from .uart import trickle

_poller = select.poll()
_poller.register(sys.stdin, select.POLLIN)
poll = _poller.ipoll  # poll(0) yields once if a byte is waiting
_readinto = sys.stdin.buffer.readinto  # type: ignore[attr-defined, unused-ignore]
_write = sys.stdout.buffer.write
_byte = bytearray(1)
_filled = _escape = _sequence = 0


@micropython.viper
def _crc(source: object, size: int) -> int:
    """CRC-16 with the polynomial 0x1021, a byte at a time and with no table."""
    data = ptr8(source)  # type: ignore[arg-type]
    crc = _CRC_SEED
    for i in range(size):
        x = (crc >> 8) ^ data[i]
        x ^= x >> 4
        crc = ((crc << 8) ^ (x << 12) ^ (x << 5) ^ x) & 0xFFFF
    return crc


@micropython.viper
def _encode(size: int) -> int:
    """From `_message` to `_wire`. Gives the length there."""
    data = ptr8(_message)
    wire = ptr8(_wire)
    used = 1
    crc = int(_crc(_message, size))
    data[size] = crc >> 8
    data[size + 1] = crc & 0xFF
    for i in range(size + 2):
        byte = data[i]
        if byte == _FLAG or byte == _ESCAPE:
            wire[used] = _ESCAPE
            used += 1
            byte ^= _ESCAPE_XOR
        wire[used] = byte
        used += 1
    wire[used] = _FLAG
    return used + 1


def send(kind: int, size: int) -> None:
    """Send `size` bytes of `body`."""
    global _sequence
    _sequence = (_sequence + 1) & 0xFFFF
    _message[_REPLY_VERSION_AT] = _VERSION
    _message[_REPLY_KIND_AT] = kind
    put16(_message, _REPLY_BOOT_AT, _boot)
    put16(_message, _REPLY_SEQUENCE_AT, _sequence)
    put32(_message, _REPLY_TIME_US_AT, ticks_us())  # type: ignore[arg-type]
    size = _encode(_REPLY_BYTES + size)
    if baud:
        trickle(_wire, size, 10_000_000 // baud + 1)
    else:
        _write(_wire, 0, size)  # type: ignore[call-overload, unused-ignore]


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
        if byte == _FLAG:
            size, _filled, _escape = _filled, 0, 0
            if _COMMAND_BYTES + 2 <= size <= _MAX_COMMAND_BYTES and _crc(command, size) == 0:
                return size - 2
            if size:
                count(_COUNTERS_SERIAL_ERRORS_AT)
        elif byte == _ESCAPE:
            _escape = _ESCAPE_XOR
        elif _filled <= _MAX_COMMAND_BYTES:
            command[_filled % _MAX_COMMAND_BYTES] = byte ^ _escape
            _filled += 1
            _escape = 0
    return 0
