"""The receiver's calibration, which the host has to run after every reset, sleep and change of channel."""

from typing import TYPE_CHECKING

from psds.sim.clock import PS_PER_US, Event
from psds.sim.dw3000.tuning import channel_of

if TYPE_CHECKING:
    from psds.sim.dw3000.chip import Chip

CALIBRATION_PS = 30 * PS_PER_US
_MODE_BITS, _START = 0x03, 0x10  # of RX_CAL
_FAILED = 0x1FFFFFFF
_RECEIVER_LDOS = 0x0105  # of LDO_CTRL


class Calibration:
    def __init__(self, chip: "Chip") -> None:
        self.chip = chip
        self._running: Event | None = None
        self.reset()

    def reset(self) -> None:
        self.chip.clock.cancel(self._running)
        self._running = None
        self._channel: int | None = None
        self._done = 0

    @property
    def valid(self) -> bool:
        return self._channel == channel_of(self.chip.get) and not self.chip.get("RX_CAL") & _MODE_BITS

    def _can_succeed(self) -> bool:
        chip = self.chip
        control = chip.get("RX_CAL")
        powered = chip.get("LDO_CTRL") & _RECEIVER_LDOS == _RECEIVER_LDOS
        return powered and chip.clocks.locked and control & _MODE_BITS == 1 and control >> 16 & 0xE == 2

    def control_written(self) -> None:
        clock = self.chip.clock
        if self.chip.get("RX_CAL") & _START and self._running is None:
            sound = self._can_succeed()
            self._running = clock.at(clock.now_ps + CALIBRATION_PS, lambda: self._finish(sound))

    def _finish(self, began_soundly: bool) -> None:
        """The flag rises whether it has worked or not."""
        chip = self.chip
        if began_soundly and self._can_succeed():
            self.succeed()
        self._running, self._done = None, 1
        chip.put("RX_CAL", chip.get("RX_CAL") & ~_START)
        chip.put("RX_CAL_STS", self._done)

    def succeed(self) -> None:
        chip = self.chip
        self._channel = channel_of(chip.get)
        for name in ("RX_CAL_RESI", "RX_CAL_RESQ"):
            chip.put(name, _FAILED if chip.failing_calibration else chip.random.getrandbits(28))
        chip.settings_changed()

    def status_written(self) -> None:
        self._done &= ~self.chip.get("RX_CAL_STS")
        self.chip.put("RX_CAL_STS", self._done)
