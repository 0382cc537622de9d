"""Ranging with nodes that are connected now."""
