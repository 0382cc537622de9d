"""Print this tag's position at each of the anchors' rounds. It sends nothing, so any number of tags can do this."""

from psds_node import Node

HEIGHT_M = 1.0  # of this tag. None gives a position in 3-D.

node = Node()
while True:
    found = node.locate(HEIGHT_M, listen=True)  # waits for the next round
    if found.status == "ok":
        print(f"{found.x_m:.2f} {found.y_m:.2f} +/- {found.std_m:.2f} m")
    else:
        print("no position:", found.status)
