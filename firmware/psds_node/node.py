"""The main loop: answer other nodes, and work for the host if there is one."""

import sys
from time import sleep_ms, ticks_add, ticks_diff, ticks_us

import micropython
from micropython import const

from . import attempt, discovery, dw1000, host, recovery, relay, schedule, sharing
from .dw1000 import idle, incoming, listen, load, receive
from .exchange import answer, report
from .frames import kind_of
from .serial_link import poll
from .status import count

# Generated from psds_protocol by `make layouts`.
_KIND_ORDER = const(6)
_ACTIVITY_RANGING = const(1)
_SIGNAL_BYTES = const(17)
_PING_SLOTS_AT = const(11)
_PING_BYTES = const(14)
_ORDER_BYTES = const(16)
_COUNTERS_FOREIGN_FRAMES_AT = const(12)
# End of generated layouts.

_CHORES_US = const(20_000)  # how long a gateway that ranges flat out goes without a look at the cable


def run() -> None:
    """Returns only through Ctrl-C, which leaves the board as a plain REPL."""
    try:
        _start()
        recovery.drop_modules()
        try:
            _serve()
        except Exception as error:
            sys.print_exception(error)
            sleep_ms(5000)  # the watchdog restarts the board, unless the user breaks in first
    finally:
        while True:  # another Ctrl-C must not leave the watchdog armed, or the baud rate high
            try:
                _stop()
                break
            except KeyboardInterrupt:
                pass


def _stop() -> None:
    from . import commands, watchdog

    watchdog.disarm()
    commands.release()
    if recovery.working:
        idle()


def _start() -> None:
    from . import bring_up

    bring_up.first_start()


def _serve() -> None:
    while True:
        spare_us = 1_000_000
        chores_us = ticks_add(ticks_us(), _CHORES_US)
        while host.activity == _ACTIVITY_RANGING:
            spare_us = schedule.step()
            if spare_us or ticks_diff(chores_us, ticks_us()) <= 0:
                break
        if spare_us:
            attempt.deliver()
        left_ms = recovery.tend()
        # A radio that worked and now resists every reset gets a whole restart. One that never worked is reported.
        if recovery.working or not recovery.has_worked:
            recovery.feed_watchdog()
        if host.leased:
            lease_ms = host.lease_left_ms()
            if lease_ms < left_ms:
                left_ms = lease_ms
        if 1000 * left_ms < spare_us:
            spare_us = 1000 * left_ms
        if _wait(ticks_add(ticks_us(), spare_us), spare_us > 0 and recovery.working):
            attempt.deliver()
            host.serve()


@micropython.viper
def _wait(deadline_us: object, on_air: object) -> int:
    """Serve the air until the deadline, or until one conversation is over. 1 if the host has sent something."""
    # A request may come at any moment, and each name looked up after that would lengthen the turnaround.
    frame_waits, take_frame, answer_it = dw1000.pending, receive, answer
    capture = host.capture
    host_input, now, until = poll, ticks_us, ticks_diff
    if on_air:
        listen()
    while True:
        if on_air and frame_waits():
            length = int(take_frame(deadline_us))  # type: ignore[arg-type]
            if capture:
                capture(length)
            elif length == _SIGNAL_BYTES and answer_it():
                report()
                _heard()
            elif length > 0:
                _other_frame(length)
            listen()
            deadline_us = now()
        for _event in host_input(0):
            return 1
        if int(until(deadline_us, now())) <= 0:  # type: ignore[call-overload]
            return 0


def _other_frame(length: int) -> None:
    if length == _ORDER_BYTES and kind_of(True) == _KIND_ORDER:
        relay.obey()
        _heard()
    elif length == _PING_BYTES and discovery.answer():
        if incoming[_PING_SLOTS_AT] > 1:  # with one slot it probes a silent node, which may well need its reset
            recovery.called = True
    else:
        count(_COUNTERS_FOREIGN_FRAMES_AT)
        return
    load(_SIGNAL_BYTES)  # as after a report: a turn that had to set the length would be longer than any measured


def _heard() -> None:
    recovery.hearing = True
    if host.leased:
        sharing.saw_company()
