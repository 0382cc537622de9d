"""Bringing a DW1000 from any state to configured and idle. `radio.interface.Chip` says what each method does."""

from time import sleep_us

from micropython import const

from ...board.wiring import SLOW_MHZ
from ...layout import CHIP_DW1000, FAULT_NONE, FAULT_SPI_MISMATCH
from .. import bus
from ..operations import idle
from . import driver, tuning
from .driver import ANTENNA_DELAY, EVENTS
from .registers import (
    AON,
    DEV_ID,
    DIG_DIAG,
    EXT_SYNC,
    FS_CTRL,
    GPIO_CTRL,
    LDE_IF,
    OTP_IF,
    PANADR,
    PMSC,
    RF_CONF,
    SYS_CFG,
    SYS_CTRL,
    SYS_MASK,
    SYS_STATUS,
    TX_ANTD,
    TX_CAL,
    header,
    read,
    write,
)

if False:  # for the type checker
    from ...board.settings import Settings
    from ...board.wiring import Board

# SYS_CFG
_FILTER_DATA = const(0x09)  # FFEN and FFAD
_HIRQ_POL = const(1 << 9)
_SPI_EDGE = const(1 << 10)
_DIS_DRXB = const(1 << 12)
_DIS_STXP = const(1 << 18)
_RXM110K = const(1 << 22)

_DEVICE_ID = 0xDECA0130


