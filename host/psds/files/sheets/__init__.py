"""The first step of reading: text of any shape becomes a header and rows of cells."""
