"""Versions, self-test results and raw registers, for `psds doctor`. It is loaded only when a host asks for them."""

import sys

from micropython import const

from ..board.identity import FIRMWARE_VERSION
from ..buffers import get16, put16
from ..layout import (
    MAX_PEEK_BYTES,
    PEEK_BYTES,
    PEEK_FILE_AT,
    PEEK_OFFSET_AT,
    PEEK_SIZE_AT,
    REPLY_REGISTER,
    REPLY_SELF_TEST,
    SELF_TEST_BYTES,
    SELF_TEST_WARNINGS_AT,
)
from ..radio import health, operations, recovery
from .cable import body, command, send

_LONGEST_TEXT_BYTES = const(100)


def send_self_test() -> bool:
    if recovery.working:
        operations.examine_flags()
    put16(body, SELF_TEST_WARNINGS_AT, health.warnings)
    size = SELF_TEST_BYTES
    for text in (FIRMWARE_VERSION, getattr(sys, "version", ""), getattr(sys.implementation, "_machine", "")):
        size = _put_with_length(size, text.encode()[:_LONGEST_TEXT_BYTES])
    send(REPLY_SELF_TEST, size)
    return True


def send_register(length: int) -> bool:
    """Gives whether the command made sense. Nothing is read from a chip that has not identified itself."""
    if length != PEEK_BYTES or command[PEEK_SIZE_AT] > MAX_PEEK_BYTES:
        return False
    chip, data = recovery.found.chip, bytearray()
    if chip:
        data = chip.read_register(command[PEEK_FILE_AT], get16(command, PEEK_OFFSET_AT), command[PEEK_SIZE_AT])
    send(REPLY_REGISTER, _put_with_length(0, data))
    return True


def _put_with_length(at: int, data: "bytes | bytearray") -> int:
    end = at + 1 + len(data)
    body[at] = len(data)
    body[at + 1 : end] = data
    return end
