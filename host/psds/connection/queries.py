"""Scripts that ask a gateway about itself, and about the nodes that it hears."""

from psds.connection import reports
from psds.connection.connection import Connection
from psds.connection.handshake import Script
from psds.connection.reports import Neighbour, NodeInfo, Profile
from psds_protocol.air import BROADCAST, FCS_BYTES, Header, Pong
from psds_protocol.fields import MAX_TURNAROUND_US

_SCAN_S = 1.5
_PONG_BYTES: int = Header.sizeof() + Pong.sizeof() + FCS_BYTES
_INQUIRIES = 4


def refresh(gateway: Connection) -> Script[NodeInfo]:
    heard = yield from gateway.command("hello", with_profile=1)
    gateway.info = reports.node_info(heard[-1].body, reports.profile_in(heard, heard[-1].body.address))
    return gateway.info


def scan(gateway: Connection, destination: int = BROADCAST) -> Script[list[Neighbour]]:
    """Everyone in reach, or everyone with one address. Answers collide, so it asks until none is new."""
    found: dict[tuple[int, str], Neighbour] = {}
    quiet_rounds = 0
    while quiet_rounds < (8 if not found else 5 if destination == BROADCAST else 2) and len(found) < 1000:
        slots = min(32 + 8 * len(found), 255) if destination == BROADCAST else 16
        known = len(found)
        heard = yield from gateway.command("scan", _SCAN_S, destination=destination, slots=slots)
        found |= {(each.address, each.chip_id): each for each in reports.neighbours(heard, gateway.info.radio)}
        quiet_rounds = quiet_rounds + 1 if len(found) == known else 0
    return [found[key] for key in sorted(found)]


def look(gateway: Connection, slots: int, slowest_us: int) -> Script[list[Neighbour]]:
    """One call for everyone in reach, while ranging. The first firmware stops ranging for it."""
    if gateway.info.rounds:
        heard = yield from gateway.command("look", _SCAN_S, slots=slots, slowest_us=slowest_us)
    else:
        heard = yield from gateway.command("scan", _SCAN_S, destination=BROADCAST, slots=slots)
    return reports.neighbours(heard, gateway.info.radio)


def look_s(info: NodeInfo, slots: int, slowest_us: int) -> float:
    """About how long such a call takes."""
    frame_us = info.radio.airtime_us(_PONG_BYTES)
    return (3 * (frame_us + slowest_us) + slots * (frame_us + 2 * info.turnaround_us)) * 1e-6


def inquire(gateway: Connection, node: Neighbour) -> Script[Profile | None]:
    """What another node is. None if it does not say: frames were lost, or one of the two has the first firmware."""
    slowest_us = min(2 * node.turnaround_us, MAX_TURNAROUND_US)
    for _ in range(_INQUIRIES if gateway.info.rounds else 0):
        heard = yield from gateway.command("inquire", address=node.address, slowest_us=slowest_us)
        if profile := reports.profile_in(heard, node.address):
            return reports.node_profile(profile)
    return None
