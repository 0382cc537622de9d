"""The main loop: answer other nodes, and work for the host if there is one."""

import sys
from time import sleep_ms, ticks_add, ticks_diff, ticks_ms, ticks_us

import micropython
from micropython import const

from . import console
from .board import identity, processor, watchdog
from .board.settings import WIFI_FILE, stored_text
from .counters import add, counters
from .layout import COUNTERS_EXCHANGES_AT, COUNTERS_WATCHDOG_RESETS_AT
from .loading import STACK_ADVICE, has_room, tidy_imports
from .radio import bus, recovery
from .radio.interface import radio
from .ranging import access, answering, payloads

if False:  # for the type checker
    from collections.abc import Callable
    from typing import Any, TypeVar

    from .ranging.access import Steps

    Result = TypeVar("Result")

_LONGEST_PASS_MS = const(1000)
_BRIEF_ABSENCE_US = const(1000)
_RETRIES_END_US = const(100_000)  # a caller that got no answer has given up by then
_STAY_MS = const(20)  # for its next try

served_us = ticks_us()  # when the air was last served
_busy = False
_managing: "Any" = None  # managing.service, once a host has asked for it
_beacon: "Any" = None  # locating.beacon, on an anchor that leads or has heard a leader; False if it cannot


def with_radio(work: "Callable[[Any], Result]", argument: object, then_listen: bool) -> "Result":
    """All use of the radio goes through here. With `then_listen` a message can arrive while the program is busy."""
    global _busy
    if _busy:
        raise RuntimeError("the node is in the middle of another call: use it from one thread, and not in a callback")
    _busy = True
    try:
        bus.claim()
        console.input_waits()
        result = work(argument)
        if then_listen and recovery.working:
            radio.listen()
        return result
    except KeyboardInterrupt:
        _stop()
        raise
    except Exception as error:  # perhaps in the middle of an exchange, from a callback or for want of stack
        if recovery.working:
            radio.idle()
        if isinstance(error, RuntimeError) and "recursion" in str(error):
            raise RuntimeError(STACK_ADVICE)  # noqa: B904 (MicroPython has no chained exceptions)
        raise
    finally:
        bus.release()
        _busy = False


def run(steps: "Steps") -> None:
    """Take these steps, and answer other nodes in their pauses."""
    try:
        for pause_us in steps:
            if pause_us:
                serve_air(pause_us)
    finally:
        steps.close()


def serve_air(longest_us: int) -> None:
    """Until the time is over, or a frame has been dealt with."""
    global served_us
    if _has_been_away() and access.frame_waits() and not answering.listener:
        answering.catch_up()
    else:
        answer(longest_us)
    served_us = ticks_us()


def answer(longest_us: int) -> None:
    """The same, where a frame that waits is known to be fresh."""
    _wait(ticks_add(ticks_us(), longest_us), recovery.working, False)


def serve_briefly(longest_us: int) -> None:
    """One pass, for a caller that has its own loop."""
    global served_us
    if _has_been_away():
        answering.catch_up()
    _serve_once(longest_us, True)
    served_us = ticks_us()


def serve_for(duration_ms: int, until_message: bool = False) -> None:
    global served_us
    end_ms = ticks_add(ticks_ms(), duration_ms)
    if _has_been_away() and answering.catch_up() and duration_ms < _STAY_MS:
        _stay_for_caller()
    while not (until_message and payloads.inbox):
        left_ms = ticks_diff(end_ms, ticks_ms())
        _serve_once(1000 * min(max(left_ms, 0), _LONGEST_PASS_MS), False)
        if left_ms <= 0:
            break
    served_us = ticks_us()


def await_message(timeout_ms: int) -> None:
    serve_for(timeout_ms, True)


def serve_for_ever(_: None) -> None:
    """Returns only through Ctrl-C, which leaves the board as a plain REPL."""
    try:
        if not processor.has_room_for_wifi_and_rounds() and stored_text(WIFI_FILE) is not None:
            answering.keep_to_pairs()
        answering.load(answering.ORDERS)
        console.open_gateway()
        if console.host:
            console.host.start_wifi()  # which may take longer than the watchdog allows
        if identity.settings.position_mm:
            _load_beacon(True)  # now, since loading it later would miss some rounds
        add(COUNTERS_WATCHDOG_RESETS_AT, watchdog.arm())
        recovery.wake()
        if console.host:
            console.host.announce()
        answering.catch_up()
        while True:
            _serve_once(1000 * _LONGEST_PASS_MS, False)
            if payloads.inbox:  # no program is left to ask for it
                _print_payload()
    except Exception as error:
        sys.print_exception(error)
        sleep_ms(5000)  # the watchdog restarts the board, unless the user breaks in first
    finally:
        _stop()


