"""What autopilots and ROS 2 need of our positions. The outputs that use it are in `psds.outputs`."""
