"""What the commands that talk to nodes share."""

import contextlib
from collections.abc import Sequence

from psds.cli.options import note, warn
from psds.live import network


def connect(ports: Sequence[str], needs_all: bool = False) -> network.Network:
    """A command that measures once `needs_all` its gateways. One that runs on takes each in when it answers."""
    with contextlib.ExitStack() as stack:
        connected = stack.enter_context(network.connect(ports, warn=warn, note=note))
        if needs_all:
            connected.require_every_gateway()
        stack.pop_all()
    return connected
