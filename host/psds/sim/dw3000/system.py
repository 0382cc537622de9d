"""Start-up, the soft reset, the crystal trim, sleep and the ADC."""

from typing import TYPE_CHECKING

from psds.sim.clock import PS_PER_US
from psds.sim.dw3000 import otp, sleep
from psds.sim.dw3000 import registers as r
from psds.sim.dw3000.clocks import RC, SLOW_RC
from psds.sim.transceiver import system

if TYPE_CHECKING:
    from psds.sim.dw3000.chip import Chip

OTP_BOOT_PS = 85 * PS_PER_US  # from INIT_RC to IDLE_RC
SLOW_SPI_HZ, FAST_SPI_HZ = 7_000_000, 38_000_000
TRIM_PPM_PER_STEP = -1.2
USUAL_TRIM = 0x2E


class System(system.System):
    POWER_UP_PS = RESET_PS = 1000 * PS_PER_US - OTP_BOOT_PS
    RESET_ENDS_SLEEP = True
    AON_FILE = 0x0A
    TO_REWRITE_AFTER_SLEEP = ("TX_ANTD", "RXANTD", "RF_TX_CTRL_1", "RF_TX_CTRL_2", "EUI")

    chip: "Chip"
    ready = True  # it has reached IDLE_RC

    def clear(self, keep_aon: bool = False) -> None:
        self.ready = False
        self._on_waking = 0  # AON_DIG_CFG, while it sleeps and wakes
        self.chip.clocks.reset()
        super().clear(keep_aon)

    @property
    def on_pll(self) -> bool:
        return self.chip.clocks.locked

    def spi_limit_hz(self) -> int:
        return FAST_SPI_HZ if self.ready and self.chip.clocks.source != SLOW_RC else SLOW_SPI_HZ

    def may_write_blindly(self, file: int, offset: int) -> bool:
        # The manual releases the soft reset with a second write, although it releases itself.
        return (file, offset) == r.REGISTERS["SOFT_RST"][:2]

    def hang(self, explanation: str) -> None:
        self.hung = True
        self.chip.update_bus()
        self.chip.broken("pll-clock", explanation)

    def _started(self) -> None:
        self._later(OTP_BOOT_PS, self.reach_idle_rc)

    def reach_idle_rc(self) -> None:
        chip = self.chip
        self.ready, self.restoring = True, False
        goes_on = self._on_waking & sleep.ONW_GO2IDLE or chip.get("SEQ_CTRL") & r.AINIT2IDLE
        if goes_on:
            chip.clocks.start_locking()
        waits_for_calibration = self._on_waking & sleep.ONW_PGFCAL and not goes_on
        chip.update_bus()
        chip.flag(r.RCINIT if waits_for_calibration else r.RCINIT | r.SPIRDY)

    def pll_locked(self) -> None:
        if self._on_waking & sleep.ONW_PGFCAL:
            self.chip.receiver.calibration.succeed()
        self._on_waking = 0

    def soft_reset_written(self) -> None:
        chip = self.chip
        bits = chip.get("SOFT_RST") & 0xFF
        chip.put("SOFT_RST", r.REGISTERS["SOFT_RST"].reset)
        if bits == 0xFF:
            return
        if bits:
            chip.broken("not-modelled", "a reset of single blocks (SOFT_RST)")
        elif chip.clocks.source not in (SLOW_RC, RC):
            chip.broken("soft-reset", "force the RC clock in CLK_CTRL before writing SOFT_RST")
        else:
            chip.misled = False
            self._shut_down(keep_aon=True)
            self._start_after(self.RESET_PS)

    def check_settings(self) -> None:
        chip = self.chip
        super().check_settings()
        self.trim_written()
        if not chip.get("XTAL"):
            chip.broken("crystal-trim", "XTAL is still 0, which runs about 55 ppm fast; write the trim in OTP or 0x2E")
        if not chip.get("LDO_TUNE") & 0xFFFFFFFF:
            chip.broken("ldo-tune", "the LDO tuning was loaded from an OTP that holds none")
        if chip.get("SEQ_CTRL") & (r.ATX2SLP | r.ARX2SLP):
            chip.broken("not-modelled", "automatic sleep after a frame (ATX2SLP, ARX2SLP)")

    def trim_written(self) -> None:
        """The chip's `ppm` holds at the trim in OTP, or at the usual one when there is none."""
        if self.used:
            steps = (self.chip.get("XTAL") & 0x3F) - (self.otp.get(otp.TRIM_WORD, 0) & 0x3F or USUAL_TRIM)
            self.chip.counter.pull(self.clock.now_ps, steps * TRIM_PPM_PER_STEP)

    def aon_control_written(self) -> None:
        chip = self.chip
        control, config, on_waking = chip.get("AON_CTRL"), chip.get("AON_CFG"), chip.get("AON_DIG_CFG")
        chip.put("AON_CTRL", control & ~(sleep.RESTORE | sleep.SAVE))
        if not (control & (sleep.SAVE | sleep.CFG_UPLOAD) and config & sleep.SLEEP_EN):
            return
        if config & sleep.WAKE_CNT or on_waking & sleep.ONW_GO2RX:
            chip.broken("not-modelled", "the sleep timer (WAKE_CNT) or listening on waking (ONW_GO2RX)")
        self._fall_asleep(sleep.wake_lines(config), sleep.KEPT if on_waking & sleep.ONW_AON_DLD else {})
        self._on_waking = on_waking

    def _wake(self) -> None:
        self.restoring, self.woken_by_ps = True, self.clock.now_ps + self.POWER_UP_PS + OTP_BOOT_PS
        super()._wake()

    def sar_control_written(self) -> None:
        chip = self.chip
        starts = chip.get("SAR_CTRL") & 1
        chip.put("SAR_STATUS", starts)
        if not starts:
            return
        if not chip.get("SAR_TEST") & 4 or not (chip.clocks.locked or chip.get("LDO_CTRL") & 2):
            chip.broken("sar", "the ADC needs 0x04 in SAR_TEST, and in IDLE_RC bit 1 of LDO_CTRL too")
            return
        supply_v = chip.supply_v + chip.supply_error_v
        volts = (self.otp.get(otp.VOLTS_WORD, 0) >> 16 & 0xFF or 0x74) + round((supply_v - 3.0) / 0.0251)
        heat = (self.otp.get(otp.TEMPERATURE_WORD, 0) & 0xFF or 0x85) + round((chip.temperature_c - 22) / 1.05)
        chip.put("SAR_READING", min(max(volts, 0), 255) | min(max(heat, 0), 255) << 8)
