"""The way from the RC oscillator to the PLL and back, and the system time, which runs only on the PLL."""

from typing import TYPE_CHECKING

from psds.sim.clock import PS_PER_US, Event
from psds.sim.dw3000 import registers as r
from psds.sim.dw3000.tuning import channel_of
from psds.sim.transceiver.events import CPLOCK, IDLE
from psds.sim.transceiver.settings import Setup

if TYPE_CHECKING:
    from psds.sim.dw3000.chip import Chip

LOCK_PS = 80 * PS_PER_US
SLOW_LOCK_PS = {5: 400 * PS_PER_US, 9: 900 * PS_PER_US}
AUTOMATIC, SLOW_RC, PLL, RC = range(4)  # the system clock, in CLK_CTRL
CAL_EN, WD_EN = 0x100, 1 << 19  # of PLL_CAL


class Clocks:
    def __init__(self, chip: "Chip") -> None:
        self.chip = chip
        self.clock = chip.clock
        self.locked = False
        self._locking: Event | None = None
        self.reset()

    def reset(self) -> None:
        self.clock.cancel(self._locking)
        self._locking = None
        self.locked = False
        self._stuck = False
        self._calibrated_for: tuple[int, int] | None = None  # channel and PLL_CFG
        self._stopped_at_ticks = 0

    @property
    def source(self) -> int:
        return self.chip.files[0x11][0x04] & 3

    def time_ticks(self) -> int:
        return self.chip.counter.read(self.clock.now_ps) if self.locked else self._stopped_at_ticks

    def update(self) -> None:
        """CLK_CTRL or SEQ_CTRL has been written, or the chip has reached IDLE_RC."""
        chip, source = self.chip, self.source
        control = chip.get("SEQ_CTRL")
        if source == PLL and not self.locked:
            chip.system.hang("forcing the PLL clock while it is not locked stops SPI until a hard reset")
        elif control & r.FORCE2INIT and self.locked and source in (AUTOMATIC, PLL):
            chip.system.hang("FORCE2INIT before moving to the RC clock stops SPI until a hard reset")
        elif control & r.FORCE2INIT:
            self._unlock()
        elif source in (SLOW_RC, RC) and chip.state != IDLE:
            chip.mishaps.append("clocks")
            chip.stop_radio()
        elif control & r.AINIT2IDLE and source == AUTOMATIC:
            self.start_locking()
        chip.update_bus()

    def start_locking(self) -> None:
        chip = self.chip
        if chip.stubborn_pll and not (chip.get("PLL_CFG") & 0xFF == 0x39 and chip.get("PLL_CAL") & WD_EN):
            return
        if chip.system.ready and not (self.locked or self._stuck or self._locking):
            wait_ps = SLOW_LOCK_PS[channel_of(chip.get)] if chip.slow_pll else LOCK_PS
            self._locking = self.clock.at(self.clock.now_ps + wait_ps, self._lock)

    def _lock(self) -> None:
        chip = self.chip
        self._locking, self.locked = None, True
        if self._calibrated_for is None or chip.get("PLL_CAL") & CAL_EN:
            self._calibrated_for = (channel_of(chip.get), chip.get("PLL_CFG"))
            chip.put("PLL_CAL", chip.get("PLL_CAL") & ~CAL_EN)
        if chip.system.used:
            chip.counter.set(self.clock.now_ps, self._stopped_at_ticks)
        chip.settings_changed()
        chip.update_activity()
        chip.system.pll_locked()
        chip.flag(CPLOCK | r.PLL_HILO)  # boards in good order have been seen with PLL_HILO set

    def _unlock(self) -> None:
        self.chip.stop_radio()
        self.clock.cancel(self._locking)
        self._stopped_at_ticks = self.time_ticks()
        self._locking, self.locked = None, False

    def stick(self) -> None:
        """Stay on the RC oscillator until a reset."""
        self._unlock()
        self._stuck = True

    def radio_can_start(self) -> bool:
        if self.locked and self.source in (AUTOMATIC, PLL):
            return True
        self.chip.broken("no-pll", "sending and listening need IDLE_PLL: set AINIT2IDLE and wait for a new CPLOCK")
        return False

    def expect_channel(self, setup: Setup) -> None:
        if self._calibrated_for != (setup.mode.channel, self.chip.get("PLL_CFG")):
            cure = "write CHAN_CTRL and PLL_CFG in IDLE_RC, and lock again with CAL_EN"
            setup.fault("channel-change", f"the PLL was calibrated for other settings; {cure}")
