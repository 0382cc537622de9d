"""Bringing a DW3000 from any state to configured and idle. `radio.interface.Chip` says what each method does."""

from time import sleep_us

from micropython import const

from ...board.wiring import SLOW_MHZ
from ...layout import CHIP_DW3000, FAULT_NONE, FAULT_SETUP_FAILED, FAULT_SPI_MISMATCH
from .. import bus
from ..operations import idle
from . import driver, tuning
from .driver import ANTENNA_DELAY, EVENTS
from .registers import (
    AON_CFG,
    AON_CTRL,
    AON_DIG_CFG,
    BIAS_CTRL,
    CIA_CONF,
    CLK_CTRL,
    CMD_TXRXOFF,
    DEV_ID,
    EVC_CTRL,
    FF_CFG,
    LDO_CTRL,
    OTP_ADDR,
    OTP_CFG,
    OTP_RDATA,
    PANADR,
    RX_CAL,
    RX_CAL_RESI,
    RX_CAL_RESQ,
    RX_CAL_STS,
    SAR_CTRL,
    SAR_READING,
    SAR_STATUS,
    SAR_TEST,
    SEQ_CTRL,
    SOFT_RST,
    SYS_CFG,
    SYS_ENABLE,
    SYS_STATE,
    SYS_STATUS,
    TX_ANTD,
    TX_POWER,
    XTAL,
    modify,
    read,
    read_header,
    write,
)

if False:  # for the type checker
    from ...board.settings import Settings
    from ...board.wiring import Board

# SYS_STATUS
_CPLOCK = const(1 << 1)
_STARTED = const(3 << 23)  # SPIRDY and RCINIT

_FFEN = const(0x01)  # SYS_CFG
_AINIT2IDLE = const(0x01)  # the second byte of SEQ_CTRL
_IDLE_PLL = const(3)  # the third byte of SYS_STATE, which is higher while it sends or listens
_CALIBRATION_FAILED = const(0x1FFFFFFF)
_USUAL_TRIM = const(0x2E)


class Dw3000:
    def __init__(self, board: "Board", device_id: int) -> None:
        self.kind = CHIP_DW3000
        self.driver = driver
        self.device_id = self._expected_id = device_id
        self.chip_id = self.tx_power_half_db = 0
        self.irq_works = False
        self._board = board
        self._started = self._gain_tables_in_otp = False
        self._adc_at_3v = self._adc_at_22c = 0

    def supports(self, settings: "Settings") -> bool:
        return settings.channel in tuning.CHANNELS and settings.data_rate_kbps in tuning.DATA_RATES

    def reset(self) -> bool:
        if not self._answers():
            return False
        _soft_reset()  # RSTn may not be wired
        self._started = _await_bits(SYS_STATUS, 4, _STARTED)
        if not self._started:
            return self._answers()  # if it does, `configure` names the fault
        self._load_otp()
        for mhz in (self._board.fastest_mhz, 8, 4, SLOW_MHZ):  # long wires may not carry the fastest
            bus.attach(self._board.open_spi(mhz), self._board.cs)
            if self._answers():
                return True
        return False

    def configure(self, settings: "Settings", address: int) -> int:
        if not (self._started and self._tune(settings)):
            return FAULT_SETUP_FAILED
        power, self.tx_power_half_db = tuning.tx_power(settings)
        write(TX_POWER, 4, power * 0x01010101)
        write(CIA_CONF, 2, ANTENNA_DELAY)
        write(TX_ANTD, 2, ANTENNA_DELAY)
        modify(CIA_CONF + 2, 1, 0x10, 0)  # MINDIAG would leave out the signal levels
        write(FF_CFG, 2, 0x0002)  # data frames
        write(PANADR, 4, settings.pan << 16 | address)
        modify(SYS_CFG, 1, 0, _FFEN)
        write(EVC_CTRL, 1, 0x01)  # count events
        self.irq_works = self._irq_follows_mask()
        write(SYS_STATUS, 4, 0x3FBFFFFE)
        write(SYS_ENABLE, 6, EVENTS)
        sound = driver.attach(self._board.irq if self.irq_works else None, tuning.controls_gain(settings))
        return FAULT_NONE if sound else FAULT_SPI_MISMATCH

    def filter_frames(self, on: bool) -> None:
        idle()
        modify(SYS_CFG, 1, _FFEN, _FFEN if on else 0)

    def read_register(self, file: int, offset: int, size: int) -> bytearray:
        return bus.read(read_header((file & 0x1F) << 8 | offset & 0x7F), size)

    def read_sensors(self) -> "tuple[int, int] | None":
        if not (self._adc_at_3v and self._adc_at_22c):
            return None
        idle()
        write(SAR_TEST, 1, 0x04)
        write(SAR_CTRL, 1, 1)
        done = _await_bits(SAR_STATUS, 1, 1)
        temperature, supply = divmod(read(SAR_READING, 2), 256)
        write(SAR_CTRL, 1, 0)
        write(SAR_TEST, 1, 0)
        if not done:
            return None
        return 2200 + 105 * (temperature - self._adc_at_22c), 3000 + 251 * (supply - self._adc_at_3v) // 10

    def sleep(self) -> None:
        """Nothing is saved for waking: sleep loses the receiver's tuning in any case, so all is written anew."""
        idle()
        modify(SEQ_CTRL + 1, 1, _AINIT2IDLE, 0)
        _configure_sleep(0x09)  # SLEEP_EN and WAKE_CSN

    def _answers(self) -> bool:
        """Marginal timing fails only now and then, so one good read is not enough."""
        for _ in range(4):
            self.device_id = read(DEV_ID, 4)
            if self.device_id != self._expected_id:
                return False
        # Asking for the id takes only zeros on MOSI, so it proves nothing about that wire.
        for pattern in (0x255A3CC3, 0x1AA5C33C):
            write(PANADR, 4, pattern)
            if read(PANADR, 4) != pattern:
                return False
        return True

    def _load_otp(self) -> None:
        bias = _otp(0x0A) >> 16 & 0x1F
        if _otp(0x04) and _otp(0x05) and bias:
            modify(OTP_CFG, 2, 0, 0x0180)  # LDO_KICK and BIAS_KICK
            modify(BIAS_CTRL, 2, 0x1F, bias)  # the kick alone does not set it
        self._gain_tables_in_otp = _otp(0x20) == tuning.GAIN_TABLE_MARK
        self.chip_id = _otp(0x07) << 32 | _otp(0x06)
        self._adc_at_3v, self._adc_at_22c = _otp(0x08) >> 16 & 0xFF, _otp(0x09) & 0xFF
        write(XTAL, 1, _otp(0x1E) & 0x3F or _USUAL_TRIM)

    def _tune(self, settings: "Settings") -> bool:
        tuning.set_frame_format(settings)
        tuning.set_channel(settings.channel)
        if not _start_pll():
            return False
        tuning.set_receiver_gain(settings, self._gain_tables_in_otp)
        return _calibrate_receiver()

    def _irq_follows_mask(self) -> bool:
        """CPLOCK is still set, so the line is high exactly while that event is enabled."""
        irq = self._board.irq
        if irq is None:
            return False
        levels = []
        for events in (_CPLOCK, 0):
            write(SYS_ENABLE, 6, events)
            levels.append(irq())
        return levels == [1, 0]


