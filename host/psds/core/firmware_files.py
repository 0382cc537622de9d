"""Where the shipped firmware is. `psds flash` copies these files and the simulator runs them."""

from pathlib import Path

PACKAGE = "psds_node"


def firmware_root() -> Path:
    """The folder that holds main.py: inside the wheel, or in the checkout for an editable install."""
    here = Path(__file__).resolve().parents[1]
    packaged = here / "_firmware"
    return packaged if packaged.is_dir() else here.parents[1] / "firmware"


def firmware_modules() -> list[Path]:
    """Every module of the firmware's package."""
    return sorted((firmware_root() / PACKAGE).glob("*.py"))
