"""What happens after each of the DW3000's registers is written, and before it is read."""

from functools import partial
from struct import pack_into
from typing import TYPE_CHECKING, ClassVar

from psds.sim.dw3000 import otp
from psds.sim.dw3000 import registers as r
from psds.sim.dw3000.transmitter import MODE_BITS
from psds.sim.dw3000.tuning import gain_tables
from psds.sim.transceiver import events as e
from psds.sim.transceiver import hooks

if TYPE_CHECKING:
    from psds.sim.dw3000.chip import Chip

_TUNING = (
    *("CHAN_CTRL", "DTUNE0", "DTUNE3", "RX_CTRL_HI", "RF_TX_CTRL_1", "RF_TX_CTRL_2", "LDO_RLOAD", "PLL_CFG"),
    *("DGC_CFG", *gain_tables(5), "RX_CAL"),
)
_LIVE_CONFIG_BITS = 1 | r.DIS_FCS_TX | r.RXWTOE | r.RXAUTR  # the tuning does not depend on these
_IRQ_POLARITY = 1 << 21  # of DIAG_TMC
_INIT_RC, _IDLE_RC, _IDLE_PLL = 0x000000, 0x010000, 0x030000  # SYS_STATE
_RADIO_STATES = {e.TX_WAIT: 0x0A0000, e.TX: 0x0D0002, e.RX_WAIT: 0x130000, e.RX: 0x170500}
_LOST_SEND = 0x0D0000
# The events behind each bit of FINT_STAT
_SUMMARIES = (
    e.TX_EVENTS,
    e.AAT,
    r.CIAERR,
    e.RXDFR | e.RXFCG,
    e.RXFCE | e.RXRFSL | e.RXPHE | e.AFFREJ | e.RXSFDTO,
    e.RXRFTO | e.RXPTO,
    r.RCINIT | r.SPIRDY,
    0xF * r.CMD_ERR | r.PLL_HILO,
)


class Hooks(hooks.Hooks):
    ONLY_IN_IDLE = (*_TUNING, "RX_FWTO")
    SETTINGS = (*_TUNING, "TX_POWER", "RX_SFD_TOC", "STS_CFG", "LDO_TUNE", "BIAS_CTRL", "SEQ_CTRL", "RX_SNIFF", "XTAL")
    TEST_MODES: ClassVar = {
        **{"RF_ENABLE": 0xFFFFFFFF, "RF_CTRL_MASK": 0xFFFFFFFF, "TX_TEST": 0xFF, "PG_TEST": 0xFFFF},
        **{"PGC_CTRL": 1, "DIAG_TMC": 0x10, "EC_CTRL": 0x800},
    }
    ALWAYS_SHOWN = r.SPICRCE  # it may read 1 whenever the SPI CRC is off

    chip: "Chip"

    def __init__(self, chip: "Chip") -> None:
        super().__init__(chip)
        system, receiver = chip.system, chip.receiver
        self._written |= {
            "SYS_CFG": self._config_written,
            "FF_CFG": receiver.filter_changed,
            "SYS_ENABLE": self._mask_written,
            "TX_FCTRL": self._any_frame_control_written,
            "STS_CFG": partial(self._keep_reserved_bits, "STS_CFG", 0xFF00),
            "STS_CTRL": chip.sts.control_written,
            "CIA_CONF": partial(self._keep_reserved_bits, "CIA_CONF", ~r.MINDIAG),
            "RX_CAL": receiver.calibration.control_written,
            "RX_CAL_STS": receiver.calibration.status_written,
            "SAR_CTRL": system.sar_control_written,
            "XTAL": system.trim_written,
            "AON_CTRL": system.aon_control_written,
            "OTP_CFG": partial(otp.control_written, chip),
            "DIAG_TMC": self._polarity_written,
            "SOFT_RST": system.soft_reset_written,
            "CLK_CTRL": chip.clocks.update,
            "SEQ_CTRL": chip.clocks.update,
        }
        self._compute("TX_STAMP", chip.catch_up)
        self._compute("TX_RAWST", chip.catch_up)
        self._compute("SYS_STATE", self._show_state)
        self._compute("FINT_STAT", self._show_summary)
        chip.before_read("SYS_TIME", self._latch_time)
        chip.before_read("RX_RAWST", self._raw_stamp_read)
        chip.before_read("ACC_MEM", lambda: chip.broken("not-modelled", "the channel impulse response (ACC_MEM)"))

    def reload(self) -> None:
        self.chip.time_latched = False
        self.chip.receiver.filter_changed()
        self.chip.sts.reset()
        self._config_written()
        self._polarity_written()
        self._mask_written()

    def _config_written(self) -> None:
        chip = self.chip
        before, chip.config = chip.config, int.from_bytes(chip.files[0x00][0x10:0x14], "little")
        if (before ^ chip.config) & ~_LIVE_CONFIG_BITS:
            chip.settings_changed()

    def _mask_written(self) -> None:
        self.chip.mask = self.chip.get("SYS_ENABLE") & r.EVENTS
        self.chip.update_irq()

    def _polarity_written(self) -> None:
        self._test_mode_written("DIAG_TMC")
        self.chip.irq_active_high = bool(self.chip.get("DIAG_TMC") & _IRQ_POLARITY)
        self.chip.update_irq()

    def _any_frame_control_written(self) -> None:
        self._frame_control_written(int.from_bytes(self.chip.files[0x00][0x24:0x2A], "little") & MODE_BITS)

    def _keep_reserved_bits(self, name: str, bits: int) -> None:
        value = self.chip.get(name)
        if (value ^ r.REGISTERS[name].reset) & bits:
            hint = "; a DW1000's write to SYS_CFG lands here" if name == "STS_CFG" else ""
            self.chip.broken("reserved-bits", f"{name} is {value:#x}, which changes reserved bits{hint}")

    def _latch_time(self) -> None:
        chip = self.chip
        if not chip.time_latched:
            chip.time_latched = True
            pack_into("<I", chip.files[0x00], 0x1C, chip.clocks.time_ticks() >> 9 << 1)

    def _show_state(self) -> None:
        chip = self.chip
        if chip.transmitter.lost_to_erratum:
            state = _LOST_SEND
        elif chip.clocks.locked:
            state = _RADIO_STATES.get(chip.state, _IDLE_PLL)
        else:
            state = _IDLE_RC if chip.system.ready else _INIT_RC
        pack_into("<I", chip.files[0x0F], 0x30, state)

    def _show_summary(self) -> None:
        chip = self.chip
        chip.catch_up()
        enabled = chip.status & chip.mask
        chip.put("FINT_STAT", sum(1 << bit for bit, events in enumerate(_SUMMARIES) if enabled & events))

    def _raw_stamp_read(self) -> None:
        stamp = r.REGISTERS["RX_STAMP"]
        if self.chip.first_offset < stamp.offset + stamp.length:
            self.chip.broken("stamp-read", "one read across RX_STAMP and RX_RAWST returns wrong data")
