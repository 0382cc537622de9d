"""Bringing a DW1000 from any state to configured and idle, and saying why when it does not answer."""

from time import sleep_ms, ticks_diff, ticks_us

from micropython import const

from . import dw1000
from .buffers import copy
from .dw1000_registers import read, write

if False:  # for the type checker
    from .boards import Board
    from .dw1000_tuning import Tuning

# Generated from psds_protocol by `make layouts`.
_STAMP_BYTES = const(5)
_FAULT_NONE = const(0)
_FAULT_CHIP_SELECT = const(1)
_FAULT_MISO_LOW = const(2)
_FAULT_MISO_HIGH = const(3)
_FAULT_BITS_SHIFTED = const(4)
_FAULT_GARBLED = const(5)
_FAULT_RESET_HELD = const(6)
_FAULT_DW3000 = const(7)
_FAULT_MOSI = const(10)
_SIGNAL_BYTES = const(17)
# End of generated layouts.

_DEV_ID = const(0x00)
_PANADR = const(0x03)
_SYS_CFG = const(0x04)
_SYS_TIME = const(0x06)
_SYS_CTRL = const(0x0D)
_SYS_MASK = const(0x0E)
_SYS_STATUS = const(0x0F)
_TX_ANTD = const(0x18)
_EXT_SYNC = const(0x24)
_GPIO_CTRL = const(0x26)
_FS_CTRL = const(0x2B)
_AON = const(0x2C)
_OTP_IF = const(0x2D)
_LDE_IF = const(0x2E)
_DIG_DIAG = const(0x2F)
_PMSC = const(0x36)

_FILTER_DATA = const(0x09)  # FFEN and FFAD
_HIRQ_POL = const(1 << 9)
_SPI_EDGE = const(1 << 10)
_DIS_DRXB = const(1 << 12)
_DIS_STXP = const(1 << 18)
_RXM110K = const(1 << 22)

_EVENTS = const(0x2405D080)  # TXFRS, RXFCG, the receive errors and AFFREJ

_DW1000_ID = 0xDECA0130
_SLOW_MHZ = const(2)  # on its crystal clock the chip takes 3 MHz at most


