"""The psds-twr node: the same firmware runs on every board."""
