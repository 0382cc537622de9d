"""The DW1000. Registers have the names of its User Manual, version 2.09."""

from .setup import Dw1000

__all__ = ["Dw1000"]
