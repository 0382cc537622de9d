"""Resets, clocks, OTP, the LDE microcode and the ADC."""

from typing import TYPE_CHECKING

from psds.sim.clock import PS_PER_US, Event
from psds.sim.dw1000.registers import CPLOCK, IDLE, RESET_IMAGES, SLP2INIT

if TYPE_CHECKING:
    from psds.sim.dw1000.chip import Chip

START_UP_PS = 4000 * PS_PER_US
PLL_LOCK_PS = 5 * PS_PER_US
SOFT_RESET_PS = 10 * PS_PER_US
LDE_LOAD_PS = 150 * PS_PER_US
SAR_PS = 2_500_000
SLOW_SPI_HZ, FAST_SPI_HZ = 3_000_000, 20_000_000
CRYSTAL, PLL = 1, 2  # in the clock fields of PMSC_CTRL0
TRIM_PPM_PER_STEP = -1.5
AON_FILE = 0x2C
VOLTS_WORD, TEMPERATURE_WORD = 0x08, 0x09


class System:
    def __init__(self, chip: "Chip", otp: dict[int, int]) -> None:
        self.chip = chip
        self.clock = chip.clock
        self.otp = otp
        self.running = True  # past start-up: it answers on SPI
        self.held = False
        self.locked = True
        self.hung = False
        self.used = False  # it has sent or listened; until then nothing disturbs `counter_start`
        self.lde_loaded = False
        self.tx_clock_forced = False
        self._event: Event | None = None
        self._clocks = 0  # byte 0 of PMSC_CTRL0
        self._soft_reset_ps: int | None = None
        self._crystal_ps: int | None = None
        self._lde_ps: int | None = None
        self._sar_ps: int | None = None
        self._sar_bias = 0

    def spi_limit_hz(self) -> int:
        return FAST_SPI_HZ if self.locked and self._clocks & 3 != CRYSTAL else SLOW_SPI_HZ

    def clear(self, keep_aon: bool = False) -> None:
        """Lose all that a reset loses."""
        chip = self.chip
        self.clock.cancel(self._event)
        chip.stop_radio()
        chip.transmitter.reset()
        chip.receiver.reset()
        for file, image in enumerate(RESET_IMAGES):
            if not (keep_aon and file == AON_FILE):
                chip.files[file][:] = image
        chip.put("EUI", self.otp.get(0, 0) | self.otp.get(1, 0) << 32 or 0xFFFFFFFF_00000000)
        chip.status = chip.mask = self._clocks = self._sar_bias = 0
        chip.config = chip.get("SYS_CFG")
        self._soft_reset_ps = self._crystal_ps = self._lde_ps = self._sar_ps = None
        chip.counting_events = self.lde_loaded = self.hung = self.tx_clock_forced = False
        chip.update_irq()

    def hold(self, held: bool) -> None:
        """RSTn is low or the power is off, or no longer so."""
        if held == self.held:
            return
        self.held = held
        if held:
            self.clear()
            self.running = self.locked = False
            self.chip.update_bus()
        else:
            self._event = self.clock.at(self.clock.now_ps + START_UP_PS, self._start)

    def _start(self) -> None:
        self.running = True
        if self.used:
            self.chip.counter.set(self.clock.now_ps, 0)
        self.chip.flag(SLP2INIT)
        self._await_lock()

    def _await_lock(self) -> None:
        self.locked = False
        self.clock.cancel(self._event)
        self._event = self.clock.at(self.clock.now_ps + PLL_LOCK_PS, self._lock)
        self.chip.update_bus()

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
                chip.notes.append("clocks")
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
        """Once after each change of settings, when the radio starts."""
        chip = self.chip
        self.used = True
        self.trim_written()
        if chip.get("PMSC_CTRL1") & 0x1800:
            chip.broken("not-modelled", "sleep (ATXSLP, ARXSLP)")
        if not self._sequencing():
            chip.broken("clocks", "PKTSEQ in PMSC_CTRL1 must be 0xE7 to send or listen")
        if self.otp.get(4, 0) & 0xFF and chip.get("LDOTUNE") != self._ldo_tune():
            chip.broken("ldo-tune", "OTP holds an LDO tuning that was not loaded; set LDO_KICK")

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
                chip.broken("otp-clock", "OTP reads are unreliable unless SYSCLKS is 01")
            word = self.otp.get(chip.get("OTP_ADDR") & 0x7FF, 0)
            chip.put("OTP_RDAT", word if on_crystal else word ^ chip.random.getrandbits(32))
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
        if chip.get("AON_CTRL") & 6 and chip.get("AON_CFG0") & 1:
            chip.broken("not-modelled", "sleep (SLEEP_EN)")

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
        volts = (self.otp.get(VOLTS_WORD, 0) & 0xFF or 0xA0) + round((chip.supply_v - 3.3) * 173)
        heat = (self.otp.get(TEMPERATURE_WORD, 0) & 0xFF or 0x80) + round((chip.temperature_c - 23) / 1.14)
        chip.put("TC_SARL", min(max(volts, 0), 255) | min(max(heat, 0), 255) << 8)
