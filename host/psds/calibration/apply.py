"""Correcting distances, row by row, and saying once where the calibration does not match them."""

import math
from collections.abc import Callable, Mapping

from psds.calibration.model import DISTANCE, Calibration, Curve, Node
from psds.core.radio import RadioSettings
from psds.core.ranges import Range


class Corrector:
    """Holds what one stream of rows has shown so far. `chip_ids` may fill in as the stream runs."""

    def __init__(
        self,
        calibration: Calibration,
        radio: RadioSettings | None,
        chip_ids: Mapping[int, str],
        warn: Callable[[str], None],
    ) -> None:
        self._calibration = calibration
        self._chip_ids = chip_ids
        self._warn = warn
        self._warned: set[str] = set()
        self._nodes: dict[tuple[int | None, str | None], Node] = {}
        self._stranger = Node(calibration.mean_delay_m)
        self._last_bias_m: dict[tuple[int | None, int | None], float] = {}
        if radio and calibration.radio and radio != calibration.radio:
            warn(
                f"The calibration is for {calibration.radio}, but the nodes use {radio}. "
                "It is applied all the same; calibrate again with these settings."
            )

    def distance_m(self, row: Range, measured_m: float) -> float:
        initiator, responder = self._node(row.initiator), self._node(row.responder)
        if initiator.side + responder.side and initiator is not self._stranger and responder is not self._stranger:
            self._warn_of_sides(row)
        distance_m = measured_m - initiator.delay_m - responder.delay_m
        curve = self._calibration.curve
        if curve is None:
            return distance_m
        if curve.over != DISTANCE:
            return distance_m - self._level_bias_m(curve, row)
        # The curve is over the true distance, which one step finds well enough.
        return distance_m - self._bias_m(curve, distance_m - curve.at(distance_m))

    def _level_bias_m(self, curve: Curve, row: Range) -> float:
        level_dbm = getattr(row, curve.over)
        link = row.initiator, row.responder
        if level_dbm is not None and math.isfinite(level_dbm):
            self._last_bias_m[link] = self._bias_m(curve, level_dbm)
        elif link not in self._last_bias_m:
            self._once(
                "level", f"The calibration's bias curve needs {curve.over}. Rows without it get only the delays."
            )
            return 0.0
        return self._last_bias_m[link]

    def _bias_m(self, curve: Curve, value: float) -> float:
        if not curve.span[0] <= value <= curve.span[1] and "span" not in self._warned:
            self._once(
                "span",
                f"The calibration's bias curve covers {curve}, and a row has {value:.1f}. "
                "The curve's nearest end is used; calibrate over a wider span to do better.",
            )
        return curve.at(value)

    def _node(self, address: int | None) -> Node:
        key = address, None if address is None else self._chip_ids.get(address)
        if key not in self._nodes:
            self._nodes[key] = self._look_up(*key)
        return self._nodes[key]

    def _look_up(self, address: int | None, chip_id: str | None) -> Node:
        nodes = self._calibration.nodes
        node = nodes.get(address)
        if node and (not chip_id or not node.chip_id or node.chip_id.lower() == chip_id.lower()):
            return node
        # The delay belongs to the board, whatever its address is today.
        for old_address, other in nodes.items():
            if chip_id and other.chip_id and other.chip_id.lower() == chip_id.lower():
                self._warn(f"Node {address} was calibrated as node {old_address}, and keeps that delay.")
                return other
        mean = f"the mean delay, {self._stranger.delay_m:+.3f} m"
        cure = "Add it with psds calibrate --calibration."
        if address is None:
            self._warn(f"Some rows name no node, so they get {mean} for each end that is missing.")
        elif node:
            self._warn(f"Node {address} is chip {chip_id}, but {node.chip_id} was calibrated. It gets {mean}. {cure}")
        elif list(nodes) == [None]:
            self._once("unnamed", f"The calibration names no nodes, so every node gets {mean}.")
        else:
            self._once(f"node {address}", f"Node {address} is not in the calibration, so it gets {mean}. {cure}")
        return self._stranger

    def _warn_of_sides(self, row: Range) -> None:
        if "sides" not in self._warned:
            self._once(
                "sides",
                f"The calibration's data did not determine the link from {row.initiator} to {row.responder}, so its "
                "correction is a guess. Calibrate with three nodes that all range with each other.",
            )

    def _once(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            self._warn(message)
