"""Air frames and serial messages of psds-twr, defined once. The firmware's layouts are generated from them."""
