from hil_tests.test_rounds import *  # noqa: F403
