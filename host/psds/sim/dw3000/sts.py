"""The scrambled timestamp sequence. Two ends agree on it only if they have the same key and the same count."""

from psds.sim.dw3000.registers import CP_SDC
from psds.sim.phy import Mode
from psds.sim.transceiver.core import Core

_LOAD_IV = 1  # of STS_CTRL
_FIXED_SEQUENCE = (-1, -1)


class StsGenerator:
    def __init__(self, chip: Core) -> None:
        self.chip = chip
        self.reset()

    def reset(self) -> None:
        self._count = self.chip.REGISTERS["STS_IV"].reset

    def control_written(self) -> None:
        if self.chip.get("STS_CTRL") & _LOAD_IV:
            self._count = self.chip.get("STS_IV")
        self.chip.put("STS_CTRL", 0)

    def take(self, mode: Mode) -> tuple[int, int]:
        """The sequence for one frame that is sent or received."""
        if self.chip.config & CP_SDC:
            return _FIXED_SEQUENCE
        count = self._count
        self._count = count & ~0xFFFFFFFF | (count + mode.sts_symbols // 2) & 0xFFFFFFFF
        return self.chip.get("STS_KEY"), count
