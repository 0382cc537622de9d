"""`psds locate` for ranges that a program already has."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from psds.core.anchors import Anchors
from psds.core.errors import PsdsError, python_warning
from psds.core.left_out import LeftOut
from psds.core.ranges import Range
from psds.positioning.locator import Locator, Method, Request
from psds.positioning.position import TagState
from psds.positioning.site import Side


def locate(
    ranges: Iterable[Range],
    anchors: Mapping[int, Sequence[float]],
    *,
    method: Method = "track",
    height_m: float | None = None,
    side: Side | None = None,
    bodies: Iterable[Sequence[int]] = (),
    every_s: float | None = None,
    warn: Callable[[str], None] = python_warning,
) -> Iterator[TagState]:
    """The rows of `psds locate`, from ranges in order of time. `method` is "track", "smooth" or "static".

    `every_s` gives one row for each tag at that interval. The other arguments are those of `Tracker`.
    """
    if method not in ("track", "smooth", "static"):
        raise PsdsError(f"There is no method {method!r}", "Give 'track', 'smooth' or 'static'")
    table = anchors if isinstance(anchors, Anchors) else Anchors(anchors)  # type: ignore[arg-type]
    request = Request(method, height_m, side, bodies=list(bodies), every_s=every_s)
    return Locator(table, request, LeftOut(), warn).states(ranges)
