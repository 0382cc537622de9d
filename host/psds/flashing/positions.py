"""The position that an anchor stores and tells to tags."""

from collections.abc import Mapping, Sequence

from psds.connection.node_settings import PositionMm, position_mm
from psds.core.errors import PsdsError


def parse_position(text: str) -> PositionMm | None:
    """From X,Y,Z in metres, or the word none."""
    if text.strip().lower() == "none":
        return None
    try:
        x_m, y_m, z_m = map(float, text.split(","))
    except ValueError:
        raise PsdsError(f"{text!r} is not a position", "Write x, y and z in metres, as in 4.2,0,2.5") from None
    return position_mm((x_m, y_m, z_m))


def position_in(anchors: Mapping[int, Sequence[float]], address: int) -> PositionMm:
    if address not in anchors:
        raise PsdsError(
            f"Node {address} is not in the anchor table",
            "Add a row with that address, or give the board one of the table's addresses with `address`",
        )
    return position_mm(anchors[address])
