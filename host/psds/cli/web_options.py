"""The --web option, and the page that it serves for as long as the command runs."""

import contextlib
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import click

from psds.cli.options import FILE, F, note
from psds.web.address import Address, parse_address
from psds.web.floor_plan import FloorPlan, parse_extent, read_picture
from psds.web.links import LinkFeed
from psds.web.positions import Health, MapFeed, Mode
from psds.web.server import Feed, File, serve

web_option = click.option(
    "--web",
    metavar="[HOST:]PORT",
    callback=lambda ctx, param, text: None if text is None else parse_address(text),
    help="Also show a page in the browser. 8000 serves this computer alone; 0.0.0.0:8000 also serves your phone.",
)


def floor_plan_options(command: F) -> F:
    """Adds floor_plan and extent: the arguments of `read_floor_plan`."""
    for option in (
        click.option("--extent", metavar="X0,Y0,X1,Y1", help="The floor plan's left, bottom, right and top, in m."),
        click.option("--floor-plan", type=FILE, help="With --web: show this picture under the map."),
    ):
        command = option(command)
    return command


def read_floor_plan(web: Address | None, path: Path | None, extent: str | None) -> FloorPlan | None:
    if path is None and extent is None:
        return None
    if web is None or path is None or extent is None:
        raise click.UsageError("A floor plan needs all three of --web, --floor-plan and --extent.")
    return FloorPlan(read_picture(path), parse_extent(extent))


def serve_links(web: Address, title: str) -> LinkFeed:
    feed = LinkFeed(title)
    _serve(web, feed, {})
    return feed


def serve_map(
    web: Address,
    anchors: Mapping[int, Sequence[float]],
    mode: Mode,
    plan: FloorPlan | None = None,
    health: Callable[[], Iterable[Health]] = tuple,
) -> MapFeed:
    feed = MapFeed(anchors, mode, health, plan.extent if plan else None)
    _serve(web, feed, {"/floor-plan": plan.picture} if plan else {})
    return feed


def keep_serving(feed: MapFeed) -> None:
    """A finished result stays on show until Ctrl-C, which is then a normal end. A live page ends with its run."""
    if feed.mode == "live":
        return
    feed.finish()
    with contextlib.suppress(KeyboardInterrupt):
        note("The page now shows the result. Press Ctrl-C to stop serving it.")
        _wait_for_ctrl_c()


def _wait_for_ctrl_c() -> None:
    while True:
        time.sleep(1)


def _serve(web: Address, feed: Feed, files: Mapping[str, File]) -> None:
    address = click.get_current_context().with_resource(serve(web, feed, files))
    note(f"The page is at {address.url}")
    if address.on_every_network:
        note("Anyone on your network can see it. If a phone cannot find that name, use this computer's IP address.")
