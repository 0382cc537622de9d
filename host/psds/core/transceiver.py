"""What may differ between nodes that hear each other, and changes what their ranges read."""

from typing import NamedTuple


class Transceiver(NamedTuple):
    """A node's radio chip and transmit power. The defaults describe a node or a file that does not report them."""

    chip: str = "dw1000"
    tx_power_db: float = 0.0  # relative to the reference power in the chip's manual

    def __str__(self) -> str:
        power = f"{self.tx_power_db:+g}" if self.tx_power_db else "0"
        return f"{self.chip.upper()} at {power} dB"
