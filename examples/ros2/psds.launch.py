"""Starts `psds locate` and, with fuse:=true, robot_localization. The default port is the simulated room.

ros2 launch psds.launch.py
ros2 launch psds.launch.py port:=/dev/ttyUSB0 anchors:=anchors.csv tag:=11 fuse:=true
"""

import os
from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration

HERE = Path(__file__).resolve().parent
ARGUMENTS = {
    "psds": ("psds", "The psds command, such as .venv/bin/psds"),
    "port": ("sim://?scene=room", "The gateway's serial port"),
    "anchors": (str(HERE / "room-anchors.csv"), "The table of the anchors' positions"),
    "tag": ("11", "The robot's tag"),
    "fuse": ("false", "Whether to start robot_localization with ekf.yaml"),
}


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=value, description=text) for name, (value, text) in ARGUMENTS.items()
    ]
    psds, port, anchors, tag, fuse = map(LaunchConfiguration, ARGUMENTS)
    locate = [psds, "locate", "--port", port, "--anchors", anchors, "--tag", tag]
    ekf = ["ros2", "run", "robot_localization", "ekf_node", "--ros-args", "--params-file", str(HERE / "ekf.yaml")]
    return LaunchDescription(
        [
            *declared,
            ExecuteProcess(cmd=[*locate, "--to", "ros2://", "-o", os.devnull], output="screen", on_exit=Shutdown()),
            ExecuteProcess(
                cmd=[*ekf, "--remap", ["uwb/pose:=/psds/tag_", tag, "/pose"]],
                output="screen",
                condition=IfCondition(fuse),
            ),
        ]
    )
