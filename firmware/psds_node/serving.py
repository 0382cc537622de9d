"""The main loop: answer other nodes, and work for the host if there is one."""

import sys
from time import sleep_ms, ticks_add, ticks_diff, ticks_ms, ticks_us

import micropython
from micropython import const

from .board import watchdog
from .counters import add
from .gateway import backoff, cable, commands, host, node_info, sniffer
from .layout import ACTIVITY_SNIFFING, COUNTERS_WATCHDOG_RESETS_AT
from .radio import bus, recovery
from .radio.interface import radio
from .ranging import access, answering, payloads

if False:  # for the type checker
    from collections.abc import Callable

    from .ranging.access import Steps

_LONGEST_PASS_MS = const(1000)
_BRIEF_ABSENCE_US = const(1000)

_served_us = ticks_us()


def serve_for(duration_ms: int, done: "Callable[[], object]") -> None:
    """Until the time is over, or `done` says so."""
    global _served_us
    end_ms = ticks_add(ticks_ms(), duration_ms)
    try:
        if not 0 <= ticks_diff(ticks_us(), _served_us) < _BRIEF_ABSENCE_US:
            answering.catch_up()
        while not done():
            left_ms = ticks_diff(end_ms, ticks_ms())
            _serve_once(1000 * min(max(left_ms, 0), _LONGEST_PASS_MS))
            if left_ms <= 0:
                break
    except KeyboardInterrupt:
        _stop()
        raise
    _served_us = ticks_us()


def run(steps: "Steps") -> None:
    """Take these steps, and answer other nodes in their pauses."""
    global _served_us
    for pause_us in steps:
        if pause_us and recovery.working:
            if not 0 <= ticks_diff(ticks_us(), _served_us) < _BRIEF_ABSENCE_US and bus.pending():
                answering.catch_up()
            else:
                _wait(ticks_add(ticks_us(), pause_us), True)
            _served_us = ticks_us()
    leave_listening()


def leave_listening() -> None:
    """So that a message can arrive while the user's program is busy."""
    if recovery.working:
        radio.listen()


def serve_for_ever() -> None:
    """Returns only through Ctrl-C, which leaves the board as a plain REPL."""
    try:
        add(COUNTERS_WATCHDOG_RESETS_AT, watchdog.arm())
        node_info.send_info(0)
        answering.catch_up()
        while True:
            _serve_once(1000 * _LONGEST_PASS_MS)
            if payloads.inbox:  # no program is left to ask for it
                _print_payload()
    except Exception as error:
        sys.print_exception(error)
        sleep_ms(5000)  # the watchdog restarts the board, unless the user breaks in first
    finally:
        _stop()


def _print_payload() -> None:
    sender, data = payloads.inbox.pop(0)
    cable.flush()
    print(f"from {sender}: {data!r}")


def _stop() -> None:
    while True:  # another Ctrl-C must not leave the watchdog armed, or the baud rate high
        try:
            watchdog.disarm()
            host.release()
            if recovery.working:
                radio.idle()
            return
        except KeyboardInterrupt:
            pass


def _serve_once(longest_us: int) -> None:
    host_us = host.work()
    spare_us = min(longest_us, host_us, 1000 * recovery.tend())
    # A radio that worked and now resists every reset gets a whole restart. One that never worked is reported.
    if recovery.working or not recovery.has_worked:
        watchdog.feed()
    if _wait(ticks_add(ticks_us(), spare_us), host_us > 0 and recovery.working):
        host.take_command()


@micropython.native
def _wait(deadline_us: object, on_air: bool) -> bool:
    """Serve the air until the deadline, or until one conversation is over. True if the host has sent something."""
    # A request may come at any moment, and each name looked up after that would lengthen the turnaround.
    host_input, now, until = cable.poll, ticks_us, ticks_diff
    if on_air:
        frame_waits, receive = bus.pending, radio.receive
        take = sniffer.capture if commands.activity == ACTIVITY_SNIFFING else answering.answer
        radio.listen()
    while True:
        if on_air and frame_waits():
            length = receive(deadline_us)
            if length > 0 and take(length) and host.leased:
                backoff.note_other_traffic()
            radio.listen()
            access.heard[0] = 1
            if length > 0:
                deadline_us = now()
        for _event in host_input(0):
            return True
        if until(deadline_us, now()) <= 0:  # type: ignore[call-overload]
            return False
