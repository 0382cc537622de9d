"""Runs main.py for one board, and gives it a copy of the firmware's modules that is its own."""

import array
import binascii
import builtins
import collections
import errno
import functools
import json
import math
import struct
from collections.abc import Callable, Mapping
from pathlib import Path
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any

from psds.core.firmware_files import MAIN, PACKAGE, firmware_root, firmware_sources
from psds.sim.flash import FileSystem
from psds.sim.program import LOOP_HOOK, NO_ANNOTATIONS, compile_program


@functools.cache
def _compiled(text: str, path: Path) -> CodeType:
    code: CodeType = compile(text, str(path), "exec", NO_ANNOTATIONS)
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
DECORATORS = {"const": _same, "viper": _same, "native": _same}
_ON_EVERY_BOARD = {
    "micropython": SimpleNamespace(**DECORATORS),
    **{module.__name__: module for module in (array, binascii, collections, errno, json, math, struct)},
}


def _input(sys: Any, prompt: str = "") -> str:
    sys.stdout.write(prompt)
    return str(sys.stdin.readline()[:-1])


def _paths(module: str) -> tuple[str, str]:
    stem = module.replace(".", "/")
    return f"{stem}/__init__.py", f"{stem}.py"


class Interpreter:
    """One run of a board's program. It can import MicroPython's modules, the firmware's, and those beside `program`.

    `modules` is the board's `sys.modules`, and `main` holds the globals of main.py. `program` is a user's file that
    takes the place of main.py, and `firmware` a folder that takes the place of the shipped one. A file beside
    `program` goes before any other module of its name, and keeps those names of a built-in one that it does not define.
    """

    def __init__(
        self,
        modules: Mapping[str, Any],
        files: dict[str, str],
        on_import: Callable[[], None],
        on_loop: Callable[[], None] = lambda: None,
        program: Path | None = None,
        firmware: Path | None = None,
    ) -> None:
        self._program = program
        self._built_in = {**_ON_EVERY_BOARD, **modules}
        self.modules: dict[str, Any] = {name: each for name, each in self._built_in.items() if not self._stand_in(name)}
        file_system = FileSystem(files)
        if os := modules.get("os"):
            vars(os).update(file_system.os_functions())
        own_builtins = {"__import__": self._import, "open": file_system.open, LOOP_HOOK: on_loop}
        self._builtins = vars(builtins) | _VIPER | own_builtins
        if sys := modules.get("sys"):
            sys.modules = self.modules
            self._builtins["input"] = functools.partial(_input, sys)
            self._builtins["print"] = lambda *values, **how: print(*values, **{"file": sys.stdout} | how)
        self.main: dict[str, Any] = {"__name__": "__main__", "__builtins__": self._builtins}
        self._root = firmware or firmware_root()
        self._sources = firmware_sources(self._root)
        self._on_import = on_import

    def run_main(self) -> None:
        exec(compile_program(self._program) if self._program else self._code(MAIN), self.main)

    def load(self, name: str) -> Any:
        """A module of the firmware's package, such as "ranging.exchange"."""
        return self._module(f"{PACKAGE}.{name}")

    def _is_users(self, path: str) -> bool:
        return self._program is not None and (file := self._program.parent / path) != self._program and file.is_file()

    def _code(self, path: str) -> CodeType:
        if self._program and self._is_users(path):
            return compile_program(self._program.parent / path)
        return _compiled(self._sources[path], self._root / path)

    def _stand_in(self, name: str) -> str | None:
        return next(filter(self._is_users, _paths(name)), None)

    def _path_of(self, name: str) -> str | None:
        return self._stand_in(name) or next((path for path in _paths(name) if path in self._sources), None)

    def _module(self, name: str) -> Any:
        parent_name, _, own_name = name.rpartition(".")
        parent = self._module(parent_name) if parent_name and name not in self.modules else None
        if name in self.modules:  # perhaps only now, through its parent
            return self.modules[name]
        if (path := self._path_of(name)) is None:
            if name.startswith("u") and name[1:] in self._built_in:  # utime and the like
                return self._built_in[name[1:]]
            raise ImportError(f"no module named {name!r}")
        module = self.modules[name] = ModuleType(name)
        if built_in := self._built_in.get(name):
            vars(module).update({key: value for key, value in vars(built_in).items() if not key.startswith("__")})
        vars(module).update(__builtins__=self._builtins, __package__=path.rpartition("/")[0].replace("/", "."))
        if path.endswith("/__init__.py"):
            vars(module)["__path__"] = path.rpartition("/")[0]
        self._on_import()
        try:
            exec(self._code(path), vars(module))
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
        return module if names else self._module(name.partition(".")[0])
