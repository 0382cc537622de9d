"""Trajectory files for evo: one line of "time x y z qx qy qz qw" for each position."""

from contextlib import ExitStack
from pathlib import Path
from urllib.parse import quote

from psds.core.errors import PsdsError
from psds.files.output import WholeWriter
from psds.outputs.base import Output, Setup
from psds.positioning.position import TagState
from psds.robots.frames import site_estimate

_TAG = "{tag}"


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
        self._trajectories: dict[int | None, _Trajectory] = {}
        self._out_of_order = 0
        if len(setup.tags) > 1:
            self._require_a_file_for_each_tag()

    def open(self, stack: ExitStack) -> None:
        self._files = stack.enter_context(ExitStack())
        stack.callback(self._report)

    def position(self, state: TagState) -> None:
        if site := site_estimate(state):
            trajectory = self._trajectories.get(state.tag) or self._start(state.tag)
            x_m, y_m, z_m = site.position_m
            self._out_of_order += not trajectory.add(state.time_s or 0.0, f"{x_m:.4f} {y_m:.4f} {z_m:.4f} 0 0 0 1")

    def _start(self, tag: int | None) -> _Trajectory:
        if self._trajectories:
            self._require_a_file_for_each_tag()
        path = Path(self.target.replace(_TAG, "unnamed" if tag is None else quote(str(tag), safe="")))
        trajectory = self._trajectories[tag] = _Trajectory(path, self.setup.overwrite)
        self._files.callback(trajectory.close)
        return trajectory

    def _require_a_file_for_each_tag(self) -> None:
        if _TAG not in self.target:
            cure = f"Choose one with `tags`, or get a file for each with a name such as run-{_TAG}.tum"
            raise PsdsError("A TUM file holds one tag, and there are several", cure)

    def _report(self) -> None:
        if self._out_of_order:
            self.setup.warn(f"{self} leaves out {self._out_of_order} positions that came after later ones.")
