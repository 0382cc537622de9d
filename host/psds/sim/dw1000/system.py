"""Start-up, clocks, OTP, the LDE microcode, sleep and the ADC."""

from typing import TYPE_CHECKING

from psds.sim.clock import PS_PER_US
from psds.sim.dw1000 import sleep
from psds.sim.dw1000.registers import REGISTERS, SLP2INIT
from psds.sim.transceiver import system
from psds.sim.transceiver.events import CPLOCK, IDLE

if TYPE_CHECKING:
    from psds.sim.dw1000.chip import Chip

PLL_LOCK_PS = 5 * PS_PER_US
SOFT_RESET_PS = 10 * PS_PER_US
LDE_LOAD_PS = 150 * PS_PER_US
SAR_PS = 2_500_000
SLOW_SPI_HZ, FAST_SPI_HZ = 3_000_000, 20_000_000
CRYSTAL, PLL = 1, 2  # in the clock fields of PMSC_CTRL0
TRIM_PPM_PER_STEP = -1.5
VOLTS_WORD, TEMPERATURE_WORD = 0x08, 0x09


class System(system.System):
    POWER_UP_PS = 4000 * PS_PER_US
    RESET_PS = 2000 * PS_PER_US - PLL_LOCK_PS  # Decawave's examples wait 2 ms and no longer
    RESET_ENDS_SLEEP = False
    AON_FILE = 0x2C
    TO_REWRITE_AFTER_SLEEP = ("TX_ANTD", "LDE_RXANTD", "LDE_CFG1", "EUI")

    chip: "Chip"

    def clear(self, keep_aon: bool = False) -> None:
        self.locked = False
        self.lde_loaded = False
        self.tx_clock_forced = False
        self._clocks = 0  # byte 0 of PMSC_CTRL0
        self._soft_reset_ps: int | None = None
        self._crystal_ps: int | None = None
        self._lde_ps: int | None = None
        self._sar_ps: int | None = None
        self._sar_bias = 0
        super().clear(keep_aon)

    @property
    def on_pll(self) -> bool:
        return self.locked and self._clocks & 3 != CRYSTAL

    def spi_limit_hz(self) -> int:
        return FAST_SPI_HZ if self.on_pll else SLOW_SPI_HZ

    def may_write_blindly(self, file: int, offset: int) -> bool:
        # Polling DEV_ID is how a host learns that the chip is up, and it may have to set SPI_EDGE for that.
        return file == REGISTERS["SYS_CFG"].file

    def _started(self) -> None:
        self._later(PLL_LOCK_PS, self._lock)
        self.chip.flag(SLP2INIT)

    def _lock(self) -> None:
        self.locked = True
        self.chip.flag(CPLOCK)
        self.chip.update_bus()

    def clocks_written(self) -> None:
        """PMSC_CTRL0."""
        chip = self.chip
        control = chip.files[0x36]
        clocks, before = control[0], self._clocks
        self._clocks = clocks
        self.tx_clock_forced = clocks >> 4 & 3 == PLL
        if self._lde_ps is not None and (clocks & 3 != CRYSTAL or not control[1] & 1):
            self.lde_loaded = self.clock.now_ps >= self._lde_ps + LDE_LOAD_PS
            self._lde_ps = None
            if not self.lde_loaded and control[3] >> 4:
                chip.broken("lde-load", "the clocks changed less than 150 us after LDELOAD")
        if (clocks ^ before) & 3:
            self._system_clock_changed(clocks & 3)
        if control[3] >> 4 != 0xF or self._soft_reset_ps is not None:
            self._soft_reset(control[3] >> 4)

    def _system_clock_changed(self, source: int) -> None:
        chip, now_ps = self.chip, self.clock.now_ps
        if source == PLL and not (self.locked and self._sequencing()):
            self.hung = True
            chip.update_bus()
            chip.broken("pll-clock", "SYSCLKS = 10 without a locked PLL stops SPI until a hard reset")
        elif source == CRYSTAL:
            self._crystal_ps = now_ps
            if chip.state != IDLE:
                chip.mishaps.append("clocks")
                chip.stop_radio()
        elif self._crystal_ps is not None:
            if self.used:  # the counter has run at 19.2 MHz, not at 124.8
                began = chip.counter.phase(self._crystal_ps)[0]
                counted = chip.counter.phase(now_ps)[0] - began
                chip.counter.set(now_ps, began + counted * 2 // 13)
            self._crystal_ps = None
        chip.update_bus()

    def _soft_reset(self, bits: int) -> None:
        chip, now_ps = self.chip, self.clock.now_ps
        if self._soft_reset_ps is not None:
            if bits != 0xF:
                return
            lasted_ps, self._soft_reset_ps = now_ps - self._soft_reset_ps, None
            if lasted_ps < SOFT_RESET_PS:
                chip.broken("soft-reset", "SOFTRESET must stay 0 for 10 us")
                return
            self.clear(keep_aon=True)
            chip.misled = False
            self._start()
        elif bits == 0xE:
            chip.receiver.soft_reset()
        elif bits != 0:
            chip.broken("soft-reset", f"SOFTRESET is {bits:#x}; only 0x0, 0xE and 0xF are defined")
        elif self._clocks & 3 != CRYSTAL:
            chip.broken("soft-reset", "set SYSCLKS to 01 before clearing SOFTRESET")
        else:
            self._soft_reset_ps = now_ps

    def _sequencing(self) -> bool:
        return self.chip.get("PMSC_CTRL1") >> 3 & 0xFF == 0xE7

    def radio_can_start(self, clock_shift: int) -> bool:
        """`clock_shift` picks RXCLKS (2) or TXCLKS (4)."""
        control = self.chip.files[0x36]
        if control[0] & 1 or control[0] >> clock_shift & 1 or control[1] & 3 != 2 or control[3] >> 5 != 7:
            value = self.chip.get("PMSC_CTRL0")
            self.chip.broken("clocks", f"PMSC_CTRL0 is {value:#x}: the radio needs its PLL clocks, bit 9 and no bit 8")
            return False
        return True

    def check_settings(self) -> None:
        chip = self.chip
        super().check_settings()
        self.trim_written()
        if chip.get("PMSC_CTRL1") & 0x1800:
            chip.broken("not-modelled", "automatic sleep after a frame (ATXSLP, ARXSLP)")
        if not self._sequencing():
            chip.broken("clocks", "PKTSEQ in PMSC_CTRL1 must be 0xE7 to send or listen")
        if self.otp.get(4, 0) & 0xFF and chip.get("LDOTUNE") != self._ldo_tune():
            chip.broken("ldo-tune", "OTP holds an LDO tuning that was not loaded; set LDO_KICK or ONW_LLDO")
        elif not chip.get("LDOTUNE") & 0xFF:
            chip.broken("ldo-tune", "the LDO tuning was loaded from an OTP that holds none")

    def trim_written(self) -> None:
        """The chip's `ppm` holds at the trim in OTP, or at mid-range when there is none."""
        chip = self.chip
        trim = chip.get("FS_XTALT")
        if self.used:
            steps = (trim & 0x1F) - (self.otp.get(0x1E, 0) & 0x1F or 0x10)
            chip.counter.pull(self.clock.now_ps, steps * TRIM_PPM_PER_STEP)
        if trim >> 5 != 0b011:
            chip.broken("crystal-trim", f"FS_XTALT is {trim:#x}; its top bits must stay 011")

    def otp_control_written(self) -> None:
        chip = self.chip
        control = chip.get("OTP_CTRL")
        chip.put("OTP_CTRL", control & ~0x8002)
        on_crystal = self._clocks & 3 == CRYSTAL
        if control & 0x48:
            chip.broken("otp-program", "OTPPROG and OTPMRWR change the chip for good")
        if control & 3 == 3:
            if not on_crystal:
                chip.note("otp-clock", "OTP reads are unreliable unless SYSCLKS is 01")
            chip.put("OTP_RDAT", self.otp.get(chip.get("OTP_ADDR") & 0x7FF, 0))
        if control & 0x8000:
            if on_crystal and chip.files[0x36][1] & 1:
                self._lde_ps = self.clock.now_ps
            else:
                chip.broken("lde-load", "write 0x0301 to PMSC_CTRL0 before LDELOAD")

    def _ldo_tune(self) -> int:
        return self.otp.get(4, 0) | (self.otp.get(5, 0) & 0xFF) << 32

    def otp_special_written(self) -> None:
        if self.chip.get("OTP_SF") & 2:
            self.chip.put("LDOTUNE", self._ldo_tune())
        self.chip.put("OTP_SF", self.chip.get("OTP_SF") & ~3)

    def aon_control_written(self) -> None:
        chip = self.chip
        control, config, on_waking = chip.get("AON_CTRL"), chip.get("AON_CFG0"), chip.get("AON_WCFG")
        chip.put("AON_CTRL", control & ~(sleep.RESTORE | sleep.SAVE))
        if not (control & (sleep.SAVE | sleep.UPL_CFG) and config & sleep.SLEEP_EN):
            return
        if config & sleep.WAKE_CNT or on_waking & sleep.ONW_RX:
            chip.broken("not-modelled", "the sleep timer (WAKE_CNT) or listening on waking (ONW_RX)")
        restores = on_waking & sleep.ONW_LDC and not control & sleep.DCA_ENAB
        self._fall_asleep(sleep.wake_lines(config), sleep.KEPT if restores else {})
        self.lde_loaded = bool(on_waking & sleep.ONW_LLDE)
        if on_waking & sleep.ONW_LLDO:
            chip.put("LDOTUNE", self._ldo_tune())

    def _asleep(self) -> None:
        self.chip.put("TX_ANTD", self.chip.get("LDE_RXANTD") >> 8)  # a fault of the chip

    def sar_bias_written(self) -> None:
        bias = self.chip.get("SAR_BIAS")
        if bias != 0x0F80 or self._sar_bias == 0x0A80:  # the outputs only work if the bias came first
            self._sar_bias = bias

    def sar_control_written(self) -> None:
        if not self.chip.get("TC_SARC") & 1:
            self.read_sar()
            self._sar_ps = None
        elif self._sar_bias == 0x0F80:
            self._sar_ps = self.clock.now_ps
        else:
            self.chip.broken("sar", "write 0x80 to 28:11, then 0x0A and 0x0F to 28:12, before starting the ADC")

    def read_sar(self) -> None:
        chip = self.chip
        if self._sar_ps is None:
            return
        if self.clock.now_ps < self._sar_ps + SAR_PS:
            chip.broken("sar", "the ADC needs 2.5 us")
            return
        supply_v = chip.supply_v + chip.supply_error_v
        volts = (self.otp.get(VOLTS_WORD, 0) & 0xFF or 0xA0) + round((supply_v - 3.3) * 173)
        heat = (self.otp.get(TEMPERATURE_WORD, 0) & 0xFF or 0x80) + round((chip.temperature_c - 23) / 1.14)
        chip.put("TC_SARL", min(max(volts, 0), 255) | min(max(heat, 0), 255) << 8)
