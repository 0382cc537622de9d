"""The main loop: answer other nodes, and work for the host if there is one."""

import gc
import sys
from time import sleep_ms, ticks_add, ticks_diff, ticks_us

import micropython
from micropython import const

from . import commands, discovery, info, recovery, relay, schedule, serial_link, sharing, sniffer, watchdog
from .counters import counters
from .exchange import respond
from .frames import next_frame
from .radio import idle, listen, pending
from .serial_link import poll

# Generated from psds_protocol by `make layouts`.
_REPL_BAUD = const(115200)
_KIND_REQUEST = const(1)
_KIND_PING = const(4)
_KIND_ORDER = const(6)
_ACTIVITY_RANGING = const(1)
_ACTIVITY_SNIFFING = const(2)
_COUNTERS_WATCHDOG_RESETS_AT = const(32)
# End of generated layouts.


def run() -> None:
    """Returns only through Ctrl-C, which leaves the board as a plain REPL."""
    try:
        recovery.start()
        counters[_COUNTERS_WATCHDOG_RESETS_AT >> 2] = watchdog.arm()
        info.send(0)
        gc.collect()
        try:
            # Ctrl-C is noticed in bytecode alone, so it falls between exchanges.
            while True:
                _turn()
        except Exception as error:
            sys.print_exception(error)
            sleep_ms(2 * watchdog.TIMEOUT_MS)  # it restarts the board, unless the user breaks in first
    finally:
        watchdog.disarm()
        serial_link.set_baud(_REPL_BAUD)
        if recovery.working:
            idle()


@micropython.viper
def _turn() -> int:
    spare_us = 1000 * int(recovery.tend())
    # A radio that worked and now resists every reset gets a whole restart. One that never worked is reported.
    if recovery.working or not recovery.has_worked:
        watchdog.feed()
    if commands.leased:
        lease_us = 1000 * int(commands.lease_left_ms())
        if lease_us < spare_us:
            spare_us = lease_us
        if int(commands.activity) == _ACTIVITY_RANGING:
            next_us = int(schedule.step())
            if next_us < spare_us:
                spare_us = next_us
    if _wait(spare_us):
        commands.serve()
    return 0


@micropython.viper
def _wait(spare_us: int) -> bool:
    """Serve the air for this long, or until one conversation is over. True if the host has sent something."""
    deadline_us = ticks_add(ticks_us(), spare_us)
    on_air = spare_us > 0 and int(recovery.working) != 0
    sniffing = int(commands.activity) == _ACTIVITY_SNIFFING
    if on_air:
        listen()
    served = False
    while True:
        if on_air and pending():
            if sniffing:
                sniffer.capture()
            else:
                kind = int(next_frame(deadline_us))  # type: ignore[arg-type]
                if kind == _KIND_REQUEST:
                    respond()
                elif kind == _KIND_PING:
                    discovery.answer()
                elif kind == _KIND_ORDER:
                    relay.obey()
                listen()
                if kind > 0:
                    recovery.heard()
                    if commands.leased:
                        sharing.saw_company()
            served = True
        for _event in poll(0):
            return True
        if served or int(ticks_diff(deadline_us, ticks_us())) <= 0:
            return False
