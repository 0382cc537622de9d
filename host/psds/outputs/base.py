"""The interface that every output has."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import click

from psds.core.anchors import Anchors
from psds.core.errors import say_nothing
from psds.core.events import Event, Outage
from psds.core.ranges import RangeRecord
from psds.positioning.health import AnchorHealth
from psds.positioning.position import TagState
from psds.positioning.zones import Zone

Kind = Literal["ranges", "positions"]


@dataclass
class Setup:
    """What an output is told about the command. The last three fields are filled in just before `open`."""

    kind: Kind  # what the command is for. One that gives positions also passes on the ranges behind them.
    options: Mapping[str, Any] = field(default_factory=dict)  # the values of the outputs' own options
    warn: Callable[[str], None] = say_nothing
    note: Callable[[str], None] = say_nothing
    overwrite: bool = False  # for an output that names more files than its target
    append: bool = False  # files of rows are continued
    live: bool = True  # False if the rows come as fast as a file is read, or all at the end
    from_file: bool = False  # also true of a pipe, whose times need not be Unix times
    static: bool = False  # there is one position for each tag
    anchors: Anchors = field(default_factory=Anchors)
    tags: Sequence[int] = ()  # those that the user chose, with a body as one; none means all
    zones: Sequence[Zone] = ()
    health: Callable[[], Iterable[AnchorHealth]] = tuple  # only for an output that never blocks
    title: str = ""
    gateway_of: Callable[[RangeRecord], int | None] = lambda row: row.initiator  # only for an output that never blocks
    chips: Mapping[int, str] = field(default_factory=dict)


class Output:
    """Override what you need. Raise PsdsError to end the command; an output that can recover should warn instead."""

    schemes: ClassVar[tuple[str, ...]] = ()  # of the URLs that choose it, such as "mqtt"
    suffixes: ClassVar[tuple[str, ...]] = ()  # of the files that choose it, such as ".mcap"
    kinds: ClassVar[tuple[Kind, ...]] = ("ranges", "positions")  # the commands that offer it
    options: ClassVar[tuple[click.Option, ...]] = ()  # its own, which those commands gain
    may_block = True  # if so, a live run calls it from a thread of its own, so that it cannot hold up ranging

    def __init__(self, target: str, setup: Setup) -> None:
        """Check the URL or file name and the options. Nothing is opened yet, and no port is."""
        self.target = target
        self.setup = setup

    def __str__(self) -> str:
        """For messages, so without the rest of a URL, which may hold a password."""
        return f"the {self.target.partition('://')[0]} output" if "://" in self.target else self.target

    def open(self, stack: ExitStack) -> None:
        """Open it, and leave on `stack` whatever closes it. A file may be replaced: the command has checked that."""

    def range(self, row: RangeRecord) -> None:
        """One attempt to range, good or failed."""

    def position(self, state: TagState) -> None:
        """One row of a tag. Only one with the status "ok" has a position."""

    def event(self, event: Event) -> None:
        """A node or a gateway came or went."""

    def outage(self, outage: Outage) -> None:
        """These links are out until their next rows. A tag's rows say so themselves."""

    def tick(self, time_s: float) -> None:
        """Called whenever a live run is idle, about every 10 ms, with the present time on the rows' clock."""

    def linger(self) -> None:
        """Called last, when the command has succeeded and closed everything. It may wait for the user."""
