from hil_tests.test_air_faults import *  # noqa: F403
