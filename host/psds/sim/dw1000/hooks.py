"""What happens after each register is written, and before it is read."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from psds.sim.dw1000 import registers as r

if TYPE_CHECKING:
    from psds.sim.dw1000.chip import Chip

Hook = Callable[[], None]

_ONLY_IN_IDLE = (
    *("CHAN_CTRL", "SFD_LENGTH", "AGC_TUNE1", "AGC_TUNE2", "AGC_TUNE3", "DRX_TUNE0b", "DRX_TUNE1a", "DRX_TUNE1b"),
    *("DRX_TUNE2", "DRX_TUNE4H", "RF_RXCTRLH", "RF_TXCTRL", "FS_PLLCFG", "FS_PLLTUNE", "RX_FWTO"),
)
_SETTINGS = (
    *_ONLY_IN_IDLE[:-1],
    *("TX_POWER", "TC_PGDELAY", "LDE_CFG1", "LDE_CFG2", "LDE_REPC", "DRX_SFDTOC", "RX_SNIFF", "GPIO_MODE"),
    *("PMSC_CTRL1", "PMSC_TXFSEQ", "LDOTUNE"),
)
_TEST_MODES = {"RF_CONF": 0xFFFFFFFF, "TC_PGTEST": 0xFF, "DIAG_TMC": 0x10, "EC_CTRL": 0x803}
_LIVE_CONFIG_BITS = 0x7FF | r.RXWTOE | r.RXAUTR | r.AUTOACK | r.AACKPEND  # the tuning does not depend on these


class Hooks:
    def __init__(self, chip: "Chip") -> None:
        self.chip = chip
        self._preamble_byte = 0
        system, receiver = chip.system, chip.receiver
        self._written: dict[str, Hook] = {
            "SYS_CFG": self._config_written,
            "SYS_MASK": self._mask_written,
            "TX_FCTRL": self._frame_control_written,
            "DX_TIME": self._time_written,
            "DRX_SFDTOC": self._sfd_timeout_written,
            "EVC_CTRL": self._event_control_written,
            "PMSC_CTRL0": system.clocks_written,
            "FS_XTALT": system.trim_written,
            "OTP_CTRL": system.otp_control_written,
            "OTP_SF": system.otp_special_written,
            "AON_CTRL": system.aon_control_written,
            "SAR_BIAS": system.sar_bias_written,
            "TC_SARC": system.sar_control_written,
            **{name: partial(self._test_mode_written, name) for name in _TEST_MODES},
        }
        self._computed: dict[int, Hook] = {
            0x06: self._show_time,
            0x0F: self._show_status,
            0x17: chip.catch_up,
            0x19: self._show_state,
        }
        checked: dict[int, Hook] = {
            0x09: self._transmit_buffer_read,
            0x10: receiver.before_buffer_read,
            0x11: receiver.before_buffer_read,
            0x15: receiver.before_stamp_read,
            0x25: self._accumulator_read,
            0x2A: system.read_sar,
        }
        for file, hook in (self._computed | checked).items():
            chip.before_read[file] = hook

    def after_write(self, names: list[str]) -> list[Hook]:
        hooks: list[Hook] = [self._settings_changed] if any(name in _SETTINGS for name in names) else []
        hooks += [partial(self._only_in_idle, name) for name in names if name in _ONLY_IN_IDLE]
        return hooks + [self._written[name] for name in names if name in self._written]

    def refresh(self, file: int) -> None:
        if file in self._computed:
            self._computed[file]()

    def _settings_changed(self) -> None:
        self.chip.transmitter.setup = None
        self.chip.receiver.checked = False

    def _only_in_idle(self, name: str) -> None:
        if self.chip.state != r.IDLE:
            self.chip.broken("not-idle", f"{name} may only be written in IDLE; send TRXOFF first")

    def _config_written(self) -> None:
        chip = self.chip
        before, chip.config = chip.config, int.from_bytes(chip.files[0x04], "little")
        changed = before ^ chip.config
        if changed & ~_LIVE_CONFIG_BITS:
            self._settings_changed()
        if changed & r.SPI_EDGE:
            chip.update_bus()
        if changed & r.HIRQ_POL:
            chip.update_irq()

    def _mask_written(self) -> None:
        chip = self.chip
        chip.mask = int.from_bytes(chip.files[0x0E], "little") & r.MASKABLE
        chip.update_irq()

    def _frame_control_written(self) -> None:
        chip = self.chip
        receiver, preamble_byte = chip.receiver, chip.files[0x08][2] & 0x3F
        if preamble_byte != self._preamble_byte or not receiver.preamble_chosen:
            self._preamble_byte = preamble_byte
            receiver.preamble_chosen = True
            receiver.checked = False
        if chip.transmitter.signal is not None:
            chip.broken("not-idle", "TX_FCTRL was written while a send is under way")

    def _time_written(self) -> None:
        if self.chip.state == r.TX_WAIT:
            self.chip.broken("not-idle", "DX_TIME was written while a delayed send waits; send TRXOFF first")

    def _sfd_timeout_written(self) -> None:
        if not self.chip.get("DRX_SFDTOC"):
            self.chip.broken("sfd-timeout", "with DRX_SFDTOC = 0 a false preamble hangs the receiver")

    def _event_control_written(self) -> None:
        chip = self.chip
        control = chip.get("EVC_CTRL")
        chip.put("EVC_CTRL", 0)
        if control & 2:
            chip.put("EVC_COUNTS", 0)
            chip.counting_events = False
        if control & 1:
            chip.counting_events = True

    def _test_mode_written(self, name: str) -> None:
        if self.chip.get(name) & _TEST_MODES[name]:
            self.chip.broken("not-modelled", f"test modes or external synchronisation ({name})")

    def _show_time(self) -> None:
        chip = self.chip
        chip.files[0x06][:] = (chip.counter.read(chip.clock.now_ps) & ~0x1FF).to_bytes(5, "little")

    def _show_status(self) -> None:
        chip = self.chip
        if chip.state != r.IDLE:
            chip.catch_up()
        status = chip.status
        chip.files[0x0F][:] = (status | 1 if status & chip.mask else status).to_bytes(5, "little")

    def _show_state(self) -> None:
        chip = self.chip
        state = r.RX_WAIT if chip.state == r.RX and chip.clock.now_ps < chip.receiver.ready_ps else chip.state
        chip.put("SYS_STATE", state << 16 | (0x500 if state == r.RX else 0))

    def _transmit_buffer_read(self) -> None:
        self.chip.broken("write-only", "TX_BUFFER cannot be read back")

    def _accumulator_read(self) -> None:
        control = self.chip.get("PMSC_CTRL0")
        if control & 0x804C != 0x8048:
            self.chip.broken("clocks", f"PMSC_CTRL0 is {control:#x}; reading ACC_MEM needs RXCLKS = 10, FACE and AMCE")
        self.chip.broken("not-modelled", "the channel impulse response (ACC_MEM)")
