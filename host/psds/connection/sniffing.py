"""Frames that a listening node overheard, and what the protocol makes of them."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from construct import ConstructError

from psds.connection.connection import Gap
from psds.connection.gateway import Gateway
from psds.connection.levels import reading
from psds.connection.link import Message, node_time_s
from psds.connection.reports import node_profile
from psds.core import ticks
from psds.core.radio import RadioSettings
from psds_protocol import air

_LONGEST_GAP_S = 10.0  # beyond this the radio's counter may have wrapped


class Sniffed(NamedTuple):
    """The fields up to `detail` are the output columns."""

    time_s: float
    gap_us: float | None  # since the frame before, by the radio's clock
    rx_dbm: float | None
    pan: int | None
    source: int | None
    destination: int | None
    sequence: int | None
    kind: str
    detail: str
    frame: bytes  # with its FCS


class _Sniffing:
    """The work of a node that only listens."""

    is_idle = False
    interval_us = 0

    def commands(self) -> Iterable[tuple[str, dict[str, object]]]:
        return [("sniff", {})]

    def attempt_s(self, radio: RadioSettings) -> float:
        return 0.3 + 100 * radio.airtime_us(127) * 1e-6

    def bytes_per_s(self, radio: RadioSettings) -> float:
        return math.inf

    def decode(self, message: Message, radio: RadioSettings) -> Iterable[Message]:
        return [message] if message.kind == "sniffed" else []


def overhear(gateway: Gateway, duration_s: float, warn: Callable[[str], None]) -> Iterator[Sniffed]:
    events = gateway.connection.events
    last_s, last_stamp = 0.0, 0
    gateway.connection.set_work(_Sniffing())
    gateway.until(lambda: gateway.connection.is_working or not gateway.connection.online)
    end_s = gateway.now_s() + duration_s
    while gateway.now_s() <= end_s:
        gateway.poll()
        while events:
            if isinstance(event := events.popleft(), Gap):
                warn(f"Frames may be missing here: {event.cause}.")
            elif isinstance(event, Message):
                body = event.body
                time_s = max(last_s, node_time_s(event, body.heard_us))
                gap_s = ticks.elapsed(body.stamp, last_stamp) / ticks.TICKS_PER_S
                continuous = time_s - last_s < _LONGEST_GAP_S and abs(time_s - last_s - gap_s) < 0.05
                last_s, last_stamp = time_s, body.stamp
                level_dbm = reading(body.diagnostics, gateway.info.radio).rx_dbm
                yield Sniffed(time_s, gap_s * 1e6 if continuous else None, level_dbm, *describe(body.frame), body.frame)


def describe(frame_with_fcs: bytes) -> tuple[int | None, int | None, int | None, int | None, str, str]:
    """PAN, source, destination, sequence number, kind and detail."""
    frame = frame_with_fcs[: -air.FCS_BYTES]
    try:
        ours = air.Frame.parse(frame)
    except ConstructError:
        detail = f"{len(frame_with_fcs)} bytes: {frame[:24].hex()}{'...' if len(frame) > 24 else ''}"
        try:
            mac = air.MacHeader.parse(frame)
        except ConstructError:
            return None, None, None, None, "foreign", detail
        return mac.pan, mac.source, mac.destination, mac.sequence, "foreign", detail
    return ours.pan, ours.source, ours.destination, ours.sequence, str(ours.kind), _detail(str(ours.kind), ours.body)


def _detail(kind: str, body: Any) -> str:
    match kind:
        case "request" | "ack":
            return f"{body.position + 1}/{2 * body.n + 2}, slot {body.slot_uus * 40 // 39} us"
        case "report" | "relay_own" | "relay_peer" | "round_report":
            return f"{body.outcome}, heard {sum(map(bool, body.rx))}/{len(body.rx)}"
        case "ping":
            return f"{body.slots} slot{'s' * (body.slots != 1)}"
        case "pong":
            return f"id {body.chip_id:016X}"
        case "order":
            return f"range with {body.responder}, n = {body.n}"
        case "round_request" | "shared_request":
            return f"{body.position + 1}/{2 * body.n} for {_addresses(body.responders)}"
        case "round_answer":
            return "heard a request"
        case "round_order":
            return f"n = {body.n} with {_addresses(body.responders)}"
        case "group_order":
            return f"{_addresses(body.initiators)} with {_addresses(body.responders)}"
        case "address_check":
            return f"id {body.chip_id:016X}"
        case "anchor_call":
            return f"but for {_addresses(body.known)}" if body.known else "any anchor"
        case "beacon":
            return f"{body.speaker} is to speak" if body.period_ms else "ends the rounds"
        case "tag_report":
            return f"ranges to {_addresses([each.responder for each in body.ranges])}"
        case "position":
            return " ".join(f"{mm / 1000:.2f}" for mm in (body.x_mm, body.y_mm, body.z_mm))
        case "round_relay":
            return f"bytes {body.offset}-{body.offset + len(body.data) - 1}"
        case "inquiry":
            return "asks for a profile"
        case "profile":
            chip, rounds, tx_power_db, _ = node_profile(body)
            return f"{(chip or 'other').upper()}, {tx_power_db:+g} dB{'' if rounds else ', no rounds'}"
        case "payload":
            return f"{len(body.data)} bytes, {_serial(body.number)}"
        case "receipt":
            return f"for {_serial(body.number)}"
        case _:
            return ""


def _serial(number: int) -> str:
    return f"#{number:08X}"


def _addresses(addresses: Sequence[int]) -> str:
    """With runs written short, as in 2-5,9."""
    runs = [[each for _, each in run] for _, run in itertools.groupby(enumerate(addresses), lambda at: at[1] - at[0])]
    return ",".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)
