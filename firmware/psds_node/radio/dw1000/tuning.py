"""The DW1000's tuning tables (User Manual chapter 7)."""

from micropython import const

from ..airtime import sfd_symbols

if False:  # for the type checker
    from collections.abc import Iterator

    from ...board.settings import Settings

# RF_TXCTRL, TC_PGDELAY, FS_PLLCFG, FS_PLLTUNE, then by PRF: the preamble code and each byte of the manual TX_POWER.
# Smart power is not used: its boost is lawful for one frame a millisecond, and an exchange sends more.
_CHANNELS = {
    1: (0x00005C40, 0xC9, 0x09000407, 0x1E, (1, 9), (0x75, 0x67)),
    2: (0x00045CA0, 0xC2, 0x08400508, 0x26, (3, 9), (0x75, 0x67)),
    3: (0x00086CC0, 0xC5, 0x08401009, 0x56, (5, 9), (0x6F, 0x8B)),
    4: (0x00045C80, 0x95, 0x08400508, 0x26, (7, 17), (0x5F, 0x9A)),
    5: (0x001E3FE3, 0xB5, 0x0800041D, 0xBE, (3, 9), (0x48, 0x85)),
    7: (0x001E7DE0, 0x93, 0x0800041D, 0xBE, (7, 17), (0x92, 0xD1)),
}
# The PE and TXPSR bits, and the PAC size.
_PREAMBLES = {
    64: (1, 8),
    128: (5, 8),
    256: (9, 16),
    512: (13, 16),
    1024: (2, 32),
    1536: (6, 64),
    2048: (10, 64),
    4096: (3, 64),
}
_PREAMBLES_BY_RATE = {110: (1024, 4096), 850: (128, 1024), 6800: (64, 1024)}  # the manual has no tuning for others
_RATE_BITS = {110: 0, 850: 1, 6800: 2}
_DRX_TUNE2 = {
    8: (0x311A002D, 0x313B006B),
    16: (0x331A0052, 0x333B00BE),
    32: (0x351A009A, 0x353B015E),
    64: (0x371A011D, 0x373B0296),
}
_LDE_REPC = {1: 0x5998, 3: 0x51EA, 5: 0x451E, 7: 0x8000, 9: 0x28F4, 17: 0x3332}
# A byte of TX_POWER has a coarse gain in bits 7 to 5, highest at 0, and a fine gain in half decibels.
_LOWEST_COARSE = const(6)
_COARSE_HALF_DB = const(5)
_HIGHEST_FINE = const(31)


def supports(settings: "Settings") -> bool:
    shortest, longest = _PREAMBLES_BY_RATE[settings.data_rate_kbps]
    return settings.channel in _CHANNELS and shortest <= settings.preamble_symbols <= longest


def tx_power(settings: "Settings") -> "tuple[int, int]":
    """A byte of TX_POWER, and the half decibels from the manual's reference that it comes to.

    Manuals disagree on the size of a coarse step, so the fine gain moves first.
    """
    reference = _CHANNELS[settings.channel][5][settings.prf_mhz == 64]
    coarse, fine = reference >> 5, (reference & _HIGHEST_FINE) + settings.tx_power_half_db
    while fine < 0 and coarse < _LOWEST_COARSE:
        coarse, fine = coarse + 1, fine + _COARSE_HALF_DB
    while fine > _HIGHEST_FINE and coarse > 0:
        coarse, fine = coarse - 1, fine - _COARSE_HALF_DB
    possible = min(max(fine, 0), _HIGHEST_FINE)
    return coarse << 5 | possible, settings.tx_power_half_db + possible - fine


def registers(settings: "Settings") -> "Iterator[tuple[int, int, int, int]]":
    """File, offset, size and value of everything that depends on the settings, but for SYS_CFG."""
    channel, symbols = settings.channel, settings.preamble_symbols
    txctrl, pgdelay, pllcfg, plltune, codes, _ = _CHANNELS[channel]
    high = int(settings.prf_mhz == 64)
    code = codes[high]
    length_bits, pac = _PREAMBLES[symbols]
    rate_bits = _RATE_BITS[settings.data_rate_kbps]
    slow, short = settings.data_rate_kbps == 110, symbols == 64
    yield 0x2B, 0x07, 4, pllcfg  # FS_PLLCFG
    yield 0x2B, 0x0B, 1, plltune  # FS_PLLTUNE
    yield 0x28, 0x0B, 1, 0xBC if channel in (4, 7) else 0xD8  # RF_RXCTRLH
    yield 0x28, 0x0C, 4, txctrl  # RF_TXCTRL
    yield 0x2A, 0x0B, 1, pgdelay  # TC_PGDELAY
    yield 0x1E, 0x00, 4, tx_power(settings)[0] * 0x01010101  # TX_POWER
    yield 0x23, 0x04, 2, 0x889B if high else 0x8870  # AGC_TUNE1
    yield 0x23, 0x0C, 4, 0x2502A907  # AGC_TUNE2
    yield 0x23, 0x12, 2, 0x0035  # AGC_TUNE3
    yield 0x27, 0x02, 2, 0x000A if slow else 0x0001  # DRX_TUNE0b
    yield 0x27, 0x04, 2, 0x008D if high else 0x0087  # DRX_TUNE1a
    yield 0x27, 0x06, 2, 0x0064 if slow else 0x0010 if short else 0x0020  # DRX_TUNE1b
    yield 0x27, 0x08, 4, _DRX_TUNE2[pac][high]  # DRX_TUNE2
    yield 0x27, 0x20, 2, symbols + 1 + sfd_symbols(settings) - pac  # DRX_SFDTOC
    yield 0x27, 0x26, 2, 0x0010 if short else 0x0028  # DRX_TUNE4H
    yield 0x2E, 0x0806, 1, 0x6D  # LDE_CFG1
    yield 0x2E, 0x1806, 2, 0x0607 if high else 0x1607  # LDE_CFG2
    yield 0x2E, 0x2804, 2, _LDE_REPC[code] >> (3 if slow else 0)  # LDE_REPC
    yield 0x1F, 0x00, 4, channel * 0x11 | (1 + high) << 18 | code << 22 | code << 27  # CHAN_CTRL
    yield 0x08, 0x00, 4, rate_bits << 13 | 1 << 15 | (1 + high) << 16 | length_bits << 18 | 12  # TX_FCTRL