def _await_bits(address: int, size: int, bits: int) -> bool:
    """For 5 ms at least. The slowest thing to wait for is the PLL on channel 9, which may take 0.9 ms."""
    for _ in range(100):
        sleep_us(50)
        if read(address, size) & bits == bits:
            return True
    return False


def _soft_reset() -> None:
    if read(SYS_STATE + 2, 1) > _IDLE_PLL:  # before the PLL runs, this command would hang the chip
        bus.write(CMD_TXRXOFF)
    _configure_sleep(0)  # so that no old configuration is restored afterwards
    sleep_us(1000)
    modify(CLK_CTRL, 1, 0, 0x03)  # the RC oscillator, since the reset stops the PLL
    write(SOFT_RST, 1, 0)
    sleep_us(2000)


def _configure_sleep(aon_cfg: int) -> None:
    write(AON_DIG_CFG, 2, 0)
    write(AON_CFG, 1, aon_cfg)
    write(AON_CTRL, 1, 0x00)
    write(AON_CTRL, 1, 0x02)  # SAVE


def _otp(word: int) -> int:
    write(OTP_CFG, 2, 0x0001)
    write(OTP_ADDR, 2, word)
    write(OTP_CFG, 2, 0x0002)
    return read(OTP_RDATA, 4)


def _start_pll() -> bool:
    write(SYS_STATUS, 1, _CPLOCK)
    write(CLK_CTRL, 2, 0x0200)
    modify(SEQ_CTRL + 1, 1, 0, _AINIT2IDLE)
    return _await_bits(SYS_STATUS, 1, _CPLOCK)


def _calibrate_receiver() -> bool:
    supplies = read(LDO_CTRL, 2)
    modify(LDO_CTRL, 2, 0, 0x0105)  # the manual leaves this out, but without it the calibration does nothing
    sleep_us(20)
    write(RX_CAL, 4, 0x00020001)
    modify(RX_CAL, 1, 0, 0x10)  # CAL_EN
    done = _await_bits(RX_CAL_STS, 1, 1)
    write(RX_CAL, 1, 0)
    write(RX_CAL_STS, 1, 1)
    modify(RX_CAL + 2, 1, 0, 0x01)  # makes the results readable
    results = read(RX_CAL_RESI, 4), read(RX_CAL_RESQ, 4)
    write(LDO_CTRL, 2, supplies)
    return done and _CALIBRATION_FAILED not in results
