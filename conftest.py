"""What holds for every test folder."""

import signal


def pytest_configure():
    # A shell starts background jobs with SIGINT ignored, and the commands that tests interrupt would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
