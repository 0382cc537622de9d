# robot_localization: fuses a tag's position with wheel odometry, and publishes the transform from map to odom.
# As REP 105 asks, the robot's own driver must publish the one from odom to base_link.
ekf_filter_node:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: map

    # Each list is x, y, z; roll, pitch, yaw; their six rates; and the three accelerations.
    # A tag has no orientation, so only x and y are used. The launch file remaps this topic to the tag's pose.
    pose0: uwb/pose
    pose0_config: [true,  true,  false,
                   false, false, false,
                   false, false, false,
                   false, false, false,
                   false, false, false]
    pose0_queue_size: 20  # a round of ranges gives one pose for each anchor
    pose0_differential: false

    # The wheels give the speed and the rate of turn. The filter learns the heading once the robot drives.
    odom0: odom
    odom0_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,
                   false, false, true,
                   false, false, false]
