"""Tables: CSV as any spreadsheet saves it, or JSON Lines. Commands read them through `psds.files.reader`."""
