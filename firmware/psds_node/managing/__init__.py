"""A node's status, and changes to its settings. psds_protocol.management has the requests and their answers."""
