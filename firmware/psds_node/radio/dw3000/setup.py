"""Bringing a DW3000 from any state to configured and idle. `radio.interface.Chip` says what each method does."""

from time import sleep_us

from micropython import const

from ...board.wiring import SLOW_MHZ
from ...layout import (
    CHIP_DW3000,
    FAULT_NONE,
    FAULT_SETUP_FAILED,
    WARNING_NO_LOCK_FLAG,
    WARNING_NO_READY_FLAG,
    WARNING_PLL_RETRIED,
    WARNING_UNCALIBRATED,
)
from .. import bus, health
from ..operations import has_address, idle
from ..startup import read_id, speed_up, wait_for_start, wait_until, wires_work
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
    EVC_CTRL,
    FF_CFG,
    LDO_CTRL,
    LDO_TUNE,
    OTP_ADDR,
    OTP_CFG,
    OTP_RDATA,
    PANADR,
    PLL_CAL,
    PLL_CC,
    PLL_CFG,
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
    modify_request,
    read,
    read_header,
    write,
    write_header,
    write_request,
)

if False:  # for the type checker
    from collections.abc import Iterable, Iterator

    from ...board.settings import Settings
    from ...board.wiring import Board

# SYS_STATUS
_CPLOCK = const(1 << 1)
_RCINIT = const(1 << 24)
_START_EVENTS = const(_CPLOCK | 1 << 23 | _RCINIT)  # with SPIRDY

_FFEN = const(0x01)  # SYS_CFG
_AINIT2IDLE = const(0x0100)  # SEQ_CTRL
_FORCE2INIT = const(1 << 23)
_AUTOMATIC_CLOCKS = const(0x0200)  # CLK_CTRL
_RC_CLOCK = const(0x03)
_IDLE_PLL = const(3)  # the third byte of SYS_STATE, which is higher while it sends or listens
_CALIBRATION_FAILED = const(0x1FFFFFFF)
_CALIBRATION_TRIES = const(3)
_USUAL_TRIM = const(0x2E)
_STEP_MS = const(5)  # the slowest step is the PLL on channel 9, for which Qorvo's driver allows 1 ms

_START_PLL = (
    write_request(SYS_STATUS, 1, _CPLOCK),
    write_request(CLK_CTRL, 2, _AUTOMATIC_CLOCKS),
    modify_request(PLL_CAL, 4, 0, 0x100),  # CAL_EN
    modify_request(SEQ_CTRL, 2, 0, _AINIT2IDLE),
)
_START_CALIBRATION = (write_request(RX_CAL, 4, 0x00020001), modify_request(RX_CAL, 1, 0, 0x10))  # CAL_EN
# The last of these makes the results readable.
_END_CALIBRATION = (write_request(RX_CAL, 1, 0), write_request(RX_CAL_STS, 1, 1), modify_request(RX_CAL + 2, 1, 0, 1))


