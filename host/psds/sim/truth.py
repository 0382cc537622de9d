"""The table of true positions that `truth=FILE` asks for."""

from collections.abc import Iterable
from pathlib import Path

from psds.core.errors import PsdsError
from psds.sim.nodes import Node

_HEADER = "time_s,tag,x_m,y_m,z_m\n"
_STEP_S = 0.02
_STEPS_WHEN_STILL = 10


class TruthFile:
    """A row for each moving node every 20 ms, and for each other node every 200 ms. Times are those of the host's rows.

    It is kept written a little beyond the present, so that it covers every row however the simulation ends.
    """

    def __init__(self, path: Path, nodes: Iterable[Node], zero_s: float) -> None:
        self._path, self._zero_s, self._steps = path, zero_s, 0
        self._nodes = {node.address: node for node in reversed(list(nodes))}  # the first with each address
        self._write(_HEADER, "x")

    def extend_to(self, time_s: float) -> None:
        lines = []
        while (self._steps - _STEPS_WHEN_STILL) * _STEP_S <= time_s:
            for step in range(max(self._steps - _STEPS_WHEN_STILL + 1, 0), self._steps + 1):
                lines += self._rows(step)
            self._steps += _STEPS_WHEN_STILL
        if lines:
            self._write("".join(lines), "a")

    def _rows(self, step: int) -> list[str]:
        time_s = step * _STEP_S
        return [
            "{:.6f},{},{:.4f},{:.4f},{:.4f}\n".format(self._zero_s + time_s, address, *node.position_at(time_s))
            for address, node in sorted(self._nodes.items())
            if node.speed_m_per_s or step % _STEPS_WHEN_STILL == 0
        ]

    def _write(self, text: str, mode: str) -> None:
        try:
            with self._path.open(mode, encoding="ascii", newline="") as file:
                file.write(text)
        except FileExistsError:
            raise PsdsError(f"{self._path} exists", "Delete it, or give truth= another name") from None
        except (OSError, ValueError) as error:
            cause = f"Cannot write the true positions to {str(self._path)!r}: {getattr(error, 'strerror', error)}"
            raise PsdsError(cause, "Give truth= a file in a folder that exists and that you can write to") from None
