"""The page in the browser."""

import contextlib
import time
from collections.abc import Mapping
from pathlib import Path
from typing import ClassVar

import click

from psds.core.events import Event, GatewayEvent, Outage
from psds.core.ranges import RangeRecord
from psds.outputs.base import Kind, Output, Setup
from psds.positioning.position import TagState
from psds.web.address import parse_address
from psds.web.floor_plan import FloorPlan, parse_extent, read_picture
from psds.web.links import LinkFeed
from psds.web.positions import MapFeed, Mode
from psds.web.server import Feed, File, serve


class _Page(Output):
    schemes = ("web",)
    kinds: ClassVar[tuple[Kind, ...]] = ()
    may_block = False

    def __init__(self, target: str, setup: Setup) -> None:
        super().__init__(target, setup)
        self._address = parse_address(target.partition("://")[2].removesuffix("/"))

    def _serve(self, feed: Feed, files: Mapping[str, File]) -> None:
        """It is served until the command ends, which is after the other outputs are closed."""
        self._outages = feed.outages
        address = click.get_current_context().with_resource(serve(self._address, feed, files))
        self.setup.note(f"The page is at {address.url}")
        if address.on_every_network:
            self.setup.note(
                "Anyone on your network can see it. If a phone cannot find that name, use this computer's IP address."
            )

    def event(self, event: Event) -> None:
        if isinstance(event, GatewayEvent):
            self._outages[event.port] = event.text if event.cause else ""


class LinkPage(_Page):
    kinds = ("ranges",)

    def open(self, stack: contextlib.ExitStack) -> None:
        self._feed = LinkFeed(self.setup.title)
        self._serve(self._feed, {})

    def range(self, row: RangeRecord) -> None:
        self._feed.add(row)

    def outage(self, outage: Outage) -> None:
        self._feed.add_outage(outage.links, outage.cause)


class MapPage(_Page):
    kinds = ("positions",)
    options = (
        click.Option(
            ["--floor-plan"],
            type=click.Path(dir_okay=False, path_type=Path),
            help="With --web: show this picture under the map.",
        ),
        click.Option(["--extent"], metavar="X0,Y0,X1,Y1", help="The floor plan's left, bottom, right and top, in m."),
    )

    def __init__(self, target: str, setup: Setup) -> None:
        super().__init__(target, setup)
        path, extent = setup.options.get("floor_plan"), setup.options.get("extent")
        if (path is None) != (extent is None):
            raise click.UsageError("A floor plan needs all three of --web, --floor-plan and --extent.")
        self._plan = FloorPlan(read_picture(path), parse_extent(extent)) if path and extent is not None else None

    def open(self, stack: contextlib.ExitStack) -> None:
        setup, plan = self.setup, self._plan
        mode: Mode = "static" if setup.static else "live" if setup.live else "file"
        self._feed = MapFeed(setup.anchors, mode, setup.health, plan.extent if plan else None, setup.zones)
        self._serve(self._feed, {"/floor-plan": plan.picture} if plan else {})

    def position(self, state: TagState) -> None:
        self._feed.add(state.position())

    def event(self, event: Event) -> None:
        super().event(event)
        self._feed.add_event(event)

    def linger(self) -> None:
        """A finished result stays on show until Ctrl-C, which is then a normal end. A live page ends with its run."""
        if self._feed.mode != "live":
            self._feed.finish()
            with contextlib.suppress(KeyboardInterrupt):
                self.setup.note("The page now shows the result. Press Ctrl-C to stop serving it.")
                while True:
                    time.sleep(1)
