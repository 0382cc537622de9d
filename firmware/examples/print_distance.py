"""Print the distance to node 2, five times a second."""

from psds_node import Node

node = Node()
while True:
    found = node.range(2)
    if found.status == "ok":
        print(found.distance_mm, "mm")
    else:
        print("no distance:", found.status)
    node.serve(200)  # rather than sleeping: other nodes and the psds command get their answers meanwhile
