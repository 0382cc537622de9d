"""From a node's messages to plain values."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from psds.connection.levels import reading, receiver_chip
from psds.connection.link import Message
from psds.core.exchange import OK, Exchange, Frame
from psds.core.radio import RadioSettings, chip_of
from psds.core.ticks import TICKS_PER_S, wrap
from psds_protocol.fields import EXTENDED_ROUNDS, TICKS_PER_UUS
from psds_protocol.messages import NO_PIN


class Profile(NamedTuple):
    """What a node is and can do."""

    chip: str | None  # "dw1000" or "dw3000"; None for one that this version does not know
    rounds: bool  # it takes part in broadcast rounds
    tx_power_db: float
    extended_rounds: bool = False  # and in chained and shared ones


_FIRST_FIRMWARE = Profile("dw1000", rounds=False, tx_power_db=0.0)  # it sends no profile


@dataclass(frozen=True)
class NodeInfo:
    """The node on a cable, as it describes itself."""

    address: int
    pan: int
    chip_id: str
    device_id: int
    radio_fault: str  # "none" if the radio works
    irq_works: bool
    spi_mhz: int
    radio: RadioSettings
    turnaround_us: int
    temperature_c: float | None
    supply_v: float | None
    baud_adjustable: bool
    board: str
    pins: Mapping[str, int]
    counters: Mapping[str, int]
    tx_power_db: float = 0.0
    rounds: bool = False  # its firmware has broadcast rounds, and the commands that came with them
    extended_rounds: bool = False

    @property
    def chip(self) -> str | None:
        """Which radio it has: "dw1000", "dw3000", or None if none answers."""
        return chip_of(self.device_id)

    @property
    def profile(self) -> Profile:
        return Profile(self.chip, self.rounds, self.tx_power_db, self.extended_rounds)


class Neighbour(NamedTuple):
    """A node that answered a scan."""

    address: int
    chip_id: str
    rx_dbm: float | None
    first_path_dbm: float | None
    clock_offset_ppm: float | None
    turnaround_us: int


class ChipSeen(NamedTuple):
    """A result has shown which chip a node has."""

    address: int
    chip: str


def node_profile(profile: Any) -> Profile:
    """From the protocol's Profile, or from None for a node that sends none."""
    if profile is None:
        return _FIRST_FIRMWARE
    chip = str(profile.chip) if isinstance(profile.chip, str) else None  # construct gives a number for an unknown one
    return Profile(chip, bool(profile.rounds), profile.tx_power_half_db / 2, profile.rounds >= EXTENDED_ROUNDS)


def profile_in(messages: Iterable[Message], address: int) -> Any:
    """The protocol's Profile of this node, if one of the messages has it."""
    return next(
        (each.body.profile for each in messages if each.kind == "profile" and each.body.address == address), None
    )


def node_info(body: Any, profile: Any = None) -> NodeInfo:
    """From the body of an `info` message, and the Profile in the `profile` message before it, if there was one."""
    abilities = node_profile(profile)
    return NodeInfo(
        address=body.address,
        pan=body.pan,
        chip_id=f"{body.chip_id:016X}",
        device_id=body.device_id,
        radio_fault=str(body.fault),
        irq_works=body.irq_works,
        spi_mhz=body.spi_mhz,
        radio=RadioSettings(body.channel, body.prf_mhz, body.data_rate_kbps, body.preamble_symbols),
        turnaround_us=body.turnaround_us,
        temperature_c=body.temperature_centi_c / 100 if body.sensors_read else None,
        supply_v=body.supply_mv / 1000 if body.sensors_read else None,
        baud_adjustable=body.baud_adjustable,
        board="".join(filter(str.isprintable, body.board)),
        pins={name: pin for name, pin in body.pins.items() if name[0] != "_" and pin != NO_PIN},
        counters={name: count for name, count in body.counters.items() if name[0] != "_"},
        tx_power_db=abilities.tx_power_db,
        rounds=abilities.rounds,
        extended_rounds=abilities.extended_rounds,
    )


def neighbour(body: Any, radio: RadioSettings) -> Neighbour:
    return Neighbour(body.address, f"{body.chip_id:016X}", *reading(body.diagnostics, radio), body.turnaround_us)


def neighbours(messages: Iterable[Message], radio: RadioSettings) -> list[Neighbour]:
    return [neighbour(each.body, radio) for each in messages if each.kind == "neighbour"]


def status_of(outcome: object) -> str:
    return str(outcome) if isinstance(outcome, str) else "inconsistent"  # construct gives a number for an unknown one


def exchange(message: Message, n: int, radio: RadioSettings) -> Exchange:
    """The Exchange in a `result` message. Its time is that of its middle."""
    body = message.body
    time_s = message.time_s - body["age_us"] * 1e-6
    initiator, responder = body["initiator"], body["responder"]
    if body["outcome"] != OK:
        return Exchange(time_s, initiator, responder, status_of(body["outcome"]), n)
    a, b = body["records"]
    slot = body["slot_uus"] * TICKS_PER_UUS
    a_sent = [wrap(a["first_tx"] + i * slot) for i in range(n)] + [a["last_tx"]]
    b_sent = [wrap(b["first_tx"] + i * slot) for i in range(n)] + [b["last_tx"]]
    if a["n"] != n or b["n"] != n:
        return Exchange(time_s, initiator, responder, "inconsistent", n)
    outward = [Frame(True, tx, rx or None) for tx, rx in zip(a_sent, b["rx"], strict=True)]
    inward = [Frame(False, tx, rx or None) for tx, rx in zip(b_sent, a["rx"], strict=True)]
    at_a, at_b = reading(a["diagnostics"], radio), reading(b["diagnostics"], radio)
    return Exchange(
        time_s + (n + 0.5) * slot / TICKS_PER_S,
        initiator,
        responder,
        OK,
        n,
        (*outward[:n], *inward, outward[n]),
        _mean(at_a.rx_dbm, at_b.rx_dbm),
        _mean(at_a.first_path_dbm, at_b.first_path_dbm),
        _mean(at_a.offset_ppm, None if at_b.offset_ppm is None else -at_b.offset_ppm),
        a["epoch"] << 16 | b["epoch"],
    )


def chips_seen(message: Message) -> list[ChipSeen]:
    body = message.body
    ends = zip((body["initiator"], body["responder"]), body["records"] or (), strict=False)
    return [ChipSeen(address, chip) for address, record in ends if (chip := receiver_chip(record["diagnostics"]))]


def _mean(one: float | None, other: float | None) -> float | None:
    if one is None or other is None:
        one = other = other if one is None else one
    return None if one is None or other is None else round((one + other) / 2, 3)
