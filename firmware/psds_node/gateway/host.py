"""The host on the cable, if there is one. Each command renews its lease; when that runs out, the node is free again."""

from time import ticks_add, ticks_diff, ticks_ms

from ..layout import ACTIVITY_RANGING, BAUD_TRIAL_MS, COMMAND_BAUD, COMMAND_KIND_AT, LEASE_MS
from . import commands, results, schedule
from .cable import command, read_command

leased = False
_lease_end_ms = ticks_ms()


def take_command() -> None:
    """Carry out the command that is waiting, if it is whole."""
    global leased, _lease_end_ms
    length = read_command()
    if length:
        results.deliver()
        commands.obey(length)
        leased = True
        _lease_end_ms = ticks_add(ticks_ms(), BAUD_TRIAL_MS if command[COMMAND_KIND_AT] == COMMAND_BAUD else LEASE_MS)


def work() -> int:
    """Do what is due for the host. Gives how many microseconds there are to spare."""
    left_ms = ticks_diff(_lease_end_ms, ticks_ms())
    if leased and not 0 < left_ms <= LEASE_MS:
        results.deliver()
        release()
    if not leased:
        return 1000 * LEASE_MS
    return min(schedule.run(), 1000 * left_ms) if commands.activity == ACTIVITY_RANGING else 1000 * left_ms


def release() -> None:
    global leased
    leased = False
    commands.release()
