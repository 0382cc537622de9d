"""The last step: reading rows as the importer decided. A row that does not fit is marked, never reinterpreted."""