class Chip:
    def __init__(self, board: "Board", device_id: int) -> None:
        self.kind = CHIP_DW3000
        self.driver = driver
        self.device_id = device_id
        self.chip_id = self.tx_power_half_db = 0
        self.irq_works = self._gain_tables_in_otp = False
        self._board = board
        self._adc_at_3v = self._adc_at_22c = self._bias = self._trim = self._pll_codes = self._pll_supply = 0
        self._saved: tuple[tuple[bytes, ...], ...] = ()  # the set-up, ready for waking

    def supports(self, settings: "Settings") -> bool:
        return settings.channel in tuning.CHANNELS and settings.data_rate_kbps in tuning.DATA_RATES

    def reset(self) -> bool:
        if not self._answers():
            return False
        _soft_reset()  # RSTn may not be wired
        if not wait_for_start(lambda: read_id() == self.device_id):
            return False
        _await_idle()
        self._read_otp()
        return speed_up(self._board, self._answers)

    def configure(self, settings: "Settings", address: int) -> int:
        self._settings, self._address = settings, address
        self.tx_power_half_db = tuning.tx_power(settings)[1]
        self.irq_works = self._irq_follows_mask()
        if not self._set_up(self._before_pll(), self._after_pll()):
            return FAULT_SETUP_FAILED
        driver.attach(self._board.irq if self.irq_works else None, tuning.controls_gain(settings))
        return FAULT_NONE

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
        done = _await_bits(SAR_STATUS, 1)
        temperature, supply = divmod(read(SAR_READING, 2), 256)
        write(SAR_CTRL, 1, 0)
        write(SAR_TEST, 1, 0)
        if not done:
            return None
        return 2200 + 105 * (temperature - self._adc_at_22c), 3000 + 251 * (supply - self._adc_at_3v) // 10

    def sleep(self) -> None:
        idle()
        modify(SEQ_CTRL, 2, _AINIT2IDLE, 0)
        _configure_sleep(0x01, 0x09)  # ONW_AON_DLD; SLEEP_EN and WAKE_CSN
        self._saved = self._saved or (tuple(self._before_pll()), tuple(self._after_pll()))

    def wake(self) -> bool:
        """Sources differ on what sleep keeps, so every setting is written again all the same."""
        board, mhz = self._board, self._board.spi_mhz
        bus.attach(board, SLOW_MHZ)
        board.pulse_select()
        sleep_us(1800)  # with the end of the pulse, the 2 ms that Decawave's examples wait
        if read_id() != self.device_id:  # asking a chip that is still waking may spoil its settings
            return False
        _await_idle()
        bus.attach(board, mhz)
        return has_address(self._settings.pan, self._address) and self._set_up(*self._saved)

    def _answers(self) -> bool:
        return wires_work(self.device_id, read_header(PANADR), write_header(PANADR))

    def _read_otp(self) -> None:
        supplies = _otp(0x04)
        self._bias = _otp(0x0A) >> 16 & 0x1F if supplies and _otp(0x05) else 0
        self._pll_supply = supplies >> 16 & 0x0F if self._bias else read(LDO_TUNE + 2, 1) & 0x0F
        self._gain_tables_in_otp = _otp(0x20) == tuning.GAIN_TABLE_MARK
        self.chip_id = _otp(0x07) << 32 | _otp(0x06)
        self._adc_at_3v, self._adc_at_22c = _otp(0x08) >> 16 & 0xFF, _otp(0x09) & 0xFF
        self._trim, self._pll_codes = _otp(0x1E) & 0x3F or _USUAL_TRIM, _otp(0x35)

    def _set_up(self, before_pll: "Iterable[bytes]", after_pll: "Iterable[bytes]") -> bool:
        """After a reset or a sleep. False if the PLL does not lock."""
        bus.write_each(before_pll)
        if not (_start_pll() or _retry_pll(self._settings.channel)):
            return False
        bus.write_each(after_pll)
        if not any(_calibrate_receiver() for _ in range(_CALIBRATION_TRIES)):
            health.warn(WARNING_UNCALIBRATED)
        return True

    def _before_pll(self) -> "Iterator[bytes]":
        channel = self._settings.channel
        if self._bias:
            yield modify_request(OTP_CFG, 2, 0, 0x0180)  # LDO_KICK and BIAS_KICK
            yield modify_request(BIAS_CTRL, 2, 0x1F, self._bias)  # the kick alone does not set it
        yield write_request(XTAL, 1, self._trim)
        if self._pll_codes:  # where its calibration starts, as measured at the factory
            yield write_request(PLL_CC, 4, self._pll_codes)
        yield from tuning.frame_format(self._settings)
        yield from tuning.radio_channel(channel)
        if channel == 5:  # Qorvo's driver raises the PLL's supply by three steps here
            yield modify_request(LDO_TUNE + 2, 1, 0x0F, min(self._pll_supply + 3, 0x0F))

    def _after_pll(self) -> "Iterator[bytes]":
        settings = self._settings
        yield from tuning.receiver_gain(settings, self._gain_tables_in_otp)
        yield write_request(TX_POWER, 4, tuning.tx_power(settings)[0] * 0x01010101)
        yield write_request(CIA_CONF, 2, ANTENNA_DELAY)
        yield write_request(TX_ANTD, 2, ANTENNA_DELAY)
        yield modify_request(CIA_CONF + 2, 1, 0x10, 0)  # MINDIAG would leave out the signal levels
        yield write_request(FF_CFG, 2, 0x0002)  # data frames
        yield write_request(PANADR, 4, settings.pan << 16 | self._address)
        yield modify_request(SYS_CFG, 1, 0, _FFEN)
        yield write_request(EVC_CTRL, 1, 0x01)  # count events
        yield write_request(SYS_STATUS, 4, 0x3FBFFFFE)
        yield write_request(SYS_ENABLE, 6, EVENTS)

    def _irq_follows_mask(self) -> bool:
        """The events of the start are still set, so the line is high exactly while they are enabled."""
        irq = self._board.irq
        if irq is None:
            return False
        levels = []
        for events in (_START_EVENTS, 0):
            write(SYS_ENABLE, 6, events)
            levels.append(irq())
        return levels == [1, 0]


