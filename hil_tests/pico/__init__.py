"""Emulated Picos that run a stock MicroPython image, wired to the DW1000 model."""
