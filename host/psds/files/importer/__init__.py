"""The second step: deciding what a sheet's columns mean, and saying so. All guessing is done here."""
