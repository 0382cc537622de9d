"""Runs main.py for one board, and gives it a copy of the firmware's modules that is its own."""

import __future__

import array
import binascii
import builtins
import collections
import errno
import functools
import io
import json
import math
import struct
from collections.abc import Callable, Mapping
from pathlib import Path
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any

from psds.core.firmware_files import MAIN, PACKAGE, firmware_root, firmware_sources


@functools.cache
def _compiled(text: str, path: Path) -> CodeType:
    # MicroPython never evaluates annotations.
    code: CodeType = compile(text, str(path), "exec", __future__.annotations.compiler_flag)
    return code


def _same(value: Any) -> Any:
    return value


def _pointer(code: str, item_bytes: int) -> Callable[[Any], Any]:
    """One of viper's casts. Unlike on a board, an index or a value that does not fit raises an exception."""

    def cast(buffer: Any) -> Any:
        if getattr(buffer, "itemsize", 1) == item_bytes:
            return buffer
        view = memoryview(buffer).cast("B")
        return view[: len(view) - len(view) % item_bytes].cast(code)  # type: ignore[call-overload]

    return cast


_VIPER = {"ptr8": _pointer("B", 1), "ptr16": _pointer("H", 2), "ptr32": _pointer("i", 4), "uint": (0xFFFFFFFF).__and__}
_ON_EVERY_BOARD = {
    "micropython": SimpleNamespace(const=_same, viper=_same, native=_same),
    **{module.__name__: module for module in (array, binascii, collections, errno, json, math, struct)},
}


class Interpreter:
    """One run of a board's program. It can import MicroPython's modules and the firmware's, and nothing else.

    `modules` is the board's `sys.modules`, and `main` holds the globals of main.py.
    """

    def __init__(self, modules: Mapping[str, Any], files: Mapping[str, str], on_import: Callable[[], None]) -> None:
        def open_file(name: str) -> io.StringIO:
            if name not in files:
                raise OSError(errno.ENOENT)
            return io.StringIO(files[name])

        self.modules: dict[str, Any] = {**_ON_EVERY_BOARD, **modules}
        self._builtins = vars(builtins) | _VIPER | {"__import__": self._import, "open": open_file}
        if "sys" in modules:
            modules["sys"].modules = self.modules
            self._builtins["print"] = lambda *values, **how: print(*values, **{"file": modules["sys"].stdout} | how)
        self.main: dict[str, Any] = {"__name__": "__main__", "__builtins__": self._builtins}
        self._root = firmware_root()
        self._sources = firmware_sources(self._root)
        self._on_import = on_import

    def run_main(self) -> None:
        self._run(MAIN, self.main)

    def load(self, name: str) -> Any:
        """A module of the firmware's package, such as "ranging.exchange"."""
        return self._module(f"{PACKAGE}.{name}")

    def _run(self, path: str, names: dict[str, Any]) -> None:
        exec(_compiled(self._sources[path], self._root / path), names)

    def _path_of(self, name: str) -> str | None:
        stem = name.replace(".", "/")
        return next((path for path in (f"{stem}/__init__.py", f"{stem}.py") if path in self._sources), None)

    def _module(self, name: str) -> Any:
        parent_name, _, own_name = name.rpartition(".")
        parent = self._module(parent_name) if parent_name and name not in self.modules else None
        if name in self.modules:  # perhaps only now, through its parent
            return self.modules[name]
        if (path := self._path_of(name)) is None:
            raise ImportError(f"no module named {name!r}")
        module = self.modules[name] = ModuleType(name)
        vars(module).update(__builtins__=self._builtins, __package__=path.rpartition("/")[0].replace("/", "."))
        self._on_import()
        try:
            self._run(path, vars(module))
        except BaseException:
            self.modules.pop(name, None)
            raise
        if parent is not None:
            setattr(parent, own_name, module)
        return module

    def _import(
        self, name: str, importer: Any = None, _locals: object = None, names: tuple[str, ...] = (), level: int = 0
    ) -> object:
        if level:
            package = importer.get("__package__", "").split(".")
            if level > len(package) or not package[0]:
                raise ImportError("can't perform relative import")
            name = ".".join(filter(None, (*package[: len(package) - level + 1], name)))
        module = self._module(name)
        for each in names or ():
            if not hasattr(module, each) and self._path_of(f"{name}.{each}"):
                setattr(module, each, self._module(f"{name}.{each}"))
        return module if names else self.modules[name.partition(".")[0]]
