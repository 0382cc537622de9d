"""What the self-tests found odd about a radio that is used all the same, for `psds doctor`."""

warnings = 0  # the protocol's Warnings bits, since the firmware started


def warn(warning: int) -> None:
    global warnings
    warnings |= warning
