"""Telling a table from a serial capture by its first lines."""

import re
from collections.abc import Sequence
from typing import NoReturn

from psds.core.errors import PsdsError
from psds.files.captures.capture import capture_format
from psds.files.captures.formats import Format
from psds.files.recording import RESTORE_HEADER
from psds.files.tables import stamps, wide
from psds.files.tables.header import MAX_TITLE_LINES, Header, json_header
from psds.files.tables.wanted import Wanted
from psds.files.text_input import Text

MAX_BOOT_LINES = 500
_NUMBERED_STAMPS = re.compile(r"\btx1\b.*\brx2\b", re.IGNORECASE)


def file_kind(text: Text, wanted: Wanted, listed: Sequence[str]) -> Header | Format:
    """A table's header or a capture's format. From a pipe, it waits for no more lines than it needs."""

    def anchor_columns(names: list[str]) -> int:
        return len(wide.anchor_columns(names, listed))

    seen = 0
    while True:
        lines = text.sample
        could_be_csv = seen <= MAX_TITLE_LINES and not text.first.lstrip().startswith(("{", "[{"))
        if could_be_csv and (header := wanted.named_header(lines)):
            while not "".join(lines[header.line :]).strip() and text.read_ahead():
                pass  # the columns are judged by their first row
            return header
        if kind := capture_format(lines[seen:]):
            return kind
        if seen == 0 and '"links"' not in text.first and (header := json_header(text)):
            if wanted.met_by(wanted.index(header.names)) or anchor_columns(header.names):
                return header
            _refuse(text, wanted, header)
        if could_be_csv and (header := wanted.likely_header(lines, anchor_columns)):
            return header
        seen = len(lines)
        if seen >= MAX_BOOT_LINES or not text.read_ahead():
            _refuse(text, wanted, None)
        while not text.live and len(lines) < MAX_BOOT_LINES and text.read_ahead():
            pass


def _refuse(text: Text, wanted: Wanted, header: Header | None) -> NoReturn:
    if '"frames"' in text.first and '"epoch"' in text.first:
        raise PsdsError(f"{text.name} is a recording without its first line", RESTORE_HEADER)
    try:
        wanted.refuse(text, header)
    except PsdsError as error:
        if wanted.map or not _NUMBERED_STAMPS.search(text.first):
            raise
        ours, theirs = stamps.SINGLE_SIDED + stamps.SECOND_RESPONSE, ("tx1", "rx1", "tx2", "rx2", "tx3", "rx3")
        options = " ".join(f"`columns` {a}={b}" for a, b in zip(ours, theirs, strict=True) if b in text.first.lower())
        third = ", with final for resp2 if the initiator sends the third frame" if "tx3" in options else ""
        raise PsdsError(error.cause, f"Try {options}{third}") from None
