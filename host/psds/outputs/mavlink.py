"""Feeding one tag's position to an autopilot. docs/guide/autopilot.md says how to set that up."""

import math
from contextlib import ExitStack
from typing import NamedTuple

import click

from psds.core.errors import PsdsError
from psds.core.exchange import OK
from psds.core.ranges import RangeRecord
from psds.outputs.base import Output, Setup
from psds.positioning.position import NO_RANGE, TagState
from psds.robots.autopilot_link import Link
from psds.robots.autopilot_url import SCHEMES, parse_autopilot
from psds.robots.bearing import BearingCheck
from psds.robots.frames import Estimate, north_east_down, site_estimate
from psds.robots.mavlink_messages import Codec

PERIOD_S = 0.05  # ArduPilot drops messages that are under 20 ms apart,
TIMEOUT_S = 0.3  # and calls the sensor unhealthy after this long without one
MAX_AGE_S = 0.2  # of a position that is sent
LEAST_ANCHORS = 3  # that must have given a range within that time
_FIRST_POSITION_S = 3.0
_HEARTBEAT_S = 1.0
_WARN_EVERY_S = 10.0
_MAX_COORDINATE_M = 10_000  # beyond it, the message's 32-bit floats are coarser than a millimetre


class _Fix(NamedTuple):
    time_s: float
    site: Estimate
    resets: int


class Mavlink(Output):
    """Each position is sent at most once, in the tick after its round. So without ranges, nothing is sent."""

    schemes = SCHEMES
    kinds = ("positions",)
    options = (
        click.Option(
            ["--bearing", "bearing_deg"],
            type=float,
            metavar="DEG",
            help="For an autopilot: the compass bearing of the site's +y, such as 90 if it points east.",
        ),
        click.Option(
            ["--check-bearing"],
            is_flag=True,
            help="Send the autopilot no positions. Measure the bearing while you carry the vehicle nose first.",
        ),
    )
    may_block = False

    def __init__(self, target: str, setup: Setup) -> None:
        super().__init__(target, setup)
        self._autopilot = parse_autopilot(target)
        self._bearing_deg = setup.options["bearing_deg"]
        self._check = BearingCheck(self._bearing_deg, setup.note) if setup.options["check_bearing"] else None
        self._refuse_unsafe_use()
        self._codec = Codec(self._autopilot.system)
        self._link = Link(self._autopilot, setup.note, setup.warn)
        self._newest: _Fix | None = None
        self._due_s = self._heartbeat_s = self._warned_s = -math.inf
        self._heard_s: dict[int, float] = {}  # each anchor's last good range to the tag
        self._silent_after_s: float | None = None

    def _refuse_unsafe_use(self) -> None:
        setup = self.setup
        if self._bearing_deg is None and not self._check:
            raise PsdsError(
                "An autopilot needs to know where north is, or the vehicle flies away",
                "Give the compass bearing of the site's +y with `bearing_deg`, or measure it with `check_bearing`",
            )
        if self._bearing_deg is not None and not abs(self._bearing_deg) <= 360:
            raise PsdsError(f"{self._bearing_deg:g} is not a bearing", "Give `bearing_deg` in degrees, from 0 to 360")
        if len(setup.tags) != 1:
            raise PsdsError("An autopilot takes the position of exactly one tag", "Name the vehicle's tag with `tags`")
        if setup.from_file or not setup.live:
            cure = "Range with the boards or the simulator, without a table and without `static`"
            raise PsdsError("An autopilot takes only live positions", cure)
        if any(abs(value) > _MAX_COORDINATE_M for point in setup.anchors.values() for value in point):
            cause = f"An anchor is over {_MAX_COORDINATE_M // 1000} km from the origin, which is too far for MAVLink"
            raise PsdsError(cause, "Give the anchors' positions from an origin on the site")

    def open(self, stack: ExitStack) -> None:
        stack.enter_context(self._link)
        if self._check:
            stack.enter_context(self._check)

    def range(self, row: RangeRecord) -> None:
        if row.status == OK and row.time_s is not None:
            for tag, anchor in ((row.initiator, row.responder), (row.responder, row.initiator)):
                if tag == self.setup.tags[0] and anchor is not None and anchor in self.setup.anchors:
                    self._heard_s[anchor] = row.time_s

    def position(self, state: TagState) -> None:
        if state.tag != self.setup.tags[0]:
            return
        if state.time_s is not None and (site := site_estimate(state)):
            self._newest = _Fix(state.time_s, site, state.resets)
        elif state.status != NO_RANGE:  # one anchor's failure does not spoil what the round's others gave
            self._newest = None

    def tick(self, time_s: float) -> None:
        newest, self._newest = self._newest, None
        if newest and abs(time_s - newest.time_s) > MAX_AGE_S:
            cure = "If this lasts, lower the ranging rate or use a faster computer"
            self._warn(time_s, f"A position was {time_s - newest.time_s:.2f} s old, so it was not sent. {cure}.")
            newest = None
        if newest and not self._is_measured(time_s):
            newest = None
        if self._check:
            self._check.hear(time_s, self._codec.headings_deg(self._link.received()))
            if newest:
                self._check.add(time_s, newest.site.position_m, newest.resets)
        elif newest and newest.time_s >= self._due_s:
            self._send_position(time_s, *newest)
        elif self._silent_after_s is None:
            self._silent_after_s = time_s + _FIRST_POSITION_S
        elif time_s > self._silent_after_s:
            need = f"It needs ranges to {LEAST_ANCHORS} anchors every {TIMEOUT_S:g} s"
            cure = "Check that the tag is switched on and in reach, and that `rate_hz` is 10 or more"
            self._warn(time_s, f"The autopilot is getting no position. {need}. {cure}.")
        if time_s - self._heartbeat_s >= _HEARTBEAT_S:
            self._heartbeat_s = time_s
            self._link.send(self._codec.heartbeat())
            if self._autopilot.origin:  # a bearing check needs it too: it sets the compass's declination
                self._link.send(self._codec.origin(self._autopilot.origin))  # again, since an autopilot can restart

    def _send_position(self, now_s: float, time_s: float, site: Estimate, resets: int) -> None:
        self._link.send(self._codec.position(time_s, north_east_down(site, self._bearing_deg), resets))
        # Being due half a period early lets every round through at 20 Hz, in spite of jitter.
        self._due_s = max(self._due_s + PERIOD_S, time_s + PERIOD_S / 2)
        self._silent_after_s = now_s + TIMEOUT_S

    def _is_measured(self, time_s: float) -> bool:
        """The tracker coasts for over a second on one anchor, and rows at a steady rate do so briefly on none."""
        answering = sum(time_s - heard_s <= MAX_AGE_S for heard_s in self._heard_s.values())
        return answering >= min(LEAST_ANCHORS, len(self.setup.anchors))

    def _warn(self, time_s: float, text: str) -> None:
        if time_s - self._warned_s >= _WARN_EVERY_S:
            self._warned_s = time_s
            self.setup.warn(text)
