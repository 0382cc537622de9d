"""Radio settings, which chip has which, and how long a frame takes on the air with them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from psds.core.errors import PsdsError

CENTRE_MHZ = {1: 3494.4, 2: 3993.6, 3: 4492.8, 4: 3993.6, 5: 6489.6, 7: 6489.6, 9: 7987.2}
PRFS_MHZ = (16, 64)
PREAMBLES = (64, 128, 256, 512, 1024, 1536, 2048, 4096)  # a DW3000 has each of them at either of its rates
# The pairings for which the DW1000 User Manual gives receiver tuning, and the one of Decawave's examples (110, 1024).
PREAMBLES_BY_RATE = {110: (1024, 1536, 2048, 4096), 850: (128, 256, 512, 1024), 6800: (64, 128, 256, 512, 1024)}
CHIPS = ("dw1000", "dw3000")
CHANNELS = {"dw1000": (1, 2, 3, 4, 5, 7), "dw3000": (5, 9)}
DATA_RATES_KBPS = {"dw1000": (110, 850, 6800), "dw3000": (850, 6800)}
MIN_TX_POWER_DB, MAX_TX_POWER_DB = -12, 6
_CHIP_BY_MODEL = {0xDECA01: "dw1000", 0xDECA03: "dw3000"}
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
        _require("Preamble length", self.preamble_symbols, PREAMBLES)
        if self.data_rate_kbps not in DATA_RATES_KBPS["dw3000"]:
            _require_dw1000_preamble(self)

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


def chip_of(device_id: int) -> str | None:
    """One of CHIPS, from the contents of the DEV_ID register."""
    return _CHIP_BY_MODEL.get(device_id >> 8)


def supports(radio: RadioSettings, chip: str) -> bool:
    if chip == "dw1000" and radio.preamble_symbols not in PREAMBLES_BY_RATE[radio.data_rate_kbps]:
        return False
    return radio.channel in CHANNELS[chip] and radio.data_rate_kbps in DATA_RATES_KBPS[chip]


def require_support(radio: RadioSettings, *chips: str) -> None:
    """Refuse a setting that one of these chips lacks. The cure lists the choices that all of them have."""
    both = ", which both chips have" if len(set(chips)) > 1 else ""
    for value, table, wording in (
        (radio.channel, CHANNELS, "channel {}"),
        (radio.data_rate_kbps, DATA_RATES_KBPS, "a data rate of {} kb/s"),
    ):
        if lacking := next((chip for chip in chips if value not in table[chip]), None):
            raise PsdsError(
                f"The {lacking.upper()} does not have {wording.format(value)}",
                f"Use {wording.format(_choices(_shared(table, chips)))}{both}",
            )
    if "dw1000" in chips:
        _require_dw1000_preamble(radio)


def _require_dw1000_preamble(radio: RadioSettings) -> None:
    preambles = PREAMBLES_BY_RATE[radio.data_rate_kbps]
    if radio.preamble_symbols not in preambles:
        raise PsdsError(
            f"The DW1000 has no documented tuning for {radio.preamble_symbols} preamble symbols "
            f"at {radio.data_rate_kbps} kb/s",
            f"Use {_choices(preambles)} symbols, or another data rate",
        )


def settings_of_mixed_networks() -> str:
    channels, rates = _shared(CHANNELS, CHIPS), _shared(DATA_RATES_KBPS, CHIPS)
    longest = min(max(PREAMBLES_BY_RATE[rate]) for rate in rates)
    return f"channel {_choices(channels)} at {_choices(rates)} kb/s, with up to {longest} preamble symbols"


def checked_tx_power_db(value: object) -> float:
    """Transmit power in dB from the manual's reference. Nodes may differ in it, so it is not in RadioSettings."""
    steps_db = [halves / 2 for halves in range(2 * MIN_TX_POWER_DB, 2 * MAX_TX_POWER_DB + 1)]
    if value in steps_db and not isinstance(value, bool):
        return steps_db[steps_db.index(value)]
    raise PsdsError(
        f"The transmit power cannot be {value!r} dB",
        f"Use a value from {MIN_TX_POWER_DB} to +{MAX_TX_POWER_DB} dB, in steps of 0.5",
    )


def _shared(table: Mapping[str, tuple[int, ...]], chips: Sequence[str]) -> tuple[int, ...]:
    return tuple(value for value in table[chips[0]] if all(value in table[chip] for chip in chips))


def _require(name: str, value: int, allowed: tuple[int, ...]) -> None:
    if value not in allowed:
        raise PsdsError(f"{name} {value} does not exist on the DW1000 or the DW3000", f"Use {_choices(allowed)}")


def _choices(values: tuple[int, ...]) -> str:
    return " or ".join(filter(None, (", ".join(map(str, values[:-1])), str(values[-1]))))
