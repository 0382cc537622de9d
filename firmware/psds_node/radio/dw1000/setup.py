"""Bringing a DW1000 from any state to configured and idle. `radio.interface.Chip` says what each method does."""

from time import sleep_us

from micropython import const

from ...board.wiring import SLOW_MHZ
from ...layout import CHIP_DW1000, FAULT_NONE
from .. import bus
from ..operations import has_address, idle
from ..startup import DW1000_ID, read_id, speed_up, wait_for_start, wires_work
from . import driver, tuning
from .driver import ANTENNA_DELAY, EVENTS
from .registers import (
    AON,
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
    WRITE,
    header,
    read,
    write,
    write_request,
)

if False:  # for the type checker
    from collections.abc import Iterator

    from ...board.settings import Settings
    from ...board.wiring import Board

# SYS_CFG
_FILTER_DATA = const(0x09)  # FFEN and FFAD
_HIRQ_POL = const(1 << 9)
_SPI_EDGE = const(1 << 10)
_DIS_DRXB = const(1 << 12)
_DIS_STXP = const(1 << 18)
_RXM110K = const(1 << 22)
# AON_WCFG
_RESTORE_ON_WAKING = const(0x0840)  # ONW_LDC and ONW_LLDE: the settings and the receiver's microcode
_ONW_LLDO = const(0x1000)


class Chip:
    def __init__(self, board: "Board", device_id: int) -> None:
        self.kind = CHIP_DW1000
        self.driver = driver
        self.device_id = DW1000_ID  # the one given may have been read out of step
        self.chip_id = self.tx_power_half_db = 0
        self.irq_works = self._ldo_in_otp = False
        self._board = board
        self._sys_cfg = _HIRQ_POL | _DIS_DRXB
        self._adc_at_3v3 = self._adc_at_23c = self._trim = 0
        self._saved: tuple[bytes, ...] = ()  # the set-up, ready for waking

    def supports(self, settings: "Settings") -> bool:
        return tuning.supports(settings)

    def reset(self) -> bool:
        if not self._answers_on_either_edge():
            return False
        self._soft_reset()  # RSTn may not be wired
        if not wait_for_start(self._answers_on_either_edge):
            return False
        write(PMSC, 0, 1, 0x01)  # OTP reads need the crystal clock
        write(EXT_SYNC, 0, 1, 0x04)  # PLLLDT
        self._load_otp()
        _load_lde()
        write(AON, 0x0A, 1, 0x00)
        sleep_us(1000)
        return speed_up(self._board, self._answers_on_either_edge)

    def configure(self, settings: "Settings", address: int) -> int:
        self._settings, self._address = settings, address
        slow = settings.data_rate_kbps == 110
        self.tx_power_half_db = tuning.tx_power(settings)[1]
        self.irq_works = self._irq_follows_polarity()
        self._sys_cfg |= _FILTER_DATA | _DIS_STXP | (_RXM110K if slow else 0)
        bus.write_each(self._set_up())
        driver.attach(self._board.irq if self.irq_works else None, sfd_share=64 if slow else 5)
        return FAULT_NONE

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
        idle()
        write(PMSC, 0, 1, 0x00)  # no forced clock
        write(AON, 0x00, 2, _RESTORE_ON_WAKING | (_ONW_LLDO if self._ldo_in_otp else 0))
        write(AON, 0x06, 1, 0x05)  # SLEEP_EN and WAKE_SPI
        _save_to_aon()
        self._saved = self._saved or tuple(self._set_up())

    def wake(self) -> bool:
        """The manual's list of what sleep keeps has gaps, so every setting is written again all the same."""
        board, mhz = self._board, self._board.spi_mhz
        bus.attach(board, SLOW_MHZ)
        board.pulse_select()
        sleep_us(4800)  # with the end of the pulse, the 5 ms that Decawave's driver waits
        if read_id() != DW1000_ID:  # asking a chip that is still waking may spoil its settings
            return False
        bus.attach(board, mhz)
        if not has_address(self._settings.pan, self._address):  # then it has not loaded its microcode either
            return False
        bus.write_each(self._saved)
        return True

    def _set_up(self) -> "Iterator[bytes]":
        """The writes that follow a reset or a sleep."""
        yield write_request(SYS_CFG, 0, 4, self._sys_cfg | _FILTER_DATA)
        yield write_request(FS_CTRL, 0x0E, 1, 0x60 | self._trim)  # FS_XTALT
        for register in tuning.registers(self._settings):
            yield write_request(*register)
        if self._board.amplifier:
            yield write_request(GPIO_CTRL, 0, 4, 0x00054000)  # EXTPA, EXTTXE and EXTRXE
            yield write_request(PMSC, 0x26, 2, 0)  # PMSC_TXFSEQ
        yield write_request(SYS_CTRL, 0, 1, 0x42)  # primes the SFD and sends nothing
        yield write_request(TX_ANTD, 0, 2, ANTENNA_DELAY)
        yield write_request(LDE_IF, 0x1804, 2, ANTENNA_DELAY)
        yield write_request(PANADR, 0, 4, self._settings.pan << 16 | self._address)
        yield write_request(DIG_DIAG, 0, 2, 0x01)  # count events
        yield write_request(PMSC, 0, 1, 0x20)  # erratum TX-1: without a forced TX clock, a send just in time vanishes
        yield write_request(SYS_STATUS, 0, 4, 0x3FFFFFFE)
        yield write_request(SYS_MASK, 0, 4, EVENTS)

    def _configure_system(self, value: int) -> None:
        self._sys_cfg = value
        write(SYS_CFG, 0, 4, value)

    def _answers_on_either_edge(self) -> bool:
        """A host that samples MISO late reads every bit one place early until SPI_EDGE is set."""
        for _ in range(2):
            if wires_work(DW1000_ID, header(PANADR), header(WRITE | PANADR)):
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
        self._ldo_in_otp = bool(_otp(0x04) & 0xFF)
        if self._ldo_in_otp:
            write(OTP_IF, 0x12, 1, 0x02)  # LDO_KICK
        self._trim = _otp(0x1E) & 0x1F or 0x10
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
