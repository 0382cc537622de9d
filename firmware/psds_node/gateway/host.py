"""The host, on the cable or on Wi-Fi. This is the only module of the gateway that the rest of the firmware uses.

Each command renews the host's lease. When that runs out, the node is free again. A host on the cable goes
before one on Wi-Fi.
"""

from time import ticks_add, ticks_diff, ticks_ms, ticks_us

from ..board import uart
from ..layout import ACTIVITY_RANGING, ACTIVITY_SNIFFING, BAUD_TRIAL_MS, COMMAND_BAUD, COMMAND_KIND_AT, LEASE_MS
from . import backoff, cable, commands, forwarding, joining, node_info, results, schedule, sniffer
from .cable import command, read_command

if False:  # for the type checker
    from collections.abc import Callable
    from typing import Any

leased = False
take_frame: "Callable[[int], object] | None" = None  # takes the frames that arrive, if the node is not to answer them
saw_other_ranging = backoff.note_other_traffic
finish_message = cable.flush  # call it before a print, which would otherwise cut a message in two
forward_payload = forwarding.forward_payload
start_wifi = joining.start_wifi
_lease_end_ms = ticks_ms()


def announce() -> None:
    """Tell a host that may be listening that the firmware has started."""
    node_info.send_info(0)


def take_command() -> None:
    """Carry out the command that is waiting, if it is whole."""
    if length := read_command():
        _obey(length, uart)


def _obey(length: int, line: object) -> None:
    global leased, take_frame, _lease_end_ms
    results.deliver()
    if line is not cable.line:
        commands.release()  # the work of one host must not go on for another
        cable.line = line
    commands.obey(length)
    leased = True
    take_frame = sniffer.capture if commands.activity == ACTIVITY_SNIFFING else None
    _lease_end_ms = ticks_add(ticks_ms(), BAUD_TRIAL_MS if command[COMMAND_KIND_AT] == COMMAND_BAUD else LEASE_MS)


def work() -> int:
    """Do what is due for the host. Gives how many microseconds there are to spare."""
    return _work_on_wifi(joining.wifi) if joining.wifi else _work()


def _work_on_wifi(wifi: "Any") -> int:
    for byte in wifi.poll(leased and cable.line is uart):
        if length := cable.take_byte(byte):
            _obey(length, wifi)
    if wifi.lost_host:
        wifi.lost_host = False
        if cable.line is wifi:
            release()  # or the next host would inherit its work
    wifi.flush()
    spare_us, start_us = _work(), ticks_us()
    wifi.flush()
    return spare_us and max(min(spare_us - ticks_diff(ticks_us(), start_us), wifi.spare_us()), 1)


def _work() -> int:
    left_ms = ticks_diff(_lease_end_ms, ticks_ms())
    if leased and not 0 < left_ms <= LEASE_MS:
        release()
    if not leased:
        return 1000 * LEASE_MS
    return min(schedule.run(), 1000 * left_ms) if commands.activity == ACTIVITY_RANGING else 1000 * left_ms


def release() -> None:
    global leased, take_frame
    leased, take_frame = False, None
    results.deliver()
    commands.release()
