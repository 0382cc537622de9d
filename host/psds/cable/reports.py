"""From a node's messages to plain values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from psds.cable.link import Message
from psds.core.exchange import OK, Exchange, Frame
from psds.core.radio import CENTRE_MHZ, RadioSettings
from psds.core.ticks import TICKS_PER_S, wrap
from psds_protocol.fields import TICKS_PER_UUS
from psds_protocol.messages import NO_PIN

_LEVEL_OFFSET_DB = {16: 113.77, 64: 121.74}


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


class Neighbour(NamedTuple):
    """A node that answered a scan."""

    address: int
    chip_id: str
    rx_dbm: float | None
    first_path_dbm: float | None
    clock_offset_ppm: float | None
    turnaround_us: int


class Reading(NamedTuple):
    """What a receiver made of one frame."""

    rx_dbm: float | None = None
    first_path_dbm: float | None = None
    offset_ppm: float | None = None  # positive when the sender runs fast


def reading(raw: Any, radio: RadioSettings) -> Reading:
    """User Manual 4.7 and 7.2.40.11."""
    if not raw["preamble_count"]:
        return Reading()
    scale_db = 20 * math.log10(raw["preamble_count"]) + _LEVEL_OFFSET_DB[radio.prf_mhz]
    total = raw["channel_power"] << 17
    first = raw["first_path_1"] ** 2 + raw["first_path_2"] ** 2 + raw["first_path_3"] ** 2
    counts = (raw["carrier_integrator"] + (1 << 20)) % (1 << 21) - (1 << 20)
    slow = radio.data_rate_kbps == 110
    hz_per_count = 998.4e6 / (2 * (8192 if slow else 1024) * 2**17)
    return Reading(
        10 * math.log10(total) - scale_db if total else None,
        10 * math.log10(first) - scale_db if first else None,
        # At 110 kb/s the 21 bits end at 75 ppm on channel 5, and a reading near the end may have wrapped.
        None if slow and abs(counts) > 3 << 18 else -counts * hz_per_count / CENTRE_MHZ[radio.channel],
    )


def node_info(body: Any) -> NodeInfo:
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
    )


def neighbour(body: Any, radio: RadioSettings) -> Neighbour:
    return Neighbour(body.address, f"{body.chip_id:016X}", *reading(body.diagnostics, radio), body.turnaround_us)


def exchange(message: Message, n: int, radio: RadioSettings) -> Exchange:
    """The Exchange in a `result` message. Its time is that of its middle."""
    body = message.body
    time_s = message.time_s - body["age_us"] * 1e-6
    initiator, responder = body["initiator"], body["responder"]
    if body["outcome"] != OK:
        known = isinstance(body["outcome"], str)  # construct gives a number for one that it does not know
        return Exchange(time_s, initiator, responder, str(body["outcome"]) if known else "inconsistent", n)
    a, b = body["records"]
    slot = body["slot_uus"] * TICKS_PER_UUS
    a_sent = [wrap(a["first_tx"] + i * slot) for i in range(n)] + [a["last_tx"]]
    b_sent = [wrap(b["first_tx"] + i * slot) for i in range(n + 1)]
    if a["n"] != n or b["n"] != n or b_sent[-1] != b["last_tx"]:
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


def _mean(one: float | None, other: float | None) -> float | None:
    if one is None or other is None:
        one = other = other if one is None else one
    return None if one is None or other is None else round((one + other) / 2, 3)
