"""Print this tag's position five times a second, by ranging with the anchors around it."""

from psds_node import Node

HEIGHT_M = 1.0  # of this tag. None gives a position in 3-D.

node = Node()
while True:
    found = node.locate(HEIGHT_M)
    if found.status == "ok":
        print(f"{found.x_m:.2f} {found.y_m:.2f} +/- {found.std_m:.2f} m")
    else:
        print("no position:", found.status)
    node.serve(200)
