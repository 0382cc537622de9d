"""Publishing to ROS 2. docs/guide/ros2.md has the topics."""

import os
import re
from contextlib import ExitStack
from urllib.parse import parse_qsl

from psds.core.errors import PsdsError
from psds.core.ranges import RangeRecord
from psds.outputs.base import Output, Setup
from psds.positioning.position import TagState
from psds.robots.ros_messages import Topics
from psds.robots.ros_process import bridge, pythons

_NAME = re.compile(r"[A-Za-z]\w{0,39}(/[A-Za-z]\w{0,39}){0,3}", re.ASCII)


class Ros2(Output):
    schemes = ("ros2",)
    kinds = ("positions",)

    def __init__(self, target: str, setup: Setup) -> None:
        super().__init__(target, setup)
        path, _, query = target.strip().partition("://")[2].partition("?")
        given = dict(parse_qsl(query.replace("+", "%2B")))
        self._namespace, frame = path.strip("/") or "psds", given.pop("frame", "map")
        self._python = given.pop("python", None)
        if given or not _NAME.fullmatch(self._namespace) or not _NAME.fullmatch(frame):
            raise PsdsError(
                "The ROS 2 URL cannot be read",
                "Write ros2://[NAMESPACE][?frame=FRAME&python=FILE]. Start a name with a letter, "
                "and use up to 40 letters, digits and underscores",
            )
        if not setup.live:
            cure = "Write a file whose name ends in .mcap, and replay it with 'ros2 bag play'"
            raise PsdsError("Only live positions can be published to ROS 2", cure)
        self._topics = Topics(setup.anchors, self._namespace, frame)

    def open(self, stack: ExitStack) -> None:
        candidates = [os.path.expanduser(self._python)] if self._python else pythons()
        self._publish = stack.enter_context(bridge(candidates, self._namespace))
        self.setup.note(f"Publishing to ROS 2 under /{self._namespace}.")

    def range(self, row: RangeRecord) -> None:
        self._publish(self._topics.range(row))

    def position(self, state: TagState) -> None:
        self._publish(self._topics.position(state))
