"""Tables: CSV as any spreadsheet saves it, or JSON Lines. Commands read them through `psds.files.reader`."""

from typing import Any


def __getattr__(name: str) -> Any:
    if name not in ("open_table", "read_ranges"):
        raise AttributeError(name)
    from psds.files.tables import source

    return getattr(source, name)
