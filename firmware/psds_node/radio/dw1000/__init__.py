"""The DW1000. Registers have the names of its User Manual, version 2.09."""
