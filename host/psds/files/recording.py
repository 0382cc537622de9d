"""Raw exchanges on disk, as JSON Lines. docs/reference/files.md describes the format."""

import dataclasses
import json
import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from psds.core.errors import PsdsError, say_nothing
from psds.core.exchange import Exchange, Frame
from psds.core.left_out import LeftOut
from psds.core.radio import RadioSettings
from psds.core.transceiver import Transceiver
from psds.files.appending import prepare_to_append
from psds.files.output import WholeWriter
from psds.files.text_input import MAX_NUMBER, Text

FORMAT = "psds-recording"
VERSION = 1
DAMAGED = "damaged"
RESTORE_HEADER = "Put the first line of a recording with the same settings in its place"
_MAX_FRAMES = 256
_UNREADABLE = (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError)
_encode = json.JSONEncoder(separators=(",", ":")).encode


class Recorder:
    """Each exchange reaches the file before `write` returns. The two maps may change meanwhile.

    `about` holds more keys for the first line.
    """

    def __init__(
        self,
        path: Path,
        radio: RadioSettings,
        chip_ids: Mapping[int, str],
        method: str,
        overwrite: bool = False,
        transceivers: Mapping[int, Transceiver] | None = None,
        about: Mapping[str, object] | None = None,
        append: bool = False,
        warn: Callable[[str], None] = say_nothing,
    ) -> None:
        self._chip_ids = chip_ids
        self._transceivers = {} if transceivers is None else transceivers
        header = {"format": FORMAT, "version": VERSION, "method": method, "radio": dataclasses.asdict(radio)}
        if append:  # the new part has a first line of its own, which readers take in their stride
            prepare_to_append(Path(path), lambda line: line.startswith(_encode(header).removesuffix("}")), warn)
        self._out = WholeWriter(Path(path), overwrite, append)
        try:
            self._write_nodes(header, about or {})
        except PsdsError:
            self._out.close()
            raise

    def write(self, exchange: Exchange) -> None:
        for now, written in zip((self._chip_ids, self._transceivers), self._written.values(), strict=True):
            if any(now.get(end) != written.get(end) for end in exchange[1:3] if end is not None):
                self._write_nodes({}, {})
                break
        self._line(exchange._asdict())

    def _write_nodes(self, before: Mapping[str, object], after: Mapping[str, object]) -> None:
        nodes: dict[str, Any] = {"chip_ids": dict(self._chip_ids), "transceivers": dict(self._transceivers)}
        self._line({**before, **nodes, **after})
        self._written: dict[str, Any] = nodes

    def _line(self, values: Mapping[str, object]) -> None:
        self._out.write(f"{_encode(values)}\n".encode())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._out.close()


def is_recording(text: Text) -> bool:
    return text.first.lstrip().startswith("{") and f'"{FORMAT}"' in text.first


class Recording:
    """Iterate once for the exchanges. `chip_ids` and `transceivers` change along the way, as they did in the run."""

    def __init__(self, text: Text, warn: Callable[[str], None] = say_nothing, left_out: LeftOut | None = None) -> None:
        self._left_out = left_out or LeftOut()
        self._text = text
        self._warn = warn
        self.chip_ids: dict[int, str] = {}
        self.transceivers: dict[int, Transceiver] = {}
        try:
            header = json.loads(text.first)
            self.radio = self._radio(header)
            self.method = str(header["method"])
            self._take_ids(header)
        except _UNREADABLE:
            cause = f"The first line of the recording {text.name} is damaged"
            raise PsdsError(cause, RESTORE_HEADER) from None

    def __iter__(self) -> Iterator[Exchange]:
        for number, line in enumerate(self._text.lines, 1):
            try:
                values = json.loads(line)
                if "chip_ids" not in values:
                    yield _exchange(values)
                    continue
                if "format" in values and self._radio(values) != self.radio:
                    cause = f"{self._text.name}, line {number}: a recording with other radio settings starts here"
                    raise PsdsError(cause, "Keep each recording in its own file")
                self._take_ids(values)
            except _UNREADABLE:
                if not line.endswith(("\n", "\r")):
                    self._left_out.add("cut short at the end of the recording")
                elif line.strip():
                    self._warn(f"{self._text.name}, line {number}: not an exchange; marked as {DAMAGED}.")
                    yield Exchange(None, None, None, DAMAGED, 0)

    def _radio(self, header: dict[str, Any]) -> RadioSettings:
        if header["version"] > VERSION:
            raise PsdsError(
                f"{self._text.name} is a recording of version {header['version']}, and this program reads {VERSION}",
                "Upgrade psds-twr",
            )
        return RadioSettings(**header["radio"])

    def _take_ids(self, values: dict[str, Any]) -> None:
        chip_ids = {int(address): str(chip_id) for address, chip_id in values["chip_ids"].items()}
        named = values.get("transceivers", {}).items()
        transceivers = {int(address): Transceiver(str(chip), float(power_db)) for address, (chip, power_db) in named}
        self.chip_ids.clear()
        self.chip_ids.update(chip_ids)
        self.transceivers.clear()
        self.transceivers.update(dict.fromkeys(chip_ids, Transceiver()) | transceivers)


def _exchange(values: dict[str, Any]) -> Exchange:
    frames = tuple([Frame(bool(forward), _integer(tx), _integer(rx)) for forward, tx, rx in values["frames"]])
    status, bits = values["status"], int(values["bits"])
    if not isinstance(status, str) or not 32 <= bits <= 64 or len(frames) > _MAX_FRAMES:
        raise ValueError
    return Exchange(
        _number(values["time_s"]),
        _integer(values["initiator"]),
        _integer(values["responder"]),
        status,
        int(values["n"]),
        frames,
        _number(values["rx_dbm"]),
        _number(values["first_path_dbm"]),
        _number(values["carrier_offset_ppm"]),
        int(values["epoch"]),
        bits,
    )


def _integer(value: object) -> int | None:
    if value is None or type(value) is int:
        return value
    raise TypeError


def _number(value: Any) -> float | None:
    if value is None or not math.isfinite(value):
        return None
    if abs(value) > MAX_NUMBER:
        raise ValueError
    return float(value)
