"""What the commands that talk to nodes share."""

from collections.abc import Sequence

from psds.cli.options import note
from psds.live import network


def warn(message: str) -> None:
    note(f"Warning: {message}")


def connect(ports: Sequence[str] | str | None) -> network.Network:
    return network.connect(ports, warn=warn, note=note)
