"""What a board keeps of a calibration: each node's antenna delay, for the distances that it computes itself."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from psds.connection.node_settings import OTHER_NODES, check_delays
from psds.connection.reports import NodeInfo
from psds.core.addresses import MAX_ADDRESS
from psds.core.errors import PsdsError
from psds.core.radio import RadioSettings
from psds.core.ticks import M_PER_TICK
from psds.core.transceiver import Transceiver

if TYPE_CHECKING:
    from psds.calibration.model import Calibration


def delays_ticks(calibration: "Calibration") -> dict[str, int]:
    """A node that was not calibrated gets the mean delay."""
    delays = {
        f"{address:d}": round(node.delay_ticks)
        for address, node in calibration.nodes.items()
        if address is not None and address <= MAX_ADDRESS
    }
    delays[OTHER_NODES] = round(calibration.mean_delay_m / M_PER_TICK)
    check_delays(delays)
    return delays


def require_same_radio(calibration: "Calibration", radio: RadioSettings) -> None:
    if (measured := calibration.radio) and measured != radio:
        raise PsdsError(
            f"The calibration is for {measured}, but the board would use {radio}",
            f"Calibrate again with the board's settings, or add `channel` {measured.channel} `prf` {measured.prf_mhz} "
            f"`data_rate` {measured.data_rate_kbps} `preamble` {measured.preamble_symbols}",
        )


def what_is_left_out(calibration: "Calibration") -> Iterator[str]:
    if calibration.curve is not None:
        yield "Only the calibration's antenna delays are stored. A board does not apply its bias curve."
    if names := [str(address) for address in calibration.nodes if address is not None and address > MAX_ADDRESS]:
        yield f"Boards know nodes by address only, so the delays of {', '.join(names)} count only towards the mean."


def doubts(calibration: "Calibration", info: NodeInfo) -> Iterator[str]:
    """Why the delay that is stored for this node's address may not be its own."""
    node = calibration.nodes.get(info.address)
    if node is None:
        yield f"Node {info.address} is not in the calibration, so it gets the mean delay."
    elif node.chip_id and node.chip_id.lower() != info.chip_id.lower():
        yield (
            f"Node {info.address} has chip id {info.chip_id}, but it had {node.chip_id} when it was calibrated. "
            "Give each board the address that it had then, or calibrate again."
        )
    node = node or calibration.nodes.get(None)
    present = Transceiver(info.chip or "", info.tx_power_db)
    if node is not None and node.transceiver != present:
        yield (
            f"The calibration is for a {node.transceiver}, but node {info.address} is a {present}. "
            "Calibrate again, or its distances will have an offset."
        )
