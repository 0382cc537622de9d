"""How long a frame takes on the air, in microseconds rounded up. Lengths leave out the FCS."""

from ..layout import FCS_BYTES

if False:  # for the type checker
    from ..board.settings import Settings

_CHIPS_PER_BIT = {110: 4096, 850: 512, 6800: 64}


def sfd_symbols(settings: "Settings") -> int:
    return 64 if settings.data_rate_kbps == 110 else 8


def after_stamp_us(settings: "Settings", length: int) -> int:
    """From a frame's timestamp to its end: the PHY header, and the data with its Reed-Solomon bits."""
    bits = 8 * (length + FCS_BYTES)
    bits += 48 * ((bits + 329) // 330)
    chips = _CHIPS_PER_BIT[settings.data_rate_kbps]
    return _chips_us(21 * max(chips, 512) + bits * chips)


def airtime_us(settings: "Settings", length: int) -> int:
    chips = (settings.preamble_symbols + sfd_symbols(settings)) * (496 if settings.prf_mhz == 16 else 508)
    return _chips_us(chips) + after_stamp_us(settings, length)


def _chips_us(chips: int) -> int:
    return (chips * 5 + 2495) // 2496  # 499.2 chips a microsecond
