"""The DW1000's tuning tables (User Manual chapter 7), and the airtime that follows from the settings."""

if False:  # for the type checker
    from collections.abc import Iterator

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
# The rate field, chips a data symbol, and the preamble lengths that have documented tuning.
_RATES = {110: (0, 4096, 1536, 4096), 850: (1, 512, 128, 1024), 6800: (2, 64, 64, 1024)}
_DRX_TUNE2 = {
    8: (0x311A002D, 0x313B006B),
    16: (0x331A0052, 0x333B00BE),
    32: (0x351A009A, 0x353B015E),
    64: (0x371A011D, 0x373B0296),
}
_LDE_REPC = {1: 0x5998, 3: 0x51EA, 5: 0x451E, 7: 0x8000, 9: 0x28F4, 17: 0x3332}


class Tuning:
    """One choice of radio settings. An unsupported one raises ValueError."""

    def __init__(self, channel: int = 5, prf_mhz: int = 64, data_rate_kbps: int = 6800, preamble_symbols: int = 128):
        if not (
            channel in _CHANNELS
            and prf_mhz in (16, 64)
            and data_rate_kbps in _RATES
            and preamble_symbols in _PREAMBLES
            and _RATES[data_rate_kbps][2] <= preamble_symbols <= _RATES[data_rate_kbps][3]
        ):
            raise ValueError("radio settings")
        self.channel = channel
        self.prf_mhz = prf_mhz
        self.data_rate_kbps = data_rate_kbps
        self.preamble_symbols = preamble_symbols
        self.slow = data_rate_kbps == 110
        self.sfd_symbols = 64 if self.slow else 8
        self.sfd_share = 64 if self.slow else 5  # of the receiver's preamble count

    def tail_us(self, length: int) -> int:
        """From a frame's timestamp to its end, for a length without the FCS."""
        bits = 8 * (length + 2)
        symbols = bits + 48 * ((bits + 329) // 330)
        return _chips_us(21 * (4096 if self.slow else 512) + symbols * _RATES[self.data_rate_kbps][1])

    def airtime_us(self, length: int) -> int:
        head_chips = (self.preamble_symbols + self.sfd_symbols) * (496 if self.prf_mhz == 16 else 508)
        return _chips_us(head_chips) + self.tail_us(length)

    def registers(self) -> "Iterator[tuple[int, int, int, int]]":
        """File, offset, size and value of everything that depends on the settings, but for SYS_CFG."""
        txctrl, pgdelay, pllcfg, plltune, codes, powers = _CHANNELS[self.channel]
        high = int(self.prf_mhz == 64)
        code = codes[high]
        length_bits, pac = _PREAMBLES[self.preamble_symbols]
        short = self.preamble_symbols == 64
        rate_bits = _RATES[self.data_rate_kbps][0]
        yield 0x2B, 0x07, 4, pllcfg  # FS_PLLCFG
        yield 0x2B, 0x0B, 1, plltune  # FS_PLLTUNE
        yield 0x28, 0x0B, 1, 0xBC if self.channel in (4, 7) else 0xD8  # RF_RXCTRLH
        yield 0x28, 0x0C, 4, txctrl  # RF_TXCTRL
        yield 0x2A, 0x0B, 1, pgdelay  # TC_PGDELAY
        yield 0x1E, 0x00, 4, powers[high] * 0x01010101  # TX_POWER
        yield 0x23, 0x04, 2, 0x889B if high else 0x8870  # AGC_TUNE1
        yield 0x23, 0x0C, 4, 0x2502A907  # AGC_TUNE2
        yield 0x23, 0x12, 2, 0x0035  # AGC_TUNE3
        yield 0x27, 0x02, 2, 0x000A if self.slow else 0x0001  # DRX_TUNE0b
        yield 0x27, 0x04, 2, 0x008D if high else 0x0087  # DRX_TUNE1a
        yield 0x27, 0x06, 2, 0x0064 if self.slow else 0x0010 if short else 0x0020  # DRX_TUNE1b
        yield 0x27, 0x08, 4, _DRX_TUNE2[pac][high]  # DRX_TUNE2
        yield 0x27, 0x20, 2, self.preamble_symbols + 1 + self.sfd_symbols - pac  # DRX_SFDTOC
        yield 0x27, 0x26, 2, 0x0010 if short else 0x0028  # DRX_TUNE4H
        yield 0x2E, 0x0806, 1, 0x6D  # LDE_CFG1
        yield 0x2E, 0x1806, 2, 0x0607 if high else 0x1607  # LDE_CFG2
        yield 0x2E, 0x2804, 2, _LDE_REPC[code] >> (3 if self.slow else 0)  # LDE_REPC
        yield 0x1F, 0x00, 4, self.channel * 0x11 | (1 + high) << 18 | code << 22 | code << 27  # CHAN_CTRL
        yield 0x08, 0x00, 4, rate_bits << 13 | 1 << 15 | (1 + high) << 16 | length_bits << 18 | 12  # TX_FCTRL


def _chips_us(chips: int) -> int:
    return (chips * 5 + 2495) // 2496  # 499.2 chips a microsecond, rounded up
