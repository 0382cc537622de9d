"""The page that `--web` serves. A command adds rows to a feed, and browsers poll the server for what is new in it."""
