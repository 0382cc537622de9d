"""One serial cable: its port, its messages and the node at its end."""