def _await_bits(address: int, bits: int) -> bool:
    header = read_header(address)
    return wait_until(lambda: bus.read(header, 1)[0] & bits, _STEP_MS)


def _await_idle() -> None:
    if not _await_bits(SYS_STATUS + 3, _RCINIT >> 24):
        health.warn(WARNING_NO_READY_FLAG)


def _soft_reset() -> None:
    if read(SYS_STATE + 2, 1) > _IDLE_PLL:  # before the PLL runs, this command would hang the chip
        bus.write(CMD_TXRXOFF)
    _configure_sleep(0, 0)  # so that no old configuration is restored afterwards
    sleep_us(1000)
    modify(CLK_CTRL, 1, 0, _RC_CLOCK)  # since the reset stops the PLL
    write(SOFT_RST, 1, 0)
    sleep_us(2000)


def _configure_sleep(on_waking: int, aon_cfg: int) -> None:
    write(AON_DIG_CFG, 2, on_waking)
    write(AON_CFG, 1, aon_cfg)
    write(AON_CTRL, 1, 0x00)
    write(AON_CTRL, 1, 0x02)  # SAVE


def _otp(word: int) -> int:
    write(OTP_CFG, 2, 0x0001)
    write(OTP_ADDR, 2, word)
    write(OTP_CFG, 2, 0x0002)
    return read(OTP_RDATA, 4)


def _start_pll() -> bool:
    """The flag and the chip's state are two witnesses, and one is enough once the time is up."""
    bus.write_each(_START_PLL)
    flagged = _await_bits(SYS_STATUS, _CPLOCK)
    runs = wait_until(lambda: read(SYS_STATE + 2, 1) == _IDLE_PLL, _STEP_MS)
    if runs and not flagged:
        health.warn(WARNING_NO_LOCK_FLAG)
    return runs or flagged


def _retry_pll(channel: int) -> bool:
    """Back to the RC oscillator, and then with the second settings of Qorvo's driver."""
    health.warn(WARNING_PLL_RETRIED)
    modify(CLK_CTRL, 1, 0, _RC_CLOCK)
    modify(SEQ_CTRL, 4, _AINIT2IDLE, _FORCE2INIT)
    modify(SEQ_CTRL, 4, _FORCE2INIT, 0)
    write(CLK_CTRL, 2, _AUTOMATIC_CLOCKS)
    write(PLL_CFG, 2, tuning.CHANNELS[channel][1] & 0xFF00 | 0x39)
    modify(PLL_CAL, 4, 0, 1 << 19)  # WD_EN
    return _start_pll()


def _calibrate_receiver() -> bool:
    supplies = read(LDO_CTRL, 2)
    write(LDO_CTRL, 2, supplies | 0x0105)  # the manual leaves this out, but without it the calibration does nothing
    sleep_us(20)
    bus.write_each(_START_CALIBRATION)
    done = _await_bits(RX_CAL_STS, 1)
    bus.write_each(_END_CALIBRATION)
    results = read(RX_CAL_RESI, 4), read(RX_CAL_RESQ, 4)
    write(LDO_CTRL, 2, supplies)
    return done and _CALIBRATION_FAILED not in results
