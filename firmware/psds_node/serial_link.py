"""Messages to and from the host on the REPL's serial line, without allocating."""

import select
import sys
from array import array
from random import getrandbits
from time import sleep_ms, ticks_us

import machine
import micropython
from micropython import const

from .buffers import put16, put32
from .counters import count

# Generated from psds_protocol by `make layouts`.
_VERSION = const(1)
_REPL_BAUD = const(115200)
_MAX_LOAD_BYTES = const(48)
_FLAG = const(126)
_ESCAPE = const(125)
_ESCAPE_XOR = const(32)
_CRC_POLYNOMIAL = const(4129)
_CRC_SEED = const(65535)
_MAX_MESSAGE_BYTES = const(256)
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

BAUD_ADJUSTABLE = sys.platform == "esp32"

command = bytearray(_MAX_COMMAND_BYTES)
baud = _REPL_BAUD

_poller = select.poll()
_poller.register(sys.stdin, select.POLLIN)
poll = _poller.ipoll  # poll(0) yields once if a byte is waiting
_readinto = sys.stdin.buffer.readinto  # type: ignore[attr-defined]
_write = sys.stdout.buffer.write
_byte = bytearray(1)
_filled = 0
_escaped = False
_crc_in = _CRC_SEED

_header = bytearray(_REPLY_BYTES)
_header[_REPLY_VERSION_AT] = _VERSION
put16(_header, _REPLY_BOOT_AT, getrandbits(16))
_checksum = bytearray(2)
_wire = bytearray(2 * (_MAX_MESSAGE_BYTES + 3))
_wire[0] = _FLAG
_sequence = 0
_used = 1
_crc_out = _CRC_SEED


def _crc_of_byte(byte: int) -> int:
    crc = byte << 8
    for _ in range(8):
        crc = (crc << 1 ^ (_CRC_POLYNOMIAL if crc & 0x8000 else 0)) & 0xFFFF
    return crc


_CRC_TABLE = array("H", (_crc_of_byte(byte) for byte in range(256)))


@micropython.viper
def read_command() -> int:
    """Take in the bytes that are waiting. Gives a command's length once it is whole in `command`, otherwise 0."""
    global _filled, _escaped, _crc_in
    message = ptr8(command)
    table = ptr16(_CRC_TABLE)
    for _ in range(_BYTES_AT_ONCE):
        waiting = False
        for _event in poll(0):
            waiting = True
        if not waiting:
            break
        _readinto(_byte)
        byte = ptr8(_byte)[0]
        filled = int(_filled)
        crc = int(_crc_in)
        if byte == _FLAG:
            _filled = 0
            _escaped = False
            _crc_in = _CRC_SEED
            if filled >= _COMMAND_BYTES + 2 and filled <= _MAX_COMMAND_BYTES and crc == 0:
                return filled - 2
            if filled:
                count(_COUNTERS_SERIAL_ERRORS_AT)
        elif byte == _ESCAPE:
            _escaped = True
        elif filled <= _MAX_COMMAND_BYTES:
            if _escaped:
                byte ^= _ESCAPE_XOR
                _escaped = False
            if filled < _MAX_COMMAND_BYTES:
                message[filled] = byte
            _filled = filled + 1
            _crc_in = ((crc << 8) & 0xFFFF) ^ table[(crc >> 8) ^ byte]
    return 0


@micropython.viper
def begin(kind: int) -> int:
    """Start a message. Gives the time that it carries."""
    global _sequence, _used, _crc_out
    now_us = int(ticks_us())  # type: ignore[call-overload]
    sequence = (int(_sequence) + 1) & 0xFFFF
    _sequence = sequence
    _used = 1
    _crc_out = _CRC_SEED
    header = ptr8(_header)
    header[_REPLY_KIND_AT] = kind
    header[_REPLY_SEQUENCE_AT] = sequence & 0xFF
    header[_REPLY_SEQUENCE_AT + 1] = sequence >> 8
    put32(_header, _REPLY_TIME_US_AT, now_us)
    add(_header, 0, _REPLY_BYTES)
    return now_us


@micropython.viper
def add(source: object, at: int, size: int) -> int:
    global _used, _crc_out
    data = ptr8(source)  # type: ignore[arg-type]
    wire = ptr8(_wire)
    table = ptr16(_CRC_TABLE)
    used = int(_used)
    crc = int(_crc_out)
    for i in range(at, at + size):
        byte = data[i]
        crc = ((crc << 8) & 0xFFFF) ^ table[(crc >> 8) ^ byte]
        if byte == _FLAG or byte == _ESCAPE:
            wire[used] = _ESCAPE
            used += 1
            byte ^= _ESCAPE_XOR
        wire[used] = byte
        used += 1
    _used = used
    _crc_out = crc
    return 0


@micropython.viper
def end() -> int:
    checksum = ptr8(_checksum)
    checksum[0] = int(_crc_out) >> 8
    checksum[1] = int(_crc_out) & 0xFF
    add(_checksum, 0, 2)
    used = int(_used)
    ptr8(_wire)[used] = _FLAG
    _write(_wire, used + 1)  # type: ignore[call-overload]
    return 0


def send(kind: int, body: bytearray, at: int, size: int) -> None:
    begin(kind)
    add(body, at, size)
    end()


def set_baud(wanted: int) -> None:
    global baud
    if BAUD_ADJUSTABLE and wanted != baud:
        sleep_ms(15)  # for the UART's 128 bytes to drain
        machine.UART(0, baudrate=wanted)
        baud = wanted