class Chip:
    def __init__(self, board: "Board") -> None:
        self.board = board
        self.device_id = 0
        self.chip_id = 0
        self.spi_mhz = _SLOW_MHZ
        self.irq_works = False
        self._sys_cfg = 0
        self.sensor_zeros = (0, 0)  # the ADC's readings at 3.3 V and at 23 C

    def _open(self, mhz: int) -> None:
        self.spi_mhz = mhz
        dw1000.attach(self.board.open_spi(mhz), self.board.cs)

    def _configure_system(self, value: int) -> None:
        self._sys_cfg = value
        write(_SYS_CFG, 0, 4, value)

    def _answers(self) -> bool:
        """Marginal timing fails only now and then, so one good read is not enough."""
        for _ in range(4):
            self.device_id = read(_DEV_ID, 0, 4)
            if self.device_id != _DW1000_ID:
                return False
        # Asking for the id takes only zeros on MOSI, so it proves nothing about that wire.
        for pattern in (0x255A3CC3, 0x1AA5C33C):
            write(_PANADR, 0, 4, pattern)
            if read(_PANADR, 0, 4) != pattern:
                return False
        return True

    def _answers_on_either_edge(self) -> bool:
        """A host that samples MISO late reads every bit one place early until SPI_EDGE is set."""
        for _ in range(2):
            if self._answers():
                return True
            if self.device_id >> 8 == 0xDECA03:  # a DW3000: write nothing to it
                return False
            self._configure_system(self._sys_cfg ^ _SPI_EDGE)
        return False

    def reset(self) -> int:
        """Reset the chip and load what it needs from its OTP. Gives a Fault."""
        self._open(_SLOW_MHZ)
        self.board.pulse_reset()
        self._sys_cfg = _HIRQ_POL | _DIS_DRXB
        if not self._answers_on_either_edge():
            return self._diagnose()
        self._soft_reset()  # RSTn may not be wired
        if not self._answers_on_either_edge():
            return self._diagnose()
        write(_PMSC, 0, 1, 0x01)  # OTP reads need the crystal clock
        write(_EXT_SYNC, 0, 1, 0x04)  # PLLLDT
        self._load_otp()
        self._load_lde()
        write(_AON, 0x0A, 1, 0x00)
        sleep_ms(1)
        for mhz in (16, 8, 4, _SLOW_MHZ):  # long wires may not carry the fastest
            self._open(mhz)
            if self._answers_on_either_edge():
                return _FAULT_NONE
        return self._diagnose()

    def _soft_reset(self) -> None:
        write(_SYS_CTRL, 0, 1, 0x40)  # TRXOFF
        write(_PMSC, 0, 1, 0x01)
        write(_PMSC, 0x04, 2, 0)  # no sequencing of the radio blocks meanwhile
        write(_AON, 0x00, 2, 0)  # and no old configuration restored afterwards
        write(_AON, 0x06, 1, 0)
        write(_AON, 0x02, 1, 0x00)
        write(_AON, 0x02, 1, 0x02)
        sleep_ms(1)
        write(_PMSC, 0x03, 1, 0x00)
        sleep_ms(1)
        write(_PMSC, 0x03, 1, 0xF0)
        sleep_ms(1)
        self._sys_cfg = _HIRQ_POL | _DIS_DRXB

    def _otp(self, word: int) -> int:
        write(_OTP_IF, 0x04, 2, word)
        write(_OTP_IF, 0x06, 1, 0x03)
        write(_OTP_IF, 0x06, 1, 0x00)
        return read(_OTP_IF, 0x0A, 4)

    def _load_otp(self) -> None:
        if self._otp(0x04) & 0xFF:
            write(_OTP_IF, 0x12, 1, 0x02)  # LDO_KICK
        write(_FS_CTRL, 0x0E, 1, 0x60 | (self._otp(0x1E) & 0x1F or 0x10))  # FS_XTALT
        self.chip_id = self._otp(0x07) << 32 | self._otp(0x06)
        self.sensor_zeros = (self._otp(0x08) & 0xFF, self._otp(0x09) & 0xFF)

    def _load_lde(self) -> None:
        write(_PMSC, 0, 2, 0x0301)
        write(_OTP_IF, 0x06, 2, 0x8000)
        sleep_ms(1)
        write(_PMSC, 0, 2, 0x0200)

    def _diagnose(self) -> int:
        seen = self.device_id
        if seen >> 8 == 0xDECA03:
            return _FAULT_DW3000
        if seen == _DW1000_ID:
            return _FAULT_MOSI
        if self.board.reset_is_held():
            return _FAULT_RESET_HELD
        if seen in (0, 0xFFFFFFFF):
            if self.board.miso_floats():
                return _FAULT_CHIP_SELECT
            return _FAULT_MISO_HIGH if seen else _FAULT_MISO_LOW
        # In wire order, leaving out the bits that a shift pushes in from either end.
        stream = int.from_bytes(seen.to_bytes(4, "little"), "big")
        for shift in (1, 2, 3):
            kept = 0xFFFFFFFF >> shift
            if stream >> shift == 0x3001CADE & kept or stream & kept == 0x3001CADE >> shift:
                return _FAULT_BITS_SHIFTED
        return _FAULT_GARBLED

    def configure(self, tuning: "Tuning", pan: int, address: int) -> None:
        """Tune a chip that has been reset, and hand it to the `dw1000` module."""
        self._configure_system(self._sys_cfg | _FILTER_DATA | _DIS_STXP | (_RXM110K if tuning.slow else 0))
        for register in tuning.registers():
            write(*register)
        if self.board.amplifier:
            write(_GPIO_CTRL, 0, 4, 0x00054000)  # EXTPA, EXTTXE and EXTRXE
            write(_PMSC, 0x26, 2, 0)  # PMSC_TXFSEQ
        write(_SYS_CTRL, 0, 1, 0x42)  # primes the SFD and sends nothing
        write(_TX_ANTD, 0, 2, dw1000.ANTENNA_DELAY)
        write(_LDE_IF, 0x1804, 2, dw1000.ANTENNA_DELAY)
        write(_PANADR, 0, 4, pan << 16 | address)
        write(_DIG_DIAG, 0, 2, 0x01)  # count events
        write(_PMSC, 0, 1, 0x20)  # erratum TX-1: without a forced TX clock, a send just in time vanishes
        write(_SYS_STATUS, 0, 4, 0x3FFFFFFE)
        self.irq_works = self._irq_follows_polarity()
        write(_SYS_MASK, 0, 4, _EVENTS)
        dw1000.attach(self.board.spi, self.board.cs, self.board.irq if self.irq_works else None, tuning.sfd_share)

    def _irq_follows_polarity(self) -> bool:
        """With every event masked the line rests at its inactive level, which HIRQ_POL flips."""
        irq = self.board.irq
        if irq is None:
            return False
        levels = []
        for _ in range(2):
            self._configure_system(self._sys_cfg ^ _HIRQ_POL)
            levels.append(irq())
        return levels == [1, 0]

    def time_taking_in_us(self) -> int:
        """How long the transactions take that `dw1000.receive` makes for a short frame."""
        like_them = [bytearray(size) for size in (5, 5, 5, 3 + _SIGNAL_BYTES, 10)]  # all read DEV_ID, and past it
        start_us = ticks_us()
        for _ in range(3):  # the main loop just misses the IRQ, then sees it, and `receive` looks again
            dw1000.pending()
        dw1000.run(like_them[:1])
        dw1000.run(like_them[1:])
        return ticks_diff(ticks_us(), start_us)

    def pretend_received(self) -> None:
        """Make it look as if a frame had been stamped just now."""
        now = bytearray((_SYS_TIME, 0, 0, 0, 0, 0))
        dw1000.run((now,))
        copy(dw1000.rx_stamp, 0, now, 1, _STAMP_BYTES)
