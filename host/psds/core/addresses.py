"""Node addresses as people write them."""

from psds.core.errors import PsdsError

MAX_ADDRESS = 0xFFFD  # IEEE 802.15.4 reserves the two above it


def parse_address(text: str) -> int:
    """Read a decimal or 0x hex address."""
    word = text.strip().lower()
    try:
        address = int(word, 16 if word.startswith("0x") else 10)
    except ValueError:
        address = -1
    if not 0 <= address <= MAX_ADDRESS:
        raise PsdsError(f"{text!r} is not a node address", f"Use 0 to {MAX_ADDRESS}, in decimal or as 0x hex")
    return address
