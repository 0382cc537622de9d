"""The stages between a run's exchanges and its outputs: recording, estimating, calibrating."""

import contextlib
from collections.abc import Callable, Generator
from pathlib import Path
from typing import NamedTuple

from psds.calibration import Calibration
from psds.calibration.stage import calibration_stage
from psds.core.events import OUTAGE_CAUSES, Outage
from psds.core.exchange import Exchange
from psds.core.ranges import RangeRecord
from psds.estimators import Estimator
from psds.files.log import Log
from psds.files.recording import Recorder
from psds.live.coverage import Coverage
from psds.live.locating import Record
from psds.live.nodes import NodeTable
from psds.live.request import Request
from psds.live.run import Item


class Recording(NamedTuple):
    path: Path
    overwrite: bool = False
    append: bool = False


class Stages:
    def __init__(
        self,
        nodes: NodeTable,
        request: Request,
        method: str,
        calibration: Calibration | None,
        warn: Callable[[str], None],
    ) -> None:
        self._nodes, self._method, self._warn = nodes, method, warn
        self._radio = radio = nodes.gateways[0].info.radio
        self._transceivers = nodes.column(lambda node: node.transceiver)
        self._estimate = Estimator(method, warn=warn).record
        self._correct = calibration_stage(calibration, radio, nodes.chip_ids, warn, self._transceivers)
        self._coverage = Coverage(request.anchors, request.rate_hz, radio, warn) if request.anchors else None

    def records(self, items: Generator[Item, None, None], recording: Recording | None) -> Generator[Record, None, None]:
        """Each exchange becomes a range. A tag's own range is only calibrated, and the rest passes through."""
        told = False
        with contextlib.ExitStack() as stack:
            log = stack.enter_context(self._log(recording)) if recording else None
            for item in stack.enter_context(contextlib.closing(items)):
                if (
                    log and self._coverage and isinstance(item, Outage)
                ):  # so that a replay knows which tags were cut off
                    for node in sorted(item.nodes):
                        log.write(item.time_s, Exchange(item.time_s, node, None, item.cause, 0))
                if isinstance(item, RangeRecord):
                    if log and not told:
                        told = True
                        self._warn("Ranges that tags report have no timestamps, so the recording does not have them.")
                    item = self._correct(item)
                if not isinstance(item, Exchange):
                    yield item
                    continue
                if log and not (self._coverage and item.status in OUTAGE_CAUSES):
                    log.write(item.time_s, item)
                row = self._correct(self._estimate(item))
                if self._coverage is None or self._coverage.keeps(row):
                    yield row

    def _log(self, recording: Recording) -> Log:
        def open_file(path: Path, append: bool) -> Recorder:
            what = (self._radio, self._nodes.chip_ids, self._method, recording.overwrite, self._transceivers)
            return Recorder(path, *what, append=append, warn=self._warn)

        return Log(recording.path, open_file, recording.append, self._warn)
