"""The ROS 2 topics, in an MCAP file and on their way to the bridge, and the TUM file."""

import contextlib
import json
import math
import os
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

from host.tests.positioning.walks import BOX, TAG, circle, point_of, rows_of, run, walk, write_anchors, write_table
from psds.core.addresses import Name
from psds.core.anchors import Anchors
from psds.core.errors import PsdsError
from psds.core.ranges import Range, RangeRecord
from psds.outputs.base import Setup
from psds.outputs.mcap import Mcap
from psds.outputs.ros2 import Ros2
from psds.outputs.tum import Tum
from psds.positioning.position import TagState, located
from psds.robots import ros_process
from psds.robots.ros_messages import Topics

LOCATE = ("locate", "ranges.csv", "--anchors", "anchors.csv")
FIX = located(5.25, TAG, (1.0, 2.0, 3.0), (0.01, 0.04, 0.0, 0.005))
posix = pytest.mark.skipif(sys.platform == "win32", reason="The stand-ins for Python are shell scripts")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_anchors(Path("anchors.csv"), BOX)
    ranges(walk(seconds=2))


def ranges(rows):
    write_table(Path("ranges.csv"), Range._fields, rows)


def read_mcap(path):
    """rosbags reads the container that mcap wrote, and mcap_ros2 decodes what rosbags serialised."""
    decoders = pytest.importorskip("mcap_ros2.decoder").DecoderFactory()
    from mcap.records import Schema
    from rosbags.rosbag2 import Reader

    topics = defaultdict(list)
    with Reader(Path(path)) as reader:
        for connection, _, data in reader.messages():
            schema = Schema(connection.id, connection.msgdef.data.encode(), "ros2msg", connection.msgtype)
            topics[connection.topic].append(decoders.decoder_for("cdr", schema)(data))
    return topics


def xyz(vector):
    return [vector.x, vector.y, vector.z]


def test_an_mcap_file_has_what_the_rows_have():
    pytest.importorskip("mcap_ros2")
    failed = Range(2.0, 1, TAG, "timeout", "psds", 4)
    ranges([*walk(seconds=2), failed])
    assert run(*LOCATE, "-o", "run.mcap", "--to", "run.csv").exit_code == 0
    topics, rows = read_mcap("run.mcap"), [row for row in rows_of(Path("run.csv").read_text()) if row["x_m"]]
    for name in ("pose", "odom"):
        messages = topics[f"/psds/tag_20/{name}"]
        assert np.allclose([xyz(m.pose.pose.position) for m in messages], list(map(point_of, rows)), atol=1e-4)
    odometry, row = (
        messages[-1],
        {name: float(text) for name, text in rows[-1].items() if name[-2:] in ("_m", "_s", "xy")},
    )
    assert (odometry.header.frame_id, odometry.child_frame_id) == ("map", "tag_20")
    assert (odometry.header.stamp.sec, odometry.header.stamp.nanosec) == (1, 980_000_000)
    assert odometry.pose.pose.orientation.w == 1
    assert xyz(odometry.twist.twist.linear) == pytest.approx([row[f"v{axis}_m_s"] for axis in "xyz"], abs=1e-4)
    covariance = np.reshape(odometry.pose.covariance, (6, 6))
    assert covariance.diagonal() ** 0.5 == pytest.approx(
        [*(row[f"std_{axis}_m"] for axis in "xyz"), *[1e3] * 3], abs=1e-4
    )
    assert covariance[0, 1] == covariance[1, 0] == pytest.approx(row["cov_xy"], abs=1e-8)

    measured = [(message.header.frame_id, message.range) for message in topics["/psds/tag_20/ranges"]]
    assert measured == [(f"anchor_{each.initiator}", pytest.approx(each.distance_m)) for each in walk(seconds=2)]
    assert [message.data for message in topics["/psds/tag_20/status"]][-2:] == ["ok", "no_range"]
    ((static,), (shown,)) = topics["/tf_static"], topics["/psds/anchors"]
    placed = {each.child_frame_id: tuple(xyz(each.transform.translation)) for each in static.transforms}
    assert placed == {f"anchor_{address}": point for address, point in BOX.items()}
    assert [tuple(xyz(each.pose.position)) for each in shown.markers if each.ns == "anchors"] == list(BOX.values())


def test_a_live_mcap_file_is_on_the_disk_before_it_is_closed():
    reading = pytest.importorskip("mcap.stream_reader")
    output = Mcap("run.mcap", Setup("positions"))
    with contextlib.ExitStack() as stack:
        output.open(stack)
        output.position(FIX)
        output.tick(5.3)
        records = reading.StreamReader("run.mcap").records
        first = next(record for record in records if hasattr(record, "log_time"))
        assert first.log_time == 5_250_000_000


def test_missing_libraries_are_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "mcap.writer", None)
    assert "pip install mcap rosbags" in run(*LOCATE, "-o", "run.mcap").stderr
    assert not Path("run.mcap").exists()


def test_names_become_distinct_ros_names():
    topics = Topics(Anchors())
    tags = [Name("front left"), Name("front-left"), Name("車"), None, Name("a/../b")]
    names = [next(topics.position(TagState(0.0, tag, "lost"))).topic.split("/")[2] for tag in tags]
    assert names == ["tag_front_left", "tag_front_left_2", "tag", "tag_2", "tag_a_b"]


