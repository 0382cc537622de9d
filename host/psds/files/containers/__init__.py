"""Opening a file of any kind. Workbooks, ROS bags and JSON documents are turned into lines of text first."""

import contextlib
import importlib.util
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from psds.core.errors import PsdsError
from psds.files.containers.json_document import as_json_lines
from psds.files.reading import Reading
from psds.files.recording import is_recording
from psds.files.sheets.finding import MAX_BOOT_LINES, find_sheet
from psds.files.sheets.formats import Format
from psds.files.sheets.sheet import Sheet
from psds.files.sheets.wanted import Wanted
from psds.files.text_input import FilePath, Lines, Text, open_text

_BAGS = (b"#ROSBAG V2", b"\x89MCAP0", b"SQLite format 3")


@contextlib.contextmanager
def open_sheets(
    path: FilePath | Text,
    wanted: Wanted,
    reading: Reading,
    formats: Sequence[Format] = (),
    timed: bool = False,
    chosen: Mapping[str, Sequence[str]] | None = None,
) -> Iterator[Sequence[Sheet | Text]]:
    """The file's sheet, or its text if it is a recording. Of a workbook or a bag, the `chosen` sheets or topics."""

    def sheet_of(text: Text) -> Sheet | Text:
        if wanted.of_ranges and is_recording(text):
            return text
        return find_sheet(text, wanted, reading.warn, formats, timed)

    if isinstance(path, Text):
        yield [sheet_of(path)]
        return
    kind = _container(path)
    for other in [other for other, names in (chosen or {}).items() if names and other != kind]:
        reading.warn(f"{path} has no {other}, so `{other}` does not apply to it.")
    if kind:
        names = (chosen or {}).get(kind, ())
        with _opened(Path(path), kind, names) as parts:
            texts = _chosen(path, kind, parts, names)
            yield [*map(sheet_of, texts.values())] if names else [_only_one(path, kind, texts, sheet_of, chosen)]
    else:
        of_anchors = "address" in wanted.names
        with open_text(path, None if of_anchors else reading.warn) as text:
            yield [sheet_of(text if formats or is_recording(text) else as_json_lines(text, of_anchors))]


def _container(path: FilePath) -> str:
    """What the file's parts are called, if it has parts."""
    if os.path.isfile(Path(path, "metadata.yaml")):
        return "topics"
    head = b""
    with contextlib.suppress(OSError):  # which is reported when it is opened as text
        if os.path.isfile(path):
            with open(path, "rb") as file:
                head = file.read(16)
    return "topics" if head.startswith(_BAGS) else "sheets" if head.startswith(b"PK\x03\x04") else ""


def _opened(path: Path, kind: str, names: Sequence[str]) -> contextlib.AbstractContextManager[Mapping[str, Lines]]:
    library = "openpyxl" if kind == "sheets" else "rosbags"
    if not importlib.util.find_spec(library):
        what, other = ("a workbook", "save the sheet") if kind == "sheets" else ("a ROS bag", "export the topic")
        cure = f"Run: pip install {library}, or {other} as CSV"
        raise PsdsError(f"{path} seems to be {what}, and reading one needs {library}", cure)
    if kind == "sheets":
        from psds.files.containers.workbook import open_workbook

        return open_workbook(path)
    try:
        from psds.files.containers.bag import open_bag
    except ImportError:
        raise PsdsError(
            f"Reading {path} needs another version of rosbags", "Run: pip install rosbags~=0.11.9"
        ) from None

    return open_bag(path, names)


def _chosen(path: FilePath, kind: str, parts: Mapping[str, Lines], names: Sequence[str]) -> dict[str, Text]:
    for name in names:
        if name not in parts:
            raise PsdsError(f"{path} has no {kind[:-1]} {name!r}", f"Give `{kind}` one of {_listed(parts)}")
    filled = names or [name for name, lines in parts.items() if any(line.strip("\r\n,;") for line in lines())]
    return {name: Text(f"{path} ({name})", parts[name]) for name in filled}


def _only_one(
    path: FilePath, kind: str, texts: dict[str, Text], sheet_of: Callable[[Text], Sheet | Text], can_choose: object
) -> Sheet | Text:
    """Each part is judged by its first lines, since a bag's other topics may be vast."""
    if not texts:
        raise PsdsError(f"There is nothing in {path}", "Give a file with ranges in it")
    found = dict(texts)
    for name, text in texts.items() if len(texts) > 1 else ():
        try:
            while len(text.sample) < MAX_BOOT_LINES and text.read_ahead():
                pass
            sheet_of(Text(text.name, text.sample.__iter__))
        except PsdsError:
            del found[name]
    if not found:
        cure = f"Choose one with `{kind}` to see what it lacks" if can_choose else "Save the right one as CSV"
        raise PsdsError(f"None of the {kind} of {path} has the columns that are needed: {_listed(texts)}", cure)
    if len(found) > 1:
        cure = f"Choose with `{kind}`, or repeat that to merge several" if can_choose else "Save one of them as CSV"
        raise PsdsError(f"{path} has several {kind} that could be meant: {_listed(found)}", cure)
    return sheet_of(*found.values())


def _listed(names: Mapping[str, object]) -> str:
    return ", ".join(repr(name[:60]) for name in list(names)[:20])
