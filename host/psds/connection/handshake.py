"""Getting a node to answer, whatever state its board is in.

A conversation is written as a script: a generator that yields the time until which it waits, and is sent each message
that arrives, or None when that time has come or other bytes have. So it reads from top to bottom, but never blocks.
"""

import math
from collections.abc import Generator
from typing import TypeVar

from psds.connection.link import Link, Message
from psds.connection.reports import NodeInfo, node_info, profile_in
from psds.core.errors import PsdsError
from psds_protocol.fields import VERSION
from psds_protocol.messages import LEASE_MS, REPL_BAUD

T = TypeVar("T")
Script = Generator[float, Message | None, T]

TRIES = 5
_HELLO_S = 0.12
_BREAK_IN_AFTER_S = LEASE_MS / 1000 + 0.3  # by then a node that a dead host left at a high baud rate is back
_PROMPT_S = 2.0
_START_S = 10.0  # an ESP32 takes seconds over its imports
_BOOT_TEXTS = ("rst:0x", "soft reboot")
_BREAK_IN = b"\x03\x02"  # stop any program, and leave the raw REPL
_PROMPT = ">>> "
_SOFT_RESET = b"\x04"


class NoNodeError(PsdsError):
    """The port opens, but no node of this version answers on it."""


class InterruptionError(Exception):
    """A node that did answer has stopped."""


def pause(link: Link, wait_s: float) -> Script[None]:
    end_s = link.now_s + wait_s
    while link.now_s < end_s:
        yield end_s


def ask(link: Link, wait_s: float, kind: str, tries: int = 1, **body: object) -> Script[list[Message] | None]:
    """Send a command until it is answered. Gives the messages up to and including the answer, or None."""
    asked: list[int] = []
    heard: list[Message] = []
    for _ in range(tries):
        asked.append(link.send(kind, **body))
        if (yield from _answer(link, wait_s, asked, heard)):
            return heard
    return None


def _answer(link: Link, wait_s: float, asked: list[int], heard: list[Message]) -> Script[bool]:
    """A busy node may answer an earlier try, which is as good. So what is `heard` is kept from one try to the next."""
    deadline_s = link.now_s + wait_s
    while (message := (yield deadline_s)) or link.now_s < deadline_s:
        if message:
            heard.append(message)
            if message.kind in ("info", "state") and message.body.answers in asked:
                return True
    return False


def greet(link: Link, bauds: tuple[int, ...] = (REPL_BAUD,), slack_s: float = 0.0) -> Script[NodeInfo]:
    """Find the node at one of these baud rates. One that has been left at the REPL is started.

    `slack_s` is how much longer than usual it is known to take over an answer.
    """
    name = link.name
    link.forget_text()
    link.other_version = None
    info = yield from _hail(link, bauds, _BREAK_IN_AFTER_S, slack_s)
    if info is None:
        link.forget_text()
        link.outbox.append(_BREAK_IN)
        yield from _until_prompt(link, _PROMPT_S)
        if link.at_repl and not link.text.endswith(_PROMPT):  # our hellos had waited, and now stand on the line
            link.forget_text()
            link.outbox.append(_BREAK_IN)
            yield from _until_prompt(link, _PROMPT_S)
        if link.at_repl:
            link.forget_text()
            link.outbox.append(_SOFT_RESET)
            yield from _announcement(link)
            if not link.at_repl:
                link.forget_text()
                info = yield from _hail(link, bauds, _BREAK_IN_AFTER_S, slack_s)
        else:
            info = yield from _hail(link, bauds, 3 * _HELLO_S, slack_s)
            if info is None and not link.at_repl:
                raise NoNodeError(
                    f"Nothing answers on {name}: no psds node, and no MicroPython",
                    f"Check that it is the board's port, then run 'psds flash --port {name}'",
                )
    if info is not None:
        return info
    lines = [line for line in link.text.splitlines() if line.strip()]
    error = next((line for line in reversed(lines) if "Error" in line and line.isprintable()), None)
    if not link.at_repl:
        raise NoNodeError(f"The program on {name} runs, but does not answer", _cure_for_own_program(name))
    if error and "psds_node" in link.text:
        raise NoNodeError(f"The firmware on {name} stops with {error[:120]!r}", f"Run 'psds flash --port {name}' again")
    if error:
        raise NoNodeError(f"The program on {name} stops with {error[:120]!r}", _cure_for_own_program(name))
    raise NoNodeError(
        f"{name} runs MicroPython, but not the psds firmware, or its main.py has ended", _cure_for_own_program(name)
    )


def _cure_for_own_program(name: str) -> str:
    return f"Run 'psds flash --port {name}', or have your own program keep calling node.serve()"


def _hail(link: Link, bauds: tuple[int, ...], patience_s: float, slack_s: float) -> Script[NodeInfo | None]:
    """The time is counted in tries, so that a host which is held up does not break in on a healthy node."""
    try_s = (_HELLO_S + slack_s) * len(bauds)
    tries = math.ceil((patience_s + 2 * slack_s) / try_s)
    asked: list[int] = []
    heard: list[Message] = []
    booting = False
    while tries and not link.at_repl:
        tries -= 1
        if not booting and any(text in link.text for text in _BOOT_TEXTS):  # opening the port may reboot a board
            booting, tries = True, math.ceil(_START_S / try_s)
        for baud in bauds:
            link.set_baud(baud)
            asked.append(link.send("hello", with_profile=1))
            if (yield from _answer(link, _HELLO_S + slack_s, asked, heard)) and heard[-1].kind == "info":
                return node_info(heard[-1].body, profile_in(heard, heard[-1].body.address))
            _refuse_other_version(link)
    link.set_baud(REPL_BAUD)
    return None


def _refuse_other_version(link: Link) -> None:
    if link.other_version is not None:
        raise NoNodeError(
            f"The node on {link.name} speaks protocol version {link.other_version}, and this psds {VERSION}",
            f"Run 'psds flash --port {link.name}'" + (", or upgrade psds-twr" if link.other_version > VERSION else ""),
        )


def _until_prompt(link: Link, wait_s: float) -> Script[None]:
    """Ctrl-C and Ctrl-B may bring a prompt each; wait for the last."""
    deadline_s = link.now_s + wait_s
    while link.now_s < deadline_s:
        yield deadline_s
        if link.at_repl:
            deadline_s = min(deadline_s, link.now_s + 0.05)


def _announcement(link: Link) -> Script[None]:
    """Wait for the firmware's first message. A user's own program starts without one."""
    deadline_s = link.now_s + _START_S
    while link.now_s < deadline_s and not link.at_repl:
        if (yield deadline_s):
            return
        _refuse_other_version(link)
