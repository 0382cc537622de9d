"""Once a second: wake, measure the distances to three anchors, send them to node 1, and sleep."""

import machine
from psds_node import Node

ANCHORS = (1, 2, 3)

node = Node()
while True:
    found = [each for each in node.range_all(ANCHORS) if each.status == "ok"]
    text = " ".join(f"{each.responder}:{each.distance_mm}" for each in found)
    node.send(1, text.encode())  # with the usual firmware, node 1 prints this on its serial port
    node.sleep(1000, wait=machine.lightsleep)
