"""The site's secret: its file, and finding the one that a gateway asks for. There is no default key."""

import contextlib
import os
import re
import secrets
from collections.abc import Iterator
from pathlib import Path

import platformdirs

from psds.core.errors import PsdsError
from psds_protocol.session import SITE_KEY_BYTES, key_id

FILE_NAME = "psds.key"  # on a board
VERSION = 1
_TEXT = re.compile(r"psds-key (\d{1,6}) (\S+)")
_SECRET = re.compile(rf"psds-key \d|[0-9a-fA-F]{{{2 * SITE_KEY_BYTES}}}")
_MOST_FILE_BYTES = 1024

named: Path | None = None  # by the command line, for every port


def to_text(key: bytes) -> str:
    return f"psds-key {VERSION} {key.hex()}\n"


def read_key(path: Path) -> bytes:
    """No error shows what the file holds."""
    _refuse_secret_as_name(path)
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_FILE_BYTES)
    except (OSError, ValueError) as error:
        cause = f"Cannot read the key {str(path)!r}: {getattr(error, 'strerror', error)}"
        raise PsdsError(cause, "Name the file that the gateway was flashed with") from None
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    found = _TEXT.fullmatch(data.decode(encoding, "replace").strip())
    if found and int(found[1]) > VERSION:
        raise PsdsError(f"{path} is a key of version {found[1]}", "Upgrade psds-twr")
    if not found or not re.fullmatch(f"[0-9a-fA-F]{{{2 * SITE_KEY_BYTES}}}", found[2]):
        raise PsdsError(f"{path} is not a site's key", "Name the file that psds made, or a new name to have one made")
    return bytes.fromhex(found[2])


def make_key(path: Path) -> bytes:
    """Write a new key to a new file that only its owner can read."""
    _refuse_secret_as_name(path)
    key = secrets.token_bytes(SITE_KEY_BYTES)
    try:
        with open(path, "x", encoding="ascii", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(to_text(key))
            file.flush()
            os.fsync(file.fileno())  # a board must never get a key that is then lost
    except (OSError, ValueError) as error:
        cause = f"Cannot make the key {str(path)!r}: {getattr(error, 'strerror', error)}"
        raise PsdsError(cause, "Choose a file in a folder that exists and that you can write to") from None
    return key


def remember(path: Path) -> None:
    """Note where this key is, so that later commands on this computer need not name it. The key is not copied."""
    path = path.resolve()
    if path not in _remembered():
        with contextlib.suppress(OSError):  # the key can still be named
            _list_file().parent.mkdir(parents=True, exist_ok=True)
            with _list_file().open("ab") as file:
                file.write(os.fsencode(path) + b"\n")


def named_key(path: Path | None = None) -> bytes | None:
    """The key in this file, or else in the one that the command line or $PSDS_KEY names."""
    name = path or named or os.environ.get("PSDS_KEY")
    return read_key(Path(name)) if name else None


def remembered_keys() -> Iterator[bytes]:
    for path in _remembered():
        with contextlib.suppress(PsdsError):  # it has been moved
            yield read_key(path)


def remembered_key(wanted_id: bytes) -> bytes | None:
    return next((key for key in remembered_keys() if key_id(key) == wanted_id), None)


def _refuse_secret_as_name(path: Path) -> None:
    if _SECRET.search(path.name) and not os.path.exists(path):
        raise PsdsError("That looks like a key itself, not the name of its file", "Name the file that holds the key")


def _list_file() -> Path:
    return Path(os.environ.get("PSDS_CONFIG_DIR") or platformdirs.user_config_path("psds-twr"), "key-files.txt")


def _remembered() -> list[Path]:
    try:
        return [Path(os.fsdecode(line)) for line in _list_file().read_bytes().splitlines() if line]
    except OSError:
        return []