def _has_been_away() -> bool:
    return not 0 <= ticks_diff(ticks_us(), served_us) < _BRIEF_ABSENCE_US


def _stay_for_caller() -> None:
    """A program that serves only for moments would otherwise miss every try."""
    if not 0 <= ticks_diff(ticks_us(), served_us) < _RETRIES_END_US:
        return
    end_us, exchanges = ticks_add(ticks_us(), 1000 * _STAY_MS), counters[COUNTERS_EXCHANGES_AT >> 2]
    while counters[COUNTERS_EXCHANGES_AT >> 2] == exchanges and (left_us := ticks_diff(end_us, ticks_us())) > 0:
        answer(left_us)


def _print_payload() -> None:
    sender, data = payloads.inbox.pop(0)
    if console.host:
        if console.host.forward_payload(sender, data):
            return
        console.host.finish_message()
    print(f"from {sender}: {data!r}")


def _stop() -> None:
    while True:  # another Ctrl-C must not leave the watchdog armed, or the baud rate high
        try:
            watchdog.disarm()
            if console.host:
                console.host.release()
            if recovery.working:
                radio.idle()
            return
        except KeyboardInterrupt:
            pass


def _manage() -> None:
    global _managing
    frame, answering.manage_frame = answering.manage_frame, b""
    try:
        if not _managing:
            with tidy_imports:
                from .managing import service
            _managing = service
        _managing.work(frame)
    except (MemoryError, RuntimeError):  # the latter for want of stack
        pass  # the request goes unanswered, and the program goes on


def _serve_once(longest_us: int, in_steps: bool) -> None:
    if answering.wanted > answering.loaded:
        answering.load(answering.wanted)
    if answering.manage_frame or answering.change_is_open:
        _manage()
    host_us = (console.host or console).work()
    spare_us = min(longest_us, host_us, 1000 * recovery.tend(in_steps))
    if _beacon:
        spare_us = min(spare_us, _beacon.work())
    elif answering.beacon_wanted and _beacon is None:
        _load_beacon(bool(identity.settings.beacon_hz) or has_room())
        spare_us = 0
    # A radio that worked and now resists every reset gets a whole restart. One that never worked is reported.
    if recovery.working or not recovery.has_worked:
        watchdog.feed()
    if _wait(ticks_add(ticks_us(), spare_us), host_us > 0 and recovery.working, console.watching):
        console.take_input()


def _load_beacon(may_load: bool) -> None:
    """Any leader in reach makes an anchor want it, so it must not cost the program its memory."""
    global _beacon
    if _beacon is not None:
        return
    _beacon = False
    if may_load:
        answering.load(answering.ROUNDS)
    try:
        if may_load and not answering.pairs_only:
            with tidy_imports:
                from .ranging import distance, round_initiator  # isort: skip # noqa: F401 (so that imports nest less)
                from .locating import beacon
            _beacon, answering.take_anchor_frame = beacon, beacon.take_frame
    except MemoryError:
        pass
    if not _beacon:
        print("psds_node: there is too little free memory for the beacon, so listening tags cannot use this anchor")


@micropython.native
def _wait(deadline_us: object, on_air: bool, for_input: bool) -> bool:
    """Serve the air until the deadline, or until one conversation is over. True if there is serial input."""
    # A request may come at any moment, and each name looked up after that would lengthen the turnaround.
    host, serial_input = console.host, console.poll
    now, until, pause = ticks_us, ticks_diff, sleep_ms  # more than three at once would allocate
    if on_air:
        frame_waits, receive, heard = bus.pending, radio.receive, access.heard
        take = (host and host.take_frame) or answering.listener or answering.answer
        radio.listen()
    passes = 0
    while True:
        if on_air and frame_waits():
            length = receive(deadline_us)
            if length > 0 and take(length) and host and host.leased:
                host.saw_other_ranging()
            radio.listen()
            heard[0] = 1
            if length > 0:
                deadline_us = now()
        passes += 1
        if passes & 63:
            for _event in serial_input(0):
                if for_input:
                    return True
        else:
            pause(0)  # native code would otherwise keep timers' callbacks and other threads waiting
        if until(deadline_us, now()) <= 0:  # type: ignore[call-overload]
            return False
