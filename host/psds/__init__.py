"""Measure distance with DW1000 UWB boards."""
