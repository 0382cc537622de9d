"""Trajectory files for evo: one line of "time x y z qx qy qz qw" for each position."""

from contextlib import ExitStack, closing
from pathlib import Path
from urllib.parse import quote

from psds.core.errors import PsdsError
from psds.files.output import WholeWriter
from psds.outputs.base import Output, Setup
from psds.positioning.position import TagState
from psds.robots.frames import site_estimate

_TAG = "{tag}"
_ONE_TAG = "A TUM file holds one tag, and there are several"
_CURE = f"Choose one with `tags`, or get a file for each with a name such as run-{_TAG}.tum"


class _Trajectory:
    """Times must rise in this format, so a line waits to be replaced by a better position of the same time."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        self._file = WholeWriter(path, overwrite)
        self._time_s, self._line = float("-inf"), ""

    def add(self, time_s: float, values: str) -> bool:
        """False if the time is earlier than the last one."""
        time_s = round(time_s, 6)
        if time_s < self._time_s:
            return False
        if time_s > self._time_s:
            self._write()
        self._time_s, self._line = time_s, f"{time_s:.6f} {values}\n"
        return True

    def close(self) -> None:
        try:
            self._write()
        finally:
            self._file.close()

    def _write(self) -> None:
        line, self._line = self._line, ""
        self._file.write(line.encode())


class Tum(Output):
    suffixes = (".tum",)
    kinds = ("positions",)
    may_block = False

    def __init__(self, target: str, setup: Setup) -> None:
        super().__init__(target, setup)
        self._trajectories: dict[int | None, _Trajectory | None] = {}  # None for a tag that is left out
        self._unclaimed: _Trajectory | None = None
        self._out_of_order = 0
        if len(setup.tags) > 1 and _TAG not in target:
            raise PsdsError(_ONE_TAG, _CURE)

    def open(self, stack: ExitStack) -> None:
        self._files = stack.enter_context(ExitStack())
        stack.callback(self._report)
        if _TAG in self.target:
            self._trajectories = {tag: self._file_of(tag) for tag in self.setup.tags}
        else:
            self._unclaimed = self._file_of(None)

    def position(self, state: TagState) -> None:
        if site := site_estimate(state):
            if state.tag not in self._trajectories:
                self._trajectories[state.tag] = self._for_new_tag(state.tag)
            if trajectory := self._trajectories[state.tag]:
                x_m, y_m, z_m = site.position_m
                self._out_of_order += not trajectory.add(state.time_s or 0.0, f"{x_m:.4f} {y_m:.4f} {z_m:.4f} 0 0 0 1")

    def _for_new_tag(self, tag: int | None) -> _Trajectory | None:
        if _TAG in self.target:
            return self._file_of(tag)
        trajectory, self._unclaimed = self._unclaimed, None
        if trajectory is None:
            if not self.setup.live:  # a live run goes on, since it cannot be repeated
                raise PsdsError(_ONE_TAG, _CURE)
            self.setup.warn(f"{self} leaves out tag {tag}. {_ONE_TAG}. {_CURE}.")
        return trajectory

    def _file_of(self, tag: int | None) -> _Trajectory:
        path = Path(self.target.replace(_TAG, "unnamed" if tag is None else quote(str(tag), safe="")))
        return self._files.enter_context(closing(_Trajectory(path, self.setup.overwrite)))

    def _report(self) -> None:
        if self._out_of_order:
            self.setup.warn(f"{self} leaves out {self._out_of_order} positions that came after later ones.")
