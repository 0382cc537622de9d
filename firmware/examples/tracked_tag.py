"""A battery tag that `psds locate --listen` tracks. Once a second it ranges, reports that round, and sleeps."""

import machine

from psds_node import Node

ANCHORS = (1, 2, 3, 4)  # the gateway must be in reach too, if it is not one of them

node = Node()
while True:
    node.range_all(ANCHORS, report=True)
    node.sleep(1000, wait=machine.lightsleep)
