"""From ranges with known distances to a calibration, with the evidence for it."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from psds.calibration import holdout
from psds.calibration.model import DISTANCE, Calibration, Node, in_order
from psds.calibration.samples import Floats, Samples, placement_labels, summarise
from psds.calibration.solve import Shape, free_delays, solve
from psds.core.errors import PsdsError
from psds.core.radio import RadioSettings
from psds.core.transceiver import Transceiver

_CURVE_POINTS = (2, 3, 5)
_MIN_WITH_LEVEL = 0.9
_MAX_DELAY_M = 100.0  # with both delay registers at 0, a node adds 77 m


@dataclass(frozen=True)
class Fit:
    """`calibration` is fitted to all the rows; the held-out errors come from fits that left some out."""

    calibration: Calibration
    known: Calibration | None
    samples: Samples
    placements: Samples
    spare: int  # placements beyond those that the delays use up
    left_out: str | None  # holdout.LINKS, DISTANCES or ROWS; None when nothing could be
    held_out_m: Floats  # for each row; nan where it could not be scored
    tried_m: Mapping[Shape | None, float]  # each model's mean absolute held-out error

    @property
    def before_and_after_m(self) -> tuple[Floats, Floats]:
        """The errors of the rows that cross-validation could score."""
        scored = np.isfinite(self.held_out_m)
        return self.samples.error_m[scored], self.held_out_m[scored]


def fit_calibration(
    samples: Samples,
    radio: RadioSettings | None = None,
    chip_ids: Mapping[int, str] | None = None,
    transceivers: Mapping[int | None, Transceiver] | None = None,
    extend: Calibration | None = None,
) -> Fit:
    """Find the delays and, where held-out rows support one, a bias curve. `extend` keeps its nodes and its curve."""
    chip_ids = chip_ids or {}
    samples = dataclasses.replace(samples, transceivers=transceivers or {})
    known = still_valid(extend, radio, chip_ids, samples.transceivers) if extend else None
    if known:
        samples = _involving_new_nodes(samples, known)
    placement = placement_labels(samples)
    placements = summarise(samples, placement)
    spare = len(placements) - free_delays(placements, known)

    shape, held_out_m, tried_m = None, np.full(len(samples), np.nan), {}
    if split := holdout.hardest_split(samples, placement, known):
        shapes = [] if known or split.kind == holdout.ROWS else _shapes(placements, spare)
        errors_m = {shape: holdout.held_out_errors_m(samples, split, shape, known) for shape in (None, *shapes)}
        losses_m = {shape: holdout.unit_losses_m(error_m, split) for shape, error_m in errors_m.items()}
        shape = holdout.simplest_good(losses_m)
        held_out_m = errors_m[shape]
        tried_m = {shape: float(loss_m.mean()) for shape, loss_m in losses_m.items()}

    solved = solve(placements, shape, known)
    if abs(delay_m := max((node.delay_m for node in solved.nodes.values()), key=abs)) > _MAX_DELAY_M:
        raise PsdsError(
            f"A node would need a delay of {delay_m:+.0f} m, which no antenna can have",
            "Check that measured and true distances are both in metres",
        )
    nodes = {}
    for address, node in solved.nodes.items():
        old = known.nodes.get(address) if known else None
        chip_id = (None if address is None else chip_ids.get(address)) or (old.chip_id if old else None)
        nodes[address] = dataclasses.replace(node, chip_id=chip_id, transceiver=samples.transceiver(address))
    calibration = Calibration(nodes, solved.curve, known.radio if known else radio)
    return Fit(calibration, known, samples, placements, spare, split.kind if split else None, held_out_m, tried_m)


def still_valid(
    old: Calibration,
    radio: RadioSettings | None,
    chip_ids: Mapping[int, str],
    transceivers: Mapping[int | None, Transceiver],
) -> Calibration:
    """`old` with its boards at their present addresses, less those that were replaced or changed their power."""
    if radio and old.radio and radio != old.radio:
        raise PsdsError(
            f"The calibration to extend was made with {old.radio}, but the nodes use {radio}",
            "Use the same settings, or start afresh without `calibration`",
        )
    now_at = {chip_id.lower(): address for address, chip_id in chip_ids.items()}
    nodes: dict[int | None, Node] = {}
    for address, node in old.nodes.items():
        if node.chip_id and node.chip_id.lower() in now_at:
            nodes[now_at[node.chip_id.lower()]] = node
        elif not (node.chip_id and address in chip_ids):
            nodes.setdefault(address, node)
    nodes = {at: node for at, node in nodes.items() if transceivers.get(at, node.transceiver) == node.transceiver}
    if not nodes:
        cause = "Every board of the calibration to extend was replaced, or now has another transmit power"
        raise PsdsError(cause, "Start afresh without `calibration`")
    return dataclasses.replace(old, nodes=nodes)


def _involving_new_nodes(samples: Samples, known: Calibration) -> Samples:
    """The rows with a new node at either end, numbered among the known nodes too."""
    is_new = np.array([address not in known.nodes for address in samples.addresses])
    if not is_new.any():
        raise nothing_new()
    addresses = in_order({*samples.addresses, *known.nodes})
    transceivers = {address: node.transceiver for address, node in known.nodes.items()} | dict(samples.transceivers)
    index = np.array([addresses.index(address) for address in samples.addresses])
    renumbered = dataclasses.replace(samples, addresses=addresses, ends=index[samples.ends], transceivers=transceivers)
    return renumbered.where(is_new[samples.ends[:, 0]] | is_new[samples.ends[:, 1]])


def nothing_new() -> PsdsError:
    return PsdsError(
        "The calibration to extend already has all of these nodes",
        "Delete a node's entry from it to fit that node again, or start afresh without `calibration`",
    )


def _shapes(placements: Samples, spare: int) -> list[Shape]:
    """The curves that there is enough data to fit and still check."""
    shapes = [
        Shape(over, points)
        for points in _CURVE_POINTS
        for over, values in placements.columns.items()
        if spare > points
        and np.isfinite(values).mean() >= _MIN_WITH_LEVEL
        and len(np.unique(values[np.isfinite(values)].round(1))) > points
    ]
    return shapes + [Shape(DISTANCE, 2, linear=True)] * (Shape(DISTANCE, 2) in shapes)
