"""The --node option of `psds set` and `psds doctor`."""

import click

from psds.core.addresses import parse_node
from psds.live.managing import Wanted

node_option = click.option(
    "--node",
    "nodes",
    multiple=True,
    metavar="NODES",
    help="Addresses or names with commas between them, or 'all' for the gateways and every node that they hear.",
)


def wanted_nodes(words: tuple[str, ...]) -> Wanted:
    parts = [part.strip() for word in words for part in word.split(",")]
    return None if "all" in parts else list(dict.fromkeys(map(parse_node, parts)))
