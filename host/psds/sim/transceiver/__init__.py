"""What the models of the DW1000 and the DW3000 have in common. See docs/chip-model.md."""

from psds.sim.transceiver.chip import Transceiver
from psds.sim.transceiver.rules import ChipRuleError
from psds.sim.transceiver.wiring import Wiring

__all__ = ["ChipRuleError", "Transceiver", "Wiring"]
