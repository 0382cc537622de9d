"""The DW3000 (DW3110 and DW3120). Registers have the names of its User Manual, version 1.1."""
