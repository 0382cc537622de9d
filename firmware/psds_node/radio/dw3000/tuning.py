"""What the DW3000 needs for each radio setting, as requests to write."""

from micropython import const

from ..airtime import sfd_symbols
from .registers import (
    CHAN_CTRL,
    DGC_CFG,
    DGC_CFG0,
    DGC_CFG1,
    DGC_LUT,
    DTUNE0,
    DTUNE3,
    FINE_PLEN,
    LDO_RLOAD,
    OTP_CFG,
    PLL_CAL,
    PLL_CFG,
    RF_TX_CTRL_1,
    RF_TX_CTRL_2,
    RX_CTRL_HI,
    RX_SFD_TOC,
    STS_CFG,
    SYS_CFG,
    TX_FCTRL,
    modify_request,
    write_request,
)

if False:  # for the type checker
    from collections.abc import Iterator

    from ...board.settings import Settings

CHANNELS = {5: (0x1C071134, 0x1F3C), 9: (0x1C010034, 0x0F3C)}  # RF_TX_CTRL_2 and PLL_CFG
DATA_RATES = {850: 0, 6800: 1}  # the bit in TX_FCTRL
GAIN_TABLE_MARK = const(0x10000240)  # the value of DGC_CFG0, with which the gain tables in OTP begin

_CODES = {16: 3, 64: 9}  # by PRF. A DW1000 gets the same ones on channel 5.
_PREAMBLES = {64: 0x1, 128: 0x5, 256: 0x9, 512: 0xD, 1024: 0x2, 1536: 0x6, 2048: 0xA, 4096: 0x3}  # TXPSR
_PAC_BITS = {8: 0, 16: 1, 32: 2}
_GAIN_TABLES = {
    5: (0x1C0FD, 0x1C43E, 0x1C6BE, 0x1C77E, 0x1CF36, 0x1CFB5, 0x1CFF5),
    9: (0x2A8FE, 0x2AC36, 0x2A5FE, 0x2AF3E, 0x2AF7D, 0x2AFB5, 0x2AFB5),
}

# A byte of TX_POWER has a fine gain, which is far from linear, above two bits of coarse gain. These are the fine gains
# nearest to each half decibel from -12 dB up, by the step sizes in Qorvo's Linux driver. Above 0 dB they go with the
# next coarse gain, which is 1.3 dB higher. Channel 9 has no such gain.
_LOWEST_HALF_DB = const(-24)
_COARSE_GAINS = {5: 1, 9: 2}
_FINE_GAINS = {
    5: (11, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 22, 23, 25, 27, 29, 31, 33, 36, 39, 43, 48, 53, 58, 63, 55, 60, 63),
    9: (12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 23, 24, 26, 28, 30, 31, 34, 36, 39, 42, 45, 48, 52, 57, 63),
}


def tx_power(settings: "Settings") -> "tuple[int, int]":
    """A byte of TX_POWER, and the half decibels from Decawave's default that it comes to."""
    fine_gains = _FINE_GAINS[settings.channel]
    step = min(max(settings.tx_power_half_db - _LOWEST_HALF_DB, 0), len(fine_gains) - 1)
    half_db = step + _LOWEST_HALF_DB
    return fine_gains[step] << 2 | _COARSE_GAINS[settings.channel] + (half_db > 0), half_db


def frame_format(settings: "Settings") -> "Iterator[bytes]":
    """Frames that a DW1000 has too. The chip's own defaults include an SFD that a DW1000 lacks."""
    symbols, code = settings.preamble_symbols, _CODES[settings.prf_mhz]
    pac = min(max(symbols // 16, 8), 32)
    frame_bits = _PREAMBLES[symbols] << 12 | 1 << 11 | DATA_RATES[settings.data_rate_kbps] << 10  # 11: ranging
    yield modify_request(SYS_CFG, 4, 0x0003B030, 0)  # the standard PHY header, no STS and no PDoA
    yield modify_request(OTP_CFG, 2, 0x1800, 0x1400 if symbols < 256 else 0x0400)  # the receiver's parameter set
    yield modify_request(DTUNE0, 1, 0x03, _PAC_BITS[pac])
    yield write_request(STS_CFG, 1, 0x07)
    yield write_request(FINE_PLEN, 1, 0)
    yield write_request(DTUNE3, 4, 0xAF5F584C)  # as in the boards' stock firmware; the manual has 0xAF5F35CC
    yield write_request(CHAN_CTRL, 2, code << 8 | code << 3 | (settings.channel == 9))
    yield modify_request(TX_FCTRL, 4, 0xFC00, frame_bits)
    yield write_request(RX_SFD_TOC, 2, symbols + 1 + sfd_symbols(settings) - pac)


def radio_channel(channel: int) -> "Iterator[bytes]":
    """Before the PLL is started."""
    transmitter, pll = CHANNELS[channel]
    yield write_request(RF_TX_CTRL_2, 4, transmitter)
    yield write_request(PLL_CFG, 2, pll)
    if channel == 9:
        yield write_request(RX_CTRL_HI, 4, 0x08B5A833)
    yield write_request(LDO_RLOAD, 1, 0x14)
    yield write_request(RF_TX_CTRL_1, 1, 0x0E)
    yield write_request(PLL_CAL, 1, 0x81)


def controls_gain(settings: "Settings") -> bool:
    """Whether the receiver turns its gain down for strong signals."""
    return settings.prf_mhz == 64


def receiver_gain(settings: "Settings", tables_in_otp: bool) -> "Iterator[bytes]":
    if not controls_gain(settings):
        yield modify_request(DGC_CFG, 1, 0x01, 0)  # RX_TUNE_EN
        return
    if tables_in_otp:
        yield modify_request(OTP_CFG, 2, 0x2000, 0x2040 if settings.channel == 9 else 0x0040)  # DGC_SEL and DGC_KICK
    else:
        for step, word in enumerate(_GAIN_TABLES[settings.channel]):
            yield write_request(DGC_LUT + 4 * step, 4, word)
        yield write_request(DGC_CFG0, 4, GAIN_TABLE_MARK)
        yield write_request(DGC_CFG1, 4, 0x1B6DA489)
    yield modify_request(DGC_CFG, 2, 0x7E00, 0x6400)  # THR_64
