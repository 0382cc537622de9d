from hil_tests.test_many_nodes import *  # noqa: F403
