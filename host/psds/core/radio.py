"""Radio settings, and how long a frame takes on the air with them."""

from dataclasses import dataclass

from psds.core.errors import PsdsError

CENTRE_MHZ = {1: 3494.4, 2: 3993.6, 3: 4492.8, 4: 3993.6, 5: 6489.6, 7: 6489.6}
PRFS_MHZ = (16, 64)
# The pairings for which the DW1000 User Manual gives receiver tuning.
PREAMBLES_BY_RATE = {110: (1536, 2048, 4096), 850: (128, 256, 512, 1024), 6800: (64, 128, 256, 512, 1024)}
_USUAL_PREAMBLE = {110: 2048, 850: 256, 6800: 128}
_CHIPS_PER_US = 499.2


@dataclass(frozen=True)
class RadioSettings:
    """What two nodes must share to hear each other."""

    channel: int = 5
    prf_mhz: int = 64
    data_rate_kbps: int = 6800
    preamble_symbols: int = 128

    def __post_init__(self) -> None:
        _require("Channel", self.channel, tuple(CENTRE_MHZ))
        _require("PRF", self.prf_mhz, PRFS_MHZ)
        _require("Data rate", self.data_rate_kbps, tuple(PREAMBLES_BY_RATE))
        preambles = PREAMBLES_BY_RATE[self.data_rate_kbps]
        if self.preamble_symbols not in preambles:
            raise PsdsError(
                f"The DW1000 has no documented tuning for {self.preamble_symbols} preamble symbols "
                f"at {self.data_rate_kbps} kb/s",
                f"Use {_choices(preambles)} symbols, or another data rate",
            )

    def __str__(self) -> str:
        return (
            f"channel {self.channel}, PRF {self.prf_mhz}, {self.data_rate_kbps} kb/s, {self.preamble_symbols} symbols"
        )

    def airtime_us(self, frame_bytes: int) -> float:
        """From the first preamble symbol to the last bit, for a frame length that includes the checksum."""
        slow = self.data_rate_kbps == 110
        sync_chips = (self.preamble_symbols + (64 if slow else 8)) * (496 if self.prf_mhz == 16 else 508)
        header_chips = 21 * (4096 if slow else 512)
        bits = 8 * frame_bytes
        data_chips = (bits + 48 * -(-bits // 330)) * {110: 4096, 850: 512, 6800: 64}[self.data_rate_kbps]
        return (sync_chips + header_chips + data_chips) / _CHIPS_PER_US


def changed(
    base: RadioSettings,
    channel: int | None = None,
    prf_mhz: int | None = None,
    data_rate_kbps: int | None = None,
    preamble_symbols: int | None = None,
) -> RadioSettings:
    """`base` with the given values. A new data rate brings its usual preamble unless one is named."""
    if preamble_symbols is None and data_rate_kbps is not None and data_rate_kbps != base.data_rate_kbps:
        preamble_symbols = _USUAL_PREAMBLE.get(data_rate_kbps)
    return RadioSettings(
        base.channel if channel is None else channel,
        base.prf_mhz if prf_mhz is None else prf_mhz,
        base.data_rate_kbps if data_rate_kbps is None else data_rate_kbps,
        base.preamble_symbols if preamble_symbols is None else preamble_symbols,
    )


def _require(name: str, value: int, allowed: tuple[int, ...]) -> None:
    if value not in allowed:
        raise PsdsError(f"{name} {value} does not exist on the DW1000", f"Use {_choices(allowed)}")


def _choices(values: tuple[int, ...]) -> str:
    return ", ".join(map(str, values[:-1])) + f" or {values[-1]}"
