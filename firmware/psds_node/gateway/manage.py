"""Carrying a host's management requests to a node and back. It is loaded only when a host sends one."""

from time import ticks_add, ticks_us

from ..board import identity
from ..buffers import get16
from ..layout import (
    HEADER_BYTES,
    KIND_MANAGE,
    KIND_MANAGED,
    MANAGE_ADDRESS_AT,
    MANAGE_DATA_AT,
    MANAGE_WAIT_MS_AT,
    MAX_MANAGE_WAIT_MS,
    REPLY_MANAGED,
)
from ..radio import recovery
from ..radio.frame_buffers import incoming, outgoing
from ..ranging import frames
from ..ranging.frames import PARTNER
from .cable import body, command, send


def pass_on(length: int) -> bool:
    """Gives whether the command made sense. An empty request only asks whether we know the command."""
    if length > MANAGE_DATA_AT:
        address, request = get16(command, MANAGE_ADDRESS_AT), bytes(command[MANAGE_DATA_AT:length])
        if address == identity.address:
            _answer_ourselves(request)
        elif recovery.verify():
            _ask(address, request, min(get16(command, MANAGE_WAIT_MS_AT), MAX_MANAGE_WAIT_MS))
    return length >= MANAGE_DATA_AT


def _answer_ourselves(request: bytes) -> None:
    try:
        from ..managing import service

        _tell_host(service.answer(request))
        service.work(b"")
    except (MemoryError, RuntimeError):  # the latter for want of stack
        pass  # the request goes unanswered, and the gateway goes on


def _ask(address: int, request: bytes, wait_ms: int) -> None:
    frames.call(address)
    outgoing[HEADER_BYTES : HEADER_BYTES + len(request)] = request
    frames.send(KIND_MANAGE, HEADER_BYTES + len(request))
    end_us = ticks_add(ticks_us(), 1000 * wait_ms + frames.longest_us)
    while length := frames.hear(end_us):
        if length > HEADER_BYTES and frames.kind_from(PARTNER) == KIND_MANAGED:
            _tell_host(bytes(incoming[HEADER_BYTES:length]))
            return


def _tell_host(answer: bytes) -> None:
    body[: len(answer)] = answer
    send(REPLY_MANAGED, len(answer))
