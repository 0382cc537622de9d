"""Passing on what other nodes send of their own accord: tags' reports, and users' messages."""

from ..buffers import copy, put16
from ..layout import HEADER_BYTES, HEADER_SOURCE_AT, REPLY_PAYLOAD, REPLY_TAG_REPORT, REPORTED_RANGE_BYTES
from ..radio.frame_buffers import incoming
from ..radio.interface import radio
from ..ranging import answering
from .cable import body, send


def start() -> None:
    """Only for a host that has asked. An older one would take these messages for lost ones."""
    answering.take_tag_report = _forward_report


def stop() -> None:
    answering.take_tag_report = None


def forward_payload(source: int, data: bytes) -> bool:
    """Gives whether a host wanted it."""
    if not answering.take_tag_report:
        return False
    put16(body, 0, source)
    copy(body, 2, data, 0, len(data))
    send(REPLY_PAYLOAD, 2 + len(data))
    return True


def _forward_report(length: int) -> None:
    size = length - HEADER_BYTES
    if size > 0 and size % REPORTED_RANGE_BYTES == 1:
        radio.listen()
        copy(body, 0, incoming, HEADER_SOURCE_AT, 2)
        copy(body, 2, incoming, HEADER_BYTES, size)
        send(REPLY_TAG_REPORT, 2 + size)
