"""What the commands that talk to nodes share."""

from collections.abc import Sequence

from psds.cli.options import note, warn
from psds.live import network


def connect(ports: Sequence[str] | str | None) -> network.Network:
    return network.connect(ports, warn=warn, note=note)
