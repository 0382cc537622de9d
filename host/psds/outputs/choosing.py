"""Finding the output for a URL or a file name."""

import functools
import importlib
import pkgutil
from pathlib import Path

from psds import outputs
from psds.core.errors import PsdsError
from psds.outputs.base import Kind, Output


@functools.cache
def offered(kind: Kind) -> list[type[Output]]:
    """Every output of this package that such a command can use. So a module must import heavy libraries late."""
    names = (f"{outputs.__name__}.{module.name}" for module in pkgutil.iter_modules(outputs.__path__))
    values = (value for name in names for value in vars(importlib.import_module(name)).values())
    classes = dict.fromkeys(value for value in values if isinstance(value, type) and issubclass(value, Output))
    return [each for each in classes if kind in each.kinds]


def schemes(kind: Kind) -> list[str]:
    return [f"{scheme}://" for each in offered(kind) for scheme in each.schemes]


def for_url(url: str, kind: Kind) -> type[Output]:
    scheme = url.strip().partition("://")[0].lower()
    for each in offered(kind):
        if scheme in each.schemes:
            return each
    # The URL is not repeated, since it may hold a password.
    raise PsdsError(f"No output for {kind} has such a URL", f"Start it with one of {', '.join(schemes(kind))}")


def for_file(path: Path, kind: Kind) -> type[Output] | None:
    """None for a plain table of rows."""
    return next((each for each in offered(kind) if path.suffix.lower() in each.suffixes), None)
