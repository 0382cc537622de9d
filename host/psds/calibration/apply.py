"""Correcting distances, row by row, and saying once where the calibration does not match them."""

import math
from collections.abc import Callable, Mapping
from statistics import fmean

from psds.calibration.model import DISTANCE, Calibration, Curve, Node, node_name
from psds.core.radio import RadioSettings
from psds.core.ranges import RangeRecord
from psds.core.transceiver import Transceiver

UNMARKED = (
    "These ranges come from an earlier version of psds, which did not record whether it had calibrated them. "
    "They are taken as uncalibrated."
)


class Corrector:
    """Holds what one stream of rows has shown so far. `chip_ids` and `transceivers` may fill in as the stream runs."""

    def __init__(
        self,
        calibration: Calibration,
        radio: RadioSettings | None,
        chip_ids: Mapping[int, str],
        transceivers: Mapping[int, Transceiver],
        warn: Callable[[str], None],
    ) -> None:
        self._calibration = calibration
        self._chip_ids = chip_ids
        self._transceivers = transceivers
        self._warn = warn
        self._warned: set[str] = set()
        self._nodes: dict[tuple[int | None, str | None, Transceiver | None], Node] = {}
        self._strangers: set[int | None] = set()
        self._last_bias_m: dict[tuple[int | None, int | None], float] = {}
        if radio and calibration.radio and radio != calibration.radio:
            warn(
                f"The calibration was made with {calibration.radio}, but the nodes use {radio}. "
                "It is applied anyway; calibrate again with the new settings."
            )

    def distance_m(self, row: RangeRecord, measured_m: float) -> float:
        if row.calibrated:
            self._once("marked", "Ranges that are marked as calibrated are not corrected a second time.")
            return measured_m
        if row.calibrated is None and "unmarked" not in self._warned:
            self._once("unmarked", f"{UNMARKED} If they were calibrated, leave out `calibration` here.")
        initiator, responder = self._node(row.initiator), self._node(row.responder)
        if initiator.side + responder.side and self._strangers.isdisjoint((row.initiator, row.responder)):
            self._warn_of_sides(row)
        distance_m = measured_m - initiator.delay_m - responder.delay_m
        curve = self._calibration.curve
        if curve is None or not (share := curve.share(initiator, responder)):
            return distance_m
        if curve.over != DISTANCE:
            return distance_m - share * self._level_bias_m(curve, row)
        # The curve is over the true distance, which one step of Newton's method finds well enough.
        true_m = distance_m - share * curve.at(distance_m) / (1 + share * curve.slope)
        return distance_m - share * self._bias_m(curve, true_m)

    def _level_bias_m(self, curve: Curve, row: RangeRecord) -> float:
        level_dbm = getattr(row, curve.over)
        link = row.initiator, row.responder
        if level_dbm is not None and math.isfinite(level_dbm):
            self._last_bias_m[link] = self._bias_m(curve, level_dbm)
        elif link not in self._last_bias_m:
            cause = f"The calibration's bias curve needs {curve.over}"
            self._once("level", f"{cause}. Rows without it are corrected for the antenna delays only.")
            return 0.0
        return self._last_bias_m[link]

    def _bias_m(self, curve: Curve, value: float) -> float:
        if not curve.span[0] <= value <= curve.span[1] and "span" not in self._warned:
            used = "Its straight line is extended" if curve.linear else "The nearest end of the curve is used"
            self._once(
                "span",
                f"The calibration's bias curve covers {curve}, but a row has {value:.1f}. "
                f"{used}; calibrate over a wider span to do better.",
            )
        return curve.at(value)

    def _node(self, address: int | None) -> Node:
        if address is None:
            key: tuple[int | None, str | None, Transceiver | None] = None, None, None
        else:
            key = address, self._chip_ids.get(address), self._transceivers.get(address)
        if key not in self._nodes:
            self._nodes[key] = self._look_up(*key)
        return self._nodes[key]

    def _look_up(self, address: int | None, chip_id: str | None, transceiver: Transceiver | None) -> Node:
        node = self._calibrated_board(address, chip_id)
        if node is None:
            self._strangers.add(address)
            return self._stand_in(address, chip_id, transceiver)
        self._strangers.discard(address)
        if transceiver is None or transceiver == node.transceiver:
            return node
        self._warn(
            f"Node {node_name(address)} was calibrated as a {node.transceiver} of transmit power, but is a "
            f"{transceiver}. Its delay is applied anyway; calibrate it again as it is now."
        )
        return Node(node.delay_m, node.chip_id, node.side, transceiver)

    def _calibrated_board(self, address: int | None, chip_id: str | None) -> Node | None:
        nodes = self._calibration.nodes
        node = nodes.get(address)
        if node and (not chip_id or not node.chip_id or node.chip_id.lower() == chip_id.lower()):
            return node
        # The delay belongs to the board, whatever its address is today.
        for old_address, other in nodes.items():
            if chip_id and other.chip_id and other.chip_id.lower() == chip_id.lower():
                self._warn(f"Node {address} was calibrated as node {node_name(old_address)}, and keeps that delay.")
                return other
        return None

    def _stand_in(self, address: int | None, chip_id: str | None, transceiver: Transceiver | None) -> Node:
        """For a board that was not calibrated: the mean of those with its kind of chip, or else of all."""
        nodes, curve = self._calibration.nodes, self._calibration.curve
        alike = [node.delay_m for node in nodes.values() if transceiver and node.transceiver.chip == transceiver.chip]
        delay_m = fmean(alike) if alike else self._calibration.mean_delay_m
        mean = f"the mean delay, {delay_m:+.3f} m"
        name, cure = node_name(address), "Add it with 'psds calibrate --calibration'."
        if address is None:
            self._warn(f"Some rows name no node, so they get {mean}, for each end that is missing.")
        elif old := nodes.get(address):
            self._warn(f"Node {name} is chip {chip_id}, but {old.chip_id} was calibrated. It gets {mean}. {cure}")
        elif list(nodes) == [None]:
            self._once("unnamed", f"The calibration names no nodes, so every node gets {mean}.")
        else:
            self._once(f"node {name}", f"Node {name} is not in the calibration, so it gets {mean}. {cure}")
        if curve and transceiver and transceiver.chip != curve.chip:
            fitted, other = curve.chip.upper(), transceiver.chip.upper()
            self._once("chip", f"The calibration's bias curve is for the {fitted}, and is not applied to a {other}.")
        return Node(delay_m, transceiver=transceiver or (Transceiver(curve.chip) if curve else Transceiver()))

    def _warn_of_sides(self, row: RangeRecord) -> None:
        if "sides" not in self._warned:
            self._once(
                "sides",
                f"The calibration's data did not determine the link from {node_name(row.initiator)} to "
                f"{node_name(row.responder)}, so its correction is a guess. "
                "Calibrate with three nodes that all range with each other.",
            )

    def _once(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            self._warn(message)