def test_anchors_that_are_found_later_are_published_with_the_others():
    anchors = Anchors({1: BOX[1]})
    topics, row = Topics(anchors), RangeRecord(0.0, 1, 2, "timeout", "psds", 1)
    assert [len(list(topics.range(row))) for _ in range(2)] == [2, 0]
    anchors[2] = BOX[2]
    static, _ = topics.range(row._replace(status="ok", distance_m=3.0))
    assert (len(static.fields["transforms"]), static.latched) == (2, True)


def test_a_time_that_ros_cannot_hold_is_refused():
    with pytest.raises(PsdsError, match="cannot hold the time -1 s"):
        list(Topics(Anchors()).position(TagState(-1.0, TAG, "lost")))


def python(folder, script):
    path = Path(folder, "python3").absolute()
    path.parent.mkdir()
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    return path


@posix
def test_the_first_python_that_has_ros_runs_the_bridge(monkeypatch):
    without = python("venv", "echo 'ModuleNotFoundError: rclpy' >&2; exit 1")
    with_ros = python("ros", 'echo "$2" > namespace; echo ready; cat > lines')
    monkeypatch.setenv("PATH", f"{without.parent}:{with_ros.parent}", prepend=os.pathsep)
    output = Ros2("ros2://robot/uwb?frame=site", Setup("positions"))
    with contextlib.ExitStack() as stack:
        output.open(stack)
        output.position(FIX)
    _, (topic, _, _, fields, latched), _ = map(json.loads, Path("lines").read_text().splitlines())
    assert Path("namespace").read_text() == "robot/uwb\n"
    assert (topic, fields["header"]["frame_id"], latched) == ("/robot/uwb/tag_20/pose", "site", False)
    assert fields["pose"]["covariance"][14] > 0  # although the height was given


@posix
def test_a_bridge_that_dies_says_why():
    path = python("ros", "echo 'RCLError: no memory' >&2; exec <&-; echo ready")
    output = Ros2(f"ros2://?python={path}", Setup("positions"))
    with contextlib.ExitStack() as stack:
        output.open(stack)
        with pytest.raises(PsdsError, match=r"ROS 2 has stopped \(RCLError: no memory\)"):
            output.position(FIX)


@posix
def test_a_python_that_hangs_is_given_up(monkeypatch):
    monkeypatch.setattr(ros_process, "_STARTING_S", 0.05)
    with pytest.raises(PsdsError, match="it hung"):
        Ros2(f"ros2://?python={python('ros', 'exec sleep 600')}", Setup("positions")).open(contextlib.ExitStack())


def test_a_python_without_ros_is_named_with_the_cure(monkeypatch, tmp_path):
    Path("rclpy.py").write_text("raise ImportError('built for another Python')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(PsdsError, match=r"built for another Python.*setup\.bash"):
        Ros2(f"ros2://?python={sys.executable}", Setup("positions")).open(contextlib.ExitStack())


@pytest.mark.parametrize(
    ("url", "words"),
    [("ros2://", "ros2 bag play"), ("ros2://1st", "cannot be read"), ("ros2://?rate=5", "cannot be read")],
)
def test_ros_refuses(url, words):
    assert words in run(*LOCATE, "--to", url).stderr


def test_a_tum_file_has_rising_times_and_the_last_position_of_each():
    rounds = [row._replace(time_s=at // 8 / 10) for at, row in enumerate(walk(path=lambda _: (3, 2, 1), seconds=2))]
    ranges([*rounds, Range(9.0, 1, TAG, "timeout", "psds", 4)])
    assert run(*LOCATE, "-o", "run.tum", "--to", "run.csv").exit_code == 0
    last = {float(row["time_s"]): point_of(row) for row in rows_of(Path("run.csv").read_text()) if row["x_m"]}
    assert np.loadtxt("run.tum").tolist() == [[time_s, *point, 0, 0, 0, 1] for time_s, point in last.items()]


def test_each_tag_needs_a_tum_file_of_its_own():
    ranges(sorted([*walk(seconds=1), *walk(path=lambda _: (1, 1, 2), seconds=1, tag=21)]))
    for chosen in ((), ("--tag", "20-21")):
        assert "run-{tag}.tum" in run(*LOCATE, *chosen, "-o", "one.tum", "--force").stderr
    assert run(*LOCATE, "-o", "run-{tag}.tum").exit_code == 0
    for name, place in (("run-20.tum", circle(1)), ("run-21.tum", (1, 1, 2))):
        assert math.dist(np.loadtxt(name)[-1, 1:4], place) < 0.2
    assert "already exists" in run(*LOCATE, "-o", "run-{tag}.tum").stderr
    assert run(*LOCATE, "-o", "run-{tag}.tum", "--force").exit_code == 0


def test_a_live_tum_file_is_replaced_at_once_and_outlasts_a_second_tag():
    Path("run.tum").write_text("old")
    warnings = []
    output = Tum("run.tum", Setup("positions", warn=warnings.append, overwrite=True))
    with contextlib.ExitStack() as stack:
        output.open(stack)
        assert Path("run.tum").read_text() == ""
        for time_s, tag in ((1, TAG), (2, 21), (3, 21), (4, TAG), (0, TAG)):
            output.position(located(time_s, tag, (1, 2, 3), (1, 1, 1, 0)))
    assert np.loadtxt("run.tum")[:, 0].tolist() == [1, 4]
    assert [text.split()[3:5] for text in warnings] == [["tag", "21."], ["1", "positions"]]
