"""Bringing a DW1000 from any state to configured and idle, and saying why when it does not answer."""

from time import sleep_ms

from micropython import const

from . import dw1000

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .boards import Board
    from .dw1000_tuning import Tuning

# Generated from psds_protocol by `make layouts`.
_FAULT_NONE = const(0)
_FAULT_CHIP_SELECT = const(1)
_FAULT_MISO_LOW = const(2)
_FAULT_MISO_HIGH = const(3)
_FAULT_BITS_SHIFTED = const(4)
_FAULT_GARBLED = const(5)
_FAULT_RESET_HELD = const(6)
_FAULT_DW3000 = const(7)
# End of generated layouts.

_DEV_ID = const(0x00)
_PANADR = const(0x03)
_SYS_CFG = const(0x04)
_SYS_CTRL = const(0x0D)
_SYS_MASK = const(0x0E)
_SYS_STATUS = const(0x0F)
_TX_ANTD = const(0x18)
_EXT_SYNC = const(0x24)
_GPIO_CTRL = const(0x26)
_RF_CONF = const(0x28)
_TX_CAL = const(0x2A)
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
        self._panadr = bytearray(5)
        self._check = bytearray(5)
        self._at_3v3 = 0
        self._at_23c = 0

    def _transfer(self, header: int, offset: int, data: bytes) -> bytearray:
        if offset == 0:
            head = bytes((header,))
        elif offset < 0x80:
            head = bytes((header | 0x40, offset))
        else:
            head = bytes((header | 0x40, 0x80 | offset & 0x7F, offset >> 7))
        both = bytearray(head + data)
        self.board.cs(0)
        self.board.spi.write_readinto(both, both)
        self.board.cs(1)
        return both[len(head) :]

    def _read(self, file: int, offset: int, size: int) -> int:
        return int.from_bytes(self._transfer(file, offset, bytes(size)), "little")

    def _write(self, file: int, offset: int, size: int, value: int) -> None:
        self._transfer(0x80 | file, offset, value.to_bytes(size, "little"))

    def _configure_system(self, value: int) -> None:
        self._sys_cfg = value
        self._write(_SYS_CFG, 0, 4, value)

    def _answers(self) -> bool:
        """Marginal timing fails only now and then, so one good read is not enough."""
        for _ in range(4):
            self.device_id = self._read(_DEV_ID, 0, 4)
            if self.device_id != _DW1000_ID:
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
        self.spi_mhz = _SLOW_MHZ
        self.board.open_spi(_SLOW_MHZ)
        self.board.pulse_reset()
        self._sys_cfg = _HIRQ_POL | _DIS_DRXB
        if not self._answers_on_either_edge():
            return self._diagnose()
        self._soft_reset()  # RSTn may not be wired
        if not self._answers_on_either_edge():
            return self._diagnose()
        self._write(_PMSC, 0, 1, 0x01)  # OTP reads need the crystal clock
        self._write(_EXT_SYNC, 0, 1, 0x04)  # PLLLDT
        self._load_otp()
        self._load_lde()
        self._write(_AON, 0x0A, 1, 0x00)
        sleep_ms(1)
        for mhz in (16, 8, 4, _SLOW_MHZ):  # long wires may not carry the fastest
            self.spi_mhz = mhz
            self.board.open_spi(mhz)
            if self._answers_on_either_edge():
                return _FAULT_NONE
        return self._diagnose()

    def _soft_reset(self) -> None:
        self._write(_SYS_CTRL, 0, 1, 0x40)  # TRXOFF
        self._write(_PMSC, 0, 1, 0x01)
        self._write(_PMSC, 0x04, 2, 0)  # no sequencing of the radio blocks meanwhile
        self._write(_AON, 0x00, 2, 0)  # and no old configuration restored afterwards
        self._write(_AON, 0x06, 1, 0)
        self._write(_AON, 0x02, 1, 0x00)
        self._write(_AON, 0x02, 1, 0x02)
        sleep_ms(1)
        self._write(_PMSC, 0x03, 1, 0x00)
        sleep_ms(1)
        self._write(_PMSC, 0x03, 1, 0xF0)
        sleep_ms(1)
        self._sys_cfg = _HIRQ_POL | _DIS_DRXB

    def _otp(self, word: int) -> int:
        self._write(_OTP_IF, 0x04, 2, word)
        self._write(_OTP_IF, 0x06, 1, 0x03)
        self._write(_OTP_IF, 0x06, 1, 0x00)
        return self._read(_OTP_IF, 0x0A, 4)

    def _load_otp(self) -> None:
        if self._otp(0x04) & 0xFF:
            self._write(_OTP_IF, 0x12, 1, 0x02)  # LDO_KICK
        self._write(_FS_CTRL, 0x0E, 1, 0x60 | (self._otp(0x1E) & 0x1F or 0x10))  # FS_XTALT
        self.chip_id = self._otp(0x07) << 32 | self._otp(0x06)
        self._at_3v3 = self._otp(0x08) & 0xFF
        self._at_23c = self._otp(0x09) & 0xFF

    def _load_lde(self) -> None:
        self._write(_PMSC, 0, 2, 0x0301)
        self._write(_OTP_IF, 0x06, 2, 0x8000)
        sleep_ms(1)
        self._write(_PMSC, 0, 2, 0x0200)

    def _diagnose(self) -> int:
        seen = self.device_id
        if seen >> 8 == 0xDECA03:
            return _FAULT_DW3000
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
            self._write(*register)
        if self.board.amplifier:
            self._write(_GPIO_CTRL, 0, 4, 0x00054000)  # EXTPA, EXTTXE and EXTRXE
            self._write(_PMSC, 0x26, 2, 0)  # PMSC_TXFSEQ
        self._write(_SYS_CTRL, 0, 1, 0x42)  # primes the SFD and sends nothing
        self._write(_TX_ANTD, 0, 2, dw1000.ANTENNA_DELAY)
        self._write(_LDE_IF, 0x1804, 2, dw1000.ANTENNA_DELAY)
        self._write(_PANADR, 0, 4, pan << 16 | address)
        self._write(_DIG_DIAG, 0, 2, 0x01)  # count events
        self._write(_PMSC, 0, 1, 0x20)  # erratum TX-1: without a forced TX clock, a send just in time vanishes
        self._write(_SYS_STATUS, 0, 4, 0x3FFFFFFE)
        self.irq_works = self._irq_follows_polarity()
        self._write(_SYS_MASK, 0, 4, dw1000.EVENTS)
        self._read_panadr(self._panadr)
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

    def _read_panadr(self, into: bytearray) -> None:
        self.board.cs(0)
        self.board.spi.readinto(into, _PANADR)
        self.board.cs(1)
        into[0] = 0

    def is_configured(self) -> bool:
        """False once the chip has reset by itself or stopped answering. Allocates nothing."""
        self._read_panadr(self._check)
        return self._check == self._panadr

    def filter_frames(self, on: bool) -> None:
        dw1000.idle()
        self._configure_system(self._sys_cfg | _FILTER_DATA if on else self._sys_cfg & ~_FILTER_DATA)

    def sensors(self) -> "tuple[int, int] | None":
        """The die's temperature in hundredths of a degree and the supply in mV, if the factory calibrated them."""
        if not (self._at_3v3 and self._at_23c):
            return None
        dw1000.idle()
        self._write(_RF_CONF, 0x11, 1, 0x80)
        self._write(_RF_CONF, 0x12, 1, 0x0A)
        self._write(_RF_CONF, 0x12, 1, 0x0F)
        self._write(_TX_CAL, 0, 1, 0)
        self._write(_TX_CAL, 0, 1, 1)
        sleep_ms(1)
        supply = self._read(_TX_CAL, 0x03, 1)
        temperature = self._read(_TX_CAL, 0x04, 1)
        self._write(_TX_CAL, 0, 1, 0)
        return 2300 + 114 * (temperature - self._at_23c), 3300 + 1000 * (supply - self._at_3v3) // 173
