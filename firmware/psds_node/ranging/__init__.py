"""Conversations with other nodes, on the air."""
