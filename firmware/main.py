"""Starts the psds-twr node. Ctrl-C stops it and gives the REPL back."""

from psds_node import Node

Node().serve()
