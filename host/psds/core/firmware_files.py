"""The shipped firmware's files. `psds flash` copies them and the simulator runs them."""

from functools import cache
from pathlib import Path

from psds.core.inlining import inline_constants

PACKAGE = "psds_node"
MAIN = "main.py"


def firmware_root() -> Path:
    """The folder that holds main.py: inside the wheel, or in the checkout for an editable install."""
    here = Path(__file__).resolve().parents[1]
    packaged = here / "_firmware"
    return packaged if packaged.is_dir() else here.parents[1] / "firmware"


def firmware_modules(root: Path | None = None) -> list[Path]:
    """Every source file of the firmware's package and of its sub-packages."""
    return sorted(((root or firmware_root()) / PACKAGE).rglob("*.py"))


def firmware_sources(root: Path | None = None) -> dict[str, str]:
    """The text of main.py and of each module as a board gets it, with constants inlined, by its path on the board."""
    return dict(_prepared(root or firmware_root()))


@cache
def _prepared(root: Path) -> dict[str, str]:
    paths = (root / MAIN, *firmware_modules(root))
    return inline_constants({path.relative_to(root).as_posix(): path.read_text(encoding="utf-8") for path in paths})
