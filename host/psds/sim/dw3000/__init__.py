"""A strict model of the DW3000, driven through SPI bytes and pins. See docs/chip-model.md."""

from psds.sim.dw3000.chip import Chip
from psds.sim.transceiver import ChipRuleError, Wiring

__all__ = ["Chip", "ChipRuleError", "Wiring"]
