"""What can be wrong between a host and its radio."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass
class Wiring:
    """Sound by default. A change takes effect at once."""

    miso_stuck: int | None = None  # 0 or 1
    mosi_connected: bool = True  # an open MOSI reads as zeros, which ask for DEV_ID
    late_sampling: bool = False  # the host sees each following bit from a DW1000, until it sets SPI_EDGE
    bits_shifted: int = 0  # the same by this many bits whatever SPI_EDGE says; negative for earlier bits
    cs_connected: bool = True
    irq_connected: bool = True
    reset_connected: bool = True
    reset_held: bool = False
    dev_id: int | None = None  # an id that is not the model's own is another chip, which answers only DEV_ID
    powered: bool = True

    def __post_init__(self) -> None:
        self.watchers: list[Callable[[], None]] = []

    def __setattr__(self, name: str, value: object) -> None:
        changed = getattr(self, name, value) != value
        super().__setattr__(name, value)
        if changed:
            for watcher in getattr(self, "watchers", ()):
                watcher()
