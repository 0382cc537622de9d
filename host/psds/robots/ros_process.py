"""Running the bridge to ROS 2 under a Python that has rclpy, which is seldom the one that runs psds."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import IO

from psds.core.errors import PsdsError
from psds.robots import ros_bridge
from psds.robots.ros_messages import Message

_STARTING_S = 30.0
_CLOSING_S = 3.0
_CURE = (
    "Source ROS's setup file first, as in 'source /opt/ros/jazzy/setup.bash', "
    "or name ROS's Python, as in ros2://?python=/usr/bin/python3"
)

Publish = Callable[[Iterable[Message]], None]


def pythons() -> list[str]:
    """Those on the PATH and our own. A virtual environment hides ROS's, but only behind its own."""
    found = (shutil.which(name, path=folder) for folder in os.get_exec_path() for name in ("python3", "python"))
    by_folder = {os.path.realpath(os.path.dirname(path)): path for path in (*filter(None, found), sys.executable)}
    return list(by_folder.values())


@contextlib.contextmanager
def bridge(candidates: Iterable[str], namespace: str) -> Iterator[Publish]:
    """Uses the first Python in which ROS starts."""
    failures: dict[str, str] = {}
    for python in candidates:
        with contextlib.ExitStack() as stack:
            try:
                publish = stack.enter_context(_started(python, namespace))
            except OSError as error:
                failures.setdefault(error.strerror or str(error), python)
                continue
            yield publish
            return
    reasons = "; ".join(f"{python}: {reason}" for reason, python in failures.items())
    raise PsdsError(f"No Python could start ROS 2 ({reasons})", _CURE)


@contextlib.contextmanager
def _started(python: str, namespace: str) -> Iterator[Publish]:
    command, pipe = [python, ros_bridge.__file__, namespace], subprocess.PIPE
    with tempfile.TemporaryFile() as log:
        # In a session of its own, Ctrl-C does not end it before it has the last messages.
        process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=log, bufsize=0, start_new_session=True)
        to_bridge, from_bridge = process.stdin, process.stdout
        assert to_bridge
        assert from_bridge

        def publish(messages: Iterable[Message]) -> None:
            lines = "".join(json.dumps(message) + "\n" for message in messages).encode()
            try:
                while lines:
                    lines = lines[to_bridge.write(lines) :]
            except OSError:
                raise PsdsError(f"ROS 2 has stopped ({_last_line(log)})", "Start the command again") from None

        began_s, deadline = time.monotonic(), threading.Timer(_STARTING_S, process.kill)
        deadline.start()
        try:
            with from_bridge:
                if not any(line.strip() == b"ready" for line in from_bridge):
                    killed = process.wait() and time.monotonic() - began_s >= _STARTING_S
                    raise ChildProcessError(f"it hung for {_STARTING_S:g} s" if killed else _last_line(log))
            deadline.cancel()
            yield publish
        finally:
            deadline.cancel()
            to_bridge.close()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_CLOSING_S)
            process.kill()
            process.wait()


def _last_line(log: IO[bytes]) -> str:
    """A traceback's last line that names an error. rclpy adds advice below it."""
    log.seek(0)
    lines = log.read().decode(errors="replace").strip().splitlines() or ["it gave no reason"]
    return next((line for line in reversed(lines) if "Error" in line), lines[-1]).strip()
