"""`psds --config FILE`: a command's options from a TOML file."""

import difflib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from psds.core.errors import PsdsError
from psds.files.toml_file import read_toml

VERSION = 1
_FILE_OR_URL = ("to",)
# A key such as force or anchors that was meant for logging must not change what boards store.
_CHANGE_BOARDS, _WAYS_IN = ("flash", "set"), {"port", "key"}


def defaults_from(path: Path, name: str, names: Iterable[str], command_of: Callable[[str], Any]) -> dict[str, Any]:
    """The defaults of the command `name`: the keys outside any table that it has, and then its own table."""
    content = read_toml(path, "Give --config a TOML file whose keys are the options' names, such as height = 1.0")
    if (version := content.pop("version", VERSION)) != VERSION:
        raise PsdsError(f"{path} has version {version!r}, and this psds reads version {VERSION}", "Upgrade psds-twr")
    names = list(names)
    tables = {key: content.pop(key) for key, value in list(content.items()) if isinstance(value, dict)}
    for table in tables.keys() - names:
        raise _unknown(path, f"[{table}], which is not a command", table, names)
    own = _options(command_of(name))
    for key in content:
        if _plain(key) not in own and not any(_plain(key) in _options(command_of(each)) for each in names):
            raise _unknown(path, f"{key!r}, which is no command's option", key, own)
    defaults = {}
    shared = own.keys() & _WAYS_IN if name in _CHANGE_BOARDS else own.keys()
    for key, value in (
        *((key, content[key]) for key in content if _plain(key) in shared),
        *tables.get(name, {}).items(),
    ):
        if _plain(key) not in own:
            raise _unknown(path, f"{key!r} under [{name}], which is not an option of that command", key, own)
        option = own[_plain(key)]
        defaults[option.name or ""] = _value(path, key, option, value)
    return defaults


def _plain(key: str) -> str:
    return key.lstrip("-").replace("_", "-")


def _options(command: click.Command) -> dict[str, click.Option]:
    options = (each for each in command.params if isinstance(each, click.Option))
    return {_plain(flag): option for option in options for flag in option.opts}


def _unknown(path: Path, what: str, word: str, known: Iterable[str]) -> PsdsError:
    guesses = difflib.get_close_matches(_plain(word), list(known), 1)
    return PsdsError(
        f"{path} has {what}", f"Write {guesses[0]!r} if you meant that" if guesses else "See 'psds --help'"
    )


def _value(path: Path, key: str, option: click.Option, value: Any) -> Any:
    """What the command line would have given. Files are found from the folder of `path`."""
    if option.is_flag != isinstance(value, bool):
        cure = "Write true or false, without quotes" if option.is_flag else "Give it a number or a text in quotes"
        raise PsdsError(f"In {path}, {key} cannot be {value!r}", cure)
    if option.is_flag:
        return value
    values = value if isinstance(value, list) and option.multiple else [value]
    if not all(type(each) in (str, int, float) for each in values):
        cure = "Write numbers or texts, in one list" if option.multiple else 'Write one value, such as 2 or "1.5,2"'
        raise PsdsError(f"In {path}, {key} has the wrong kind of value", cure)
    texts = list(map(str, values))
    if isinstance(option.type, click.Path) or option.name in _FILE_OR_URL:
        texts = [each if each == "-" or "://" in each else str(path.parent / Path(each).expanduser()) for each in texts]
    return texts if option.multiple else texts[0]
