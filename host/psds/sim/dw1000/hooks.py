"""What happens after each of the DW1000's registers is written, and before it is read."""

from typing import TYPE_CHECKING, ClassVar

from psds.sim.dw1000 import registers as r
from psds.sim.transceiver import hooks
from psds.sim.transceiver.events import RX, RX_WAIT

if TYPE_CHECKING:
    from psds.sim.dw1000.chip import Chip

_TUNING = (
    *("CHAN_CTRL", "SFD_LENGTH", "AGC_TUNE1", "AGC_TUNE2", "AGC_TUNE3", "DRX_TUNE0b", "DRX_TUNE1a", "DRX_TUNE1b"),
    *("DRX_TUNE2", "DRX_TUNE4H", "RF_RXCTRLH", "RF_TXCTRL", "FS_PLLCFG", "FS_PLLTUNE"),
)
_FILTER_BITS = 0x1FF  # of SYS_CFG
_LIVE_CONFIG_BITS = 0x7FF | r.RXWTOE | r.RXAUTR | r.AUTOACK | r.AACKPEND  # the tuning does not depend on these


class Hooks(hooks.Hooks):
    ONLY_IN_IDLE = (*_TUNING, "RX_FWTO")
    SETTINGS = (
        *_TUNING,
        *("TX_POWER", "TC_PGDELAY", "LDE_CFG1", "LDE_CFG2", "LDE_REPC", "DRX_SFDTOC", "RX_SNIFF", "GPIO_MODE"),
        *("PMSC_CTRL1", "PMSC_TXFSEQ", "LDOTUNE"),
    )
    TEST_MODES: ClassVar = {"RF_CONF": 0xFFFFFFFF, "TC_PGTEST": 0xFF, "DIAG_TMC": 0x10, "EC_CTRL": 0x803}

    chip: "Chip"

    def __init__(self, chip: "Chip") -> None:
        super().__init__(chip)
        system = chip.system
        self._written |= {
            "SYS_CFG": self._config_written,
            "SYS_MASK": self._mask_written,
            "TX_FCTRL": lambda: self._frame_control_written(chip.files[0x08][2] & 0x3F),
            "PMSC_CTRL0": system.clocks_written,
            "FS_XTALT": system.trim_written,
            "OTP_CTRL": system.otp_control_written,
            "OTP_SF": system.otp_special_written,
            "AON_CTRL": system.aon_control_written,
            "SAR_BIAS": system.sar_bias_written,
            "TC_SARC": system.sar_control_written,
        }
        self._compute("SYS_TIME", self._show_time)
        self._compute("TX_TIME", chip.catch_up)
        self._compute("SYS_STATE", self._show_state)
        chip.before_read("RX_TIME", chip.receiver.before_stamp_read)
        chip.before_read("ACC_MEM", self._accumulator_read)
        chip.before_read("TC_SARL", system.read_sar)

    def reload(self) -> None:
        self.chip.receiver.filter_changed()
        self._config_written()
        self._mask_written()

    def _config_written(self) -> None:
        chip = self.chip
        before, chip.config = chip.config, int.from_bytes(chip.files[0x04], "little")
        changed = before ^ chip.config
        if changed & ~_LIVE_CONFIG_BITS:
            chip.settings_changed()
        if changed & _FILTER_BITS:
            chip.receiver.filter_changed()
        if changed & r.SPI_EDGE:
            chip.update_bus()
        if changed & r.HIRQ_POL:
            chip.irq_active_high = bool(chip.config & r.HIRQ_POL)
            chip.update_irq()

    def _mask_written(self) -> None:
        chip = self.chip
        chip.mask = int.from_bytes(chip.files[0x0E], "little") & r.MASKABLE
        chip.update_irq()

    def _show_time(self) -> None:
        chip = self.chip
        chip.files[0x06][:] = (chip.counter.read(chip.clock.now_ps) & ~0x1FF).to_bytes(5, "little")

    def _show_state(self) -> None:
        chip = self.chip
        state = RX_WAIT if chip.state == RX and chip.clock.now_ps < chip.receiver.ready_ps else chip.state
        chip.put("SYS_STATE", state << 16 | (0x500 if state == RX else 0))

    def _accumulator_read(self) -> None:
        control = self.chip.get("PMSC_CTRL0")
        if control & 0x804C != 0x8048:
            self.chip.broken("clocks", f"PMSC_CTRL0 is {control:#x}; reading ACC_MEM needs RXCLKS = 10, FACE and AMCE")
        self.chip.broken("not-modelled", "the channel impulse response (ACC_MEM)")
