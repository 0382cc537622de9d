"""A simulated board's files: text only, in folders."""

import errno
import io
import posixpath
from collections.abc import Callable
from typing import Any


class FileSystem:
    """One run's view of `files`, which holds each file's text by its path from the root. A folder's path ends in /."""

    def __init__(self, files: dict[str, str]) -> None:
        self._files = files
        self._folder = "/"

    def os_functions(self) -> dict[str, Callable[..., Any]]:
        return {name: getattr(self, name) for name in ("getcwd", "chdir", "mkdir", "listdir", "remove", "rename")}

    def open(self, name: str, mode: str = "r") -> io.StringIO:
        if mode not in ("r", "w", "a", "rt", "wt", "at"):
            raise OSError(f"a simulated board cannot open a file with mode {mode!r}")
        path = self._path(name)
        self._require_folder(posixpath.dirname(path))
        if "r" in mode:
            return io.StringIO(self._files[self._existing(path)])
        self._files[path] = "" if "w" in mode else self._files.get(path, "")
        return _Writer(self._files, path)

    def getcwd(self) -> str:
        return self._folder

    def chdir(self, name: str) -> None:
        self._folder = "/" + self._require_folder(self._path(name))

    def mkdir(self, name: str) -> None:
        path = self._path(name)
        self._require_folder(posixpath.dirname(path))
        if not path or path in self._files or f"{path}/" in self._files:
            raise OSError(errno.EEXIST, "EEXIST")
        self._files[f"{path}/"] = ""

    def listdir(self, name: str = "") -> list[str]:
        folder = self._require_folder(self._path(name))
        paths = (posixpath.split(path.rstrip("/")) for path in self._files)
        return sorted(last for parent, last in paths if parent == folder)

    def remove(self, name: str) -> None:
        del self._files[self._existing(self._path(name))]

    def rename(self, old: str, new: str) -> None:
        self._require_folder(posixpath.dirname(self._path(new)))
        self._files[self._path(new)] = self._files.pop(self._existing(self._path(old)))

    def _path(self, name: str) -> str:
        return posixpath.normpath(posixpath.join(self._folder, name)).lstrip("/")

    def _existing(self, path: str) -> str:
        if path not in self._files:
            raise OSError(errno.ENOENT, "ENOENT")
        return path

    def _require_folder(self, path: str) -> str:
        return path and self._existing(f"{path}/")[:-1]


class _Writer(io.StringIO):
    """What is written is stored at once."""

    def __init__(self, files: dict[str, str], path: str) -> None:
        super().__init__()
        self._files, self._path = files, path

    def write(self, text: str) -> int:
        self._files[self._path] += text
        return len(text)
