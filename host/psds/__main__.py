"""`python -m psds` is the `psds` command."""

from psds.cli import main

main()
