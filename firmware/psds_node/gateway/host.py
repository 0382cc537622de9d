"""The host on the cable. This is the only module of the gateway that the rest of the firmware uses.

Each command renews the host's lease. When that runs out, the node is free again.
"""

from time import ticks_add, ticks_diff, ticks_ms

from ..layout import ACTIVITY_RANGING, ACTIVITY_SNIFFING, BAUD_TRIAL_MS, COMMAND_BAUD, COMMAND_KIND_AT, LEASE_MS
from . import backoff, cable, commands, node_info, results, schedule, sniffer
from .cable import command, read_command

if False:  # for the type checker
    from collections.abc import Callable

leased = False
take_frame: "Callable[[int], object] | None" = None  # takes the frames that arrive, if the node is not to answer them
saw_other_ranging = backoff.note_other_traffic
finish_message = cable.flush  # call it before a print, which would otherwise cut a message in two
_lease_end_ms = ticks_ms()


def announce() -> None:
    """Tell a host that may be listening that the firmware has started."""
    node_info.send_info(0)


def take_command() -> None:
    """Carry out the command that is waiting, if it is whole."""
    global leased, take_frame, _lease_end_ms
    length = read_command()
    if length:
        results.deliver()
        commands.obey(length)
        leased = True
        take_frame = sniffer.capture if commands.activity == ACTIVITY_SNIFFING else None
        _lease_end_ms = ticks_add(ticks_ms(), BAUD_TRIAL_MS if command[COMMAND_KIND_AT] == COMMAND_BAUD else LEASE_MS)


def work() -> int:
    """Do what is due for the host. Gives how many microseconds there are to spare."""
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
