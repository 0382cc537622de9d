"""Air frames and serial messages of psds-twr."""
