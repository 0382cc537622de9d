"""The rows of tags among anchors. A tag seldom reaches every anchor, so a link that is out of reach is no news."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from psds.core.exchange import OK
from psds.core.radio import RadioSettings
from psds.core.ranges import RangeRecord
from psds.estimators.limits import LOST_FRAMES
from psds.live.node_monitor import GONE_S, SILENCES
from psds.live.reach import more_reach

_RECENT_ATTEMPTS = 8
_IN_REACH = 0.75  # of a link's recent attempts give a distance
_FEWEST_ANCHORS = 3
_OUT_OF_REACH = (*SILENCES, LOST_FRAMES)


@dataclass
class _Tag:
    good_s: float  # its last distance, or its first attempt
    counted_s: float  # since when `levels_dbm` has been collected
    levels_dbm: dict[int, float | None] = field(default_factory=dict)  # by anchor


class Coverage:
    def __init__(
        self, anchors: Collection[int], rate_hz: float, radio: RadioSettings, warn: Callable[[str], None]
    ) -> None:
        self._anchors = set(anchors)
        self._patience_s = max(GONE_S, 2 / (rate_hz or math.inf))
        self._radio = radio
        self._warn = warn
        self._recent: dict[tuple[int, int], deque[bool]] = defaultdict(lambda: deque(maxlen=_RECENT_ATTEMPTS))
        self._tags: dict[int, _Tag] = {}
        self._warned: set[int] = set()

    def keeps(self, row: RangeRecord) -> bool:
        """False for a failed attempt on a link that is out of reach, as long as its tag has other links that work."""
        time_s, initiator, responder, status = row[:4]
        if time_s is None or initiator is None or responder is None:
            return True
        address, anchor = (responder, initiator) if initiator in self._anchors else (initiator, responder)
        tag = self._tags.get(address) or self._tags.setdefault(address, _Tag(time_s, time_s))
        recent = self._recent[address, anchor]
        recent.append(status == OK)
        if status == OK:
            if time_s - tag.good_s > self._patience_s or not tag.levels_dbm:  # it is new, or back
                tag.counted_s, tag.levels_dbm = time_s, {}
            tag.good_s, tag.levels_dbm[anchor] = time_s, row.rx_dbm
            if time_s - tag.counted_s > self._patience_s:
                self._count_anchors(address, tag)
                tag.counted_s, tag.levels_dbm = time_s, {}
        return (
            status not in _OUT_OF_REACH
            or sum(recent) >= _IN_REACH * len(recent)
            or time_s - tag.good_s > self._patience_s
        )

    def _count_anchors(self, address: int, tag: _Tag) -> None:
        if len(tag.levels_dbm) >= min(_FEWEST_ANCHORS, len(self._anchors)) or address in self._warned:
            return
        self._warned.add(address)
        reached = " and ".join(
            f"anchor {anchor}" + ("" if level_dbm is None else f" ({level_dbm:.0f} dBm)")
            for anchor, level_dbm in sorted(tag.levels_dbm.items())
        )
        self._warn(f"Tag {address} reaches only {reached}. Check the power of the others. {more_reach(self._radio)}.")