class Dw1000:
    def __init__(self, board: "Board") -> None:
        self.kind = CHIP_DW1000
        self.driver = driver
        self.device_id = self.chip_id = self.tx_power_half_db = 0
        self.irq_works = False
        self._board = board
        self._sys_cfg = _HIRQ_POL | _DIS_DRXB
        self._adc_at_3v3 = self._adc_at_23c = 0

    def supports(self, settings: "Settings") -> bool:
        return settings.channel in tuning.CHANNELS

    def reset(self) -> bool:
        if not self._answers_on_either_edge():
            return False
        self._soft_reset()  # RSTn may not be wired
        if not self._answers_on_either_edge():
            return False
        write(PMSC, 0, 1, 0x01)  # OTP reads need the crystal clock
        write(EXT_SYNC, 0, 1, 0x04)  # PLLLDT
        self._load_otp()
        _load_lde()
        write(AON, 0x0A, 1, 0x00)
        sleep_us(1000)
        for mhz in (self._board.fastest_mhz, 8, 4, SLOW_MHZ):  # long wires may not carry the fastest
            bus.attach(self._board.open_spi(mhz), self._board.cs)
            if self._answers_on_either_edge():
                return True
        return False

    def configure(self, settings: "Settings", address: int) -> int:
        slow = settings.data_rate_kbps == 110
        self._configure_system(self._sys_cfg | _FILTER_DATA | _DIS_STXP | (_RXM110K if slow else 0))
        for register in tuning.registers(settings):
            write(*register)
        self.tx_power_half_db = tuning.tx_power(settings)[1]
        if self._board.amplifier:
            write(GPIO_CTRL, 0, 4, 0x00054000)  # EXTPA, EXTTXE and EXTRXE
            write(PMSC, 0x26, 2, 0)  # PMSC_TXFSEQ
        write(SYS_CTRL, 0, 1, 0x42)  # primes the SFD and sends nothing
        write(TX_ANTD, 0, 2, ANTENNA_DELAY)
        write(LDE_IF, 0x1804, 2, ANTENNA_DELAY)
        write(PANADR, 0, 4, settings.pan << 16 | address)
        write(DIG_DIAG, 0, 2, 0x01)  # count events
        write(PMSC, 0, 1, 0x20)  # erratum TX-1: without a forced TX clock, a send just in time vanishes
        write(SYS_STATUS, 0, 4, 0x3FFFFFFE)
        self.irq_works = self._irq_follows_polarity()
        write(SYS_MASK, 0, 4, EVENTS)
        sound = driver.attach(self._board.irq if self.irq_works else None, sfd_share=64 if slow else 5)
        return FAULT_NONE if sound else FAULT_SPI_MISMATCH

    def filter_frames(self, on: bool) -> None:
        idle()
        self._configure_system(self._sys_cfg & ~_FILTER_DATA | (_FILTER_DATA if on else 0))

    def read_register(self, file: int, offset: int, size: int) -> bytearray:
        return bus.read(header(file & 0x3F, offset & 0x7FFF), size)

    def read_sensors(self) -> "tuple[int, int] | None":
        if not (self._adc_at_3v3 and self._adc_at_23c):
            return None
        idle()
        write(RF_CONF, 0x11, 1, 0x80)
        write(RF_CONF, 0x12, 1, 0x0A)
        write(RF_CONF, 0x12, 1, 0x0F)
        write(TX_CAL, 0, 1, 0)
        write(TX_CAL, 0, 1, 1)
        sleep_us(1000)
        supply = read(TX_CAL, 0x03, 1)
        temperature = read(TX_CAL, 0x04, 1)
        write(TX_CAL, 0, 1, 0)
        return 2300 + 114 * (temperature - self._adc_at_23c), 3300 + 1000 * (supply - self._adc_at_3v3) // 173

    def sleep(self) -> None:
        """Nothing is saved for waking: the manual's list of what sleep keeps has gaps, so all is written anew."""
        idle()
        write(PMSC, 0, 1, 0x00)  # no forced clock
        write(AON, 0x00, 2, 0)
        write(AON, 0x06, 1, 0x05)  # SLEEP_EN and WAKE_SPI
        _save_to_aon()

    def _configure_system(self, value: int) -> None:
        self._sys_cfg = value
        write(SYS_CFG, 0, 4, value)

    def _answers(self) -> bool:
        """Marginal timing fails only now and then, so one good read is not enough."""
        for _ in range(4):
            self.device_id = read(DEV_ID, 0, 4)
            if self.device_id != _DEVICE_ID:
                return False
        # Asking for the id takes only zeros on MOSI, so it proves nothing about that wire.
        for pattern in (0x255A3CC3, 0x1AA5C33C):
            write(PANADR, 0, 4, pattern)
            if read(PANADR, 0, 4) != pattern:
                return False
        return True

    def _answers_on_either_edge(self) -> bool:
        """A host that samples MISO late reads every bit one place early until SPI_EDGE is set."""
        for _ in range(2):
            if self._answers():
                return True
            self._configure_system(self._sys_cfg ^ _SPI_EDGE)
        return False

    def _soft_reset(self) -> None:
        write(SYS_CTRL, 0, 1, 0x40)  # TRXOFF
        write(PMSC, 0, 1, 0x01)
        write(PMSC, 0x04, 2, 0)  # no sequencing of the radio blocks meanwhile
        write(AON, 0x00, 2, 0)  # and no old configuration restored afterwards
        write(AON, 0x06, 1, 0)
        _save_to_aon()
        sleep_us(1000)
        write(PMSC, 0x03, 1, 0x00)
        sleep_us(1000)
        write(PMSC, 0x03, 1, 0xF0)
        sleep_us(1000)
        self._sys_cfg = _HIRQ_POL | _DIS_DRXB

    def _load_otp(self) -> None:
        if _otp(0x04) & 0xFF:
            write(OTP_IF, 0x12, 1, 0x02)  # LDO_KICK
        write(FS_CTRL, 0x0E, 1, 0x60 | (_otp(0x1E) & 0x1F or 0x10))  # FS_XTALT
        self.chip_id = _otp(0x07) << 32 | _otp(0x06)
        self._adc_at_3v3, self._adc_at_23c = _otp(0x08) & 0xFF, _otp(0x09) & 0xFF

    def _irq_follows_polarity(self) -> bool:
        """With every event masked the line rests at its inactive level, which HIRQ_POL flips."""
        irq = self._board.irq
        if irq is None:
            return False
        levels = []
        for _ in range(2):
            self._configure_system(self._sys_cfg ^ _HIRQ_POL)
            levels.append(irq())
        return levels == [1, 0]


def _otp(word: int) -> int:
    write(OTP_IF, 0x04, 2, word)
    write(OTP_IF, 0x06, 1, 0x03)
    write(OTP_IF, 0x06, 1, 0x00)
    return read(OTP_IF, 0x0A, 4)


def _load_lde() -> None:
    write(PMSC, 0, 2, 0x0301)
    write(OTP_IF, 0x06, 2, 0x8000)
    sleep_us(1000)
    write(PMSC, 0, 2, 0x0200)


def _save_to_aon() -> None:
    write(AON, 0x02, 1, 0x00)
    write(AON, 0x02, 1, 0x02)
