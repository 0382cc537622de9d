"""What the self-tests found odd about a radio that is used all the same, for `psds doctor`."""

warnings = 0  # the protocol's Warnings bits, since the firmware started


def warn(warning: int, holds: bool = True) -> None:
    """A warning that no longer holds is withdrawn."""
    global warnings
    warnings = warnings | warning if holds else warnings & ~warning
